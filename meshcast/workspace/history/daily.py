"""Stored POS rows as totals per business day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.clock import DAY, HOUR, Clock
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.forms import PosForm, forms_of
from meshcast.workspace.schema import MEASURES, POS

AMOUNTS = (*MEASURES, "parties")
_DAYS_AT_ONCE = 92  # a quarter: few reads, and a chain's receipts still fit in memory


def business_days(rows: pd.DataFrame, clock: Clock, day_start_hour: int) -> Ints:
    """Each row's business day, in days since 1970.

    A sale before `day_start_hour` belongs to the day before. A daily total keeps its own date.
    """
    local_hours = clock.wall(clock.minutes(rows["time"]) // 60)
    shift_hours = np.where(rows["grain"] == "day", 0, day_start_hour)
    return (local_hours - shift_hours) // 24


def rows_by_day(
    workspace: WorkspaceDir, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
) -> Iterator[pd.DataFrame]:
    """POS rows with their `date`, start <= date < end, some whole business days at a time.

    Dates have no time zone. Years of receipts never have to be in memory together.
    """
    extent = workspace.history.extent(POS)
    if extent is None:
        return
    utc_days = np.unique(extent.hours // 24)
    # The time zone and the day's start can move a row by up to two days from its UTC date.
    blocks = np.unique(np.concatenate([utc_days - 2, utc_days + 2]) // _DAYS_AT_ONCE)
    for block in blocks.tolist():
        low = pd.Timestamp(block * _DAYS_AT_ONCE, unit="D")
        high = low + _DAYS_AT_ONCE * DAY
        low, high = max(low, start or low), min(high, end or high)
        if low >= high:
            continue
        rows = workspace.history.read(
            POS, low.tz_localize("UTC") - DAY, high.tz_localize("UTC") + 2 * DAY
        )
        days = business_days(rows, workspace.clock, workspace.settings.day_start_hour)
        rows["date"] = days.astype("datetime64[D]").astype("datetime64[s]")
        rows = rows[rows["date"].between(low, high, "left")]
        if len(rows):
            yield rows


def stored_days(
    workspace: WorkspaceDir,
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
    *,
    by_item: bool = False,
) -> pd.DataFrame:
    """`day_totals` of the stored history, for start <= date < end."""
    empty = POS.empty().assign(date=np.array([], "datetime64[s]"))
    parts = [day_totals(rows, by_item=by_item) for rows in rows_by_day(workspace, start, end)]
    return pd.concat(parts or [day_totals(empty, by_item=by_item)], ignore_index=True)


def day_totals(rows: pd.DataFrame, *, by_item: bool = False) -> pd.DataFrame:
    """`date, site`, with `by_item` also `item`, and the `AMOUNTS`, for each that has a row.

    One day may be stored as a total, as totals by item, by payment or by hour, and as receipts.
    Those are the same sales several times. A plain total counts if there is one, and otherwise
    the largest of the others, since any of them may cover only part of the day or of the range.
    Sales channels are different sales, and are added up.
    """
    keys = ["date", "site", "item"] if by_item else ["date", "site"]
    if not rows["sales_channel"].count():
        return _totals_of_one_channel(rows, keys)
    channels = rows.groupby("sales_channel", dropna=False)
    parts = pd.concat([_totals_of_one_channel(part, keys) for _, part in channels])
    return parts.groupby(keys)[list(AMOUNTS)].sum(min_count=1).reset_index()


def _totals_of_one_channel(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    by_item = "item" in keys
    if by_item:
        rows = rows[rows["item"].notna()]
    is_receipt = (rows["grain"] == "receipt").to_numpy()
    is_first_line = ~receipt_numbers(rows, keys).duplicated()
    table = rows[[*keys, *MEASURES]].assign(
        parties=rows["parties"].where(~is_receipt, is_first_line.astype(float)),
        form=forms_of(rows, ignore_items=by_item),
    )
    is_whole_day = (rows["grain"] == "day").to_numpy()
    within_day = table[~is_whole_day]
    if within_day["form"].nunique() > 1:
        # Choose a form for each hour. An hourly total starts on a local hour, which in some time
        # zones is not a UTC hour, so hours are counted from one of those.
        times = rows.loc[~is_whole_day, "time"]
        hour_start = times[within_day["form"] < PosForm.RECEIPTS].iloc[0]
        with_hours = within_day.assign(hour=(times - hour_start) // HOUR)
        within_day = _choose_form(with_hours, [*keys, "hour"])
    summed = within_day.assign(form=PosForm.SUM_OF_HOURS.value)
    return _choose_form(pd.concat([table[is_whole_day], summed]), keys)


def receipt_numbers(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """A number that the lines of one receipt share; -1 for rows that are totals.

    Without a receipt id, item lines of the same instant are taken for one receipt.
    """
    lines = rows[rows["grain"] == "receipt"]
    has_id = lines["receipt"].notna()
    identity = lines[[*keys, "receipt"]].assign(
        time=lines["time"].mask(has_id, lines["time"].dt.floor("min")),
        line=np.where(has_id | lines["item"].notna(), -1, np.arange(len(lines))),
    )
    numbers = identity.groupby(list(identity.columns), dropna=False, sort=False).ngroup()
    return numbers.reindex(rows.index, fill_value=-1)


def _choose_form(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each key: its plain total if it has one, or else the largest form's sum."""
    forms = table.groupby([*keys, "form"])[list(AMOUNTS)].sum(min_count=1)
    plain = forms.index.get_level_values("form") == PosForm.TOTAL
    forms = forms.droplevel("form")
    if forms.index.has_duplicates:
        forms = forms[plain].combine_first(forms.groupby(keys).max())
    return forms.reset_index()
