"""Stored POS rows as hourly totals."""

import numpy as np
import pandas as pd

from meshcast.clock import Clock
from meshcast.workspace.history.forms import PosForm, forms_of
from meshcast.workspace.schema import MEASURES

_LONGEST_DAY_HOURS = 25  # when daylight saving ends


def hourly_totals(rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """`time, site`, the measures and `from_receipts`, for each hour that has a row.

    One hour may be stored as a total, as totals by payment, by item or by both, and as receipts.
    Those are the same sales, so each measure comes from the first of these forms that has it.
    """
    rows = rows[rows["grain"] != "day"]
    form = forms_of(rows)
    hours = clock.timestamps(clock.minutes(rows["time"]) // 60 * 60)
    table = rows[["site", *MEASURES]].assign(time=hours, from_receipts=form == PosForm.RECEIPTS)
    if (form != PosForm.TOTAL).any():
        forms = table.assign(form=form).groupby(["time", "site", "form"]).sum(min_count=1)
        table = forms.groupby(["time", "site"]).first().reset_index()
        table["from_receipts"] = table["from_receipts"] > 0
    return table[["time", "site", *MEASURES, "from_receipts"]].reset_index(drop=True)


def with_quiet_hours(hourly: pd.DataFrame, clock: Clock, day_start_hour: int) -> pd.DataFrame:
    """Add a zero for each hour without a receipt on a day with one, up to the last receipt."""
    receipts = hourly[hourly["from_receipts"]]
    if receipts.empty:
        return hourly
    hours = clock.minutes(receipts["time"]) // 60
    span = np.arange(hours.min() - _LONGEST_DAY_HOURS, hours.max() + 1)
    calendar = pd.DataFrame(
        {"time": clock.timestamps(span * 60), "day": (clock.wall(span) - day_start_hour) // 24}
    )
    days = receipts.assign(day=(clock.wall(hours) - day_start_hour) // 24)
    # Zero for the measures that the day has, and missing for the others.
    zeros = (days.groupby(["site", "day"])[list(MEASURES)].first() * 0).abs().reset_index()
    quiet = zeros.merge(calendar, on="day").drop(columns="day").assign(from_receipts=True)
    both = pd.concat([hourly, quiet]).drop_duplicates(["time", "site"])
    return both.sort_values(["time", "site"], ignore_index=True)
