"""Stored POS rows as hourly totals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from meshcast.clock import HOUR, Clock
from meshcast.workspace.history.forms import PosForm, forms_of
from meshcast.workspace.history.versions import counted
from meshcast.workspace.schema import MEASURES, TIME

_LONGEST_DAY_HOURS = 25  # when daylight saving ends


def hourly_totals(rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """`time, site`, the measures and `from_receipts`, for each hour that has a row.

    One hour may be stored as a total, as totals by payment, by item or by both, and as receipts.
    Those are the same sales, so each measure comes from the first of these forms that has it.
    Sales channels are different sales, and are added up.
    """
    return totals_of_counted(counted(rows), clock)


def totals_of_counted(rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """`hourly_totals` of rows that have been through `counted` already."""
    rows = rows[rows["grain"] != "day"]
    if "sales_channel" not in rows or not rows["sales_channel"].count():
        return _totals_of_one_channel(rows, clock)
    channels = rows.groupby("sales_channel", dropna=False)
    parts = pd.concat([_totals_of_one_channel(part, clock) for _, part in channels])
    hours = parts.groupby(["time", "site"])
    totals = hours[list(MEASURES)].sum(min_count=1)
    return totals.assign(from_receipts=hours["from_receipts"].all()).reset_index()


def _totals_of_one_channel(rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    form = forms_of(rows)
    hours = clock.timestamps(clock.minutes(rows["time"]) // 60 * 60)
    table = rows[["site", *MEASURES]].assign(time=hours, from_receipts=form == PosForm.RECEIPTS)
    if (form != PosForm.TOTAL).any():
        forms = table.assign(form=form).groupby(["time", "site", "form"]).sum(min_count=1)
        table = forms.groupby(["time", "site"]).first().reset_index()
        table["from_receipts"] = table["from_receipts"] > 0
    return table[["time", "site", *MEASURES, "from_receipts"]].reset_index(drop=True)


def last_words(rows: pd.DataFrame, complete_until: Mapping[str, pd.Timestamp]) -> pd.Series:
    """By site: the later of its last row's `time` and the time that its POS is complete until.

    Up to then, an hour without a receipt sold nothing. After it, hours are unknown.
    """
    stated = pd.Series(dict(complete_until), dtype=TIME)
    both: pd.Series = pd.concat([rows.groupby("site")["time"].max(), stated])
    return both.groupby(level=0).max()


def with_quiet_hours(
    hourly: pd.DataFrame,
    clock: Clock,
    day_start_hour: int,
    complete_until: Mapping[str, pd.Timestamp],
) -> pd.DataFrame:
    """Add a zero for each hour without a receipt on a day with one, up to the site's last word."""
    receipts = hourly[hourly["from_receipts"]]
    if receipts.empty:
        return hourly
    hours = clock.minutes(receipts["time"]) // 60
    span = np.arange(hours.min() - _LONGEST_DAY_HOURS, hours.max() + _LONGEST_DAY_HOURS)
    calendar = pd.DataFrame(
        {"time": clock.timestamps(span * 60), "day": (clock.wall(span) - day_start_hour) // 24}
    )
    days = receipts.assign(day=(clock.wall(hours) - day_start_hour) // 24)
    # Zero for the measures that the day has, and missing for the others.
    zeros = (days.groupby(["site", "day"])[list(MEASURES)].first() * 0).abs().reset_index()
    quiet = zeros.merge(calendar, on="day").drop(columns="day").assign(from_receipts=True)
    known_until = last_words(hourly, complete_until).reindex(quiet["site"])
    quiet = quiet[quiet["time"] + HOUR <= known_until.array]
    both = pd.concat([hourly, quiet]).drop_duplicates(["time", "site"])
    return both.sort_values(["time", "site"], ignore_index=True)
