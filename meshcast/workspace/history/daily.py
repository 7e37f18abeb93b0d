"""Stored POS rows as totals per business day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.clock import DAY, HOUR, Clock
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import MEASURES, POS

AMOUNTS = (*MEASURES, "parties")
_DAYS_AT_ONCE = 92


def business_days(rows: pd.DataFrame, clock: Clock, day_start_hour: int) -> Ints:
    """Local dates counted from 1970. A day's total belongs to the date that it was given."""
    walls = clock.wall(clock.minutes(rows["time"]) // 60)
    return (walls - day_start_hour * (rows["grain"] != "day").to_numpy()) // 24


def rows_by_day(
    workspace: WorkspaceDir, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
) -> Iterator[pd.DataFrame]:
    """POS rows with their `date`, start <= date < end, some whole business days at a time.

    Dates have no time zone. Years of receipts never have to be in memory together.
    """
    extent = workspace.history.extent(POS)
    if extent is None:
        return
    stored = np.unique(extent.hours // 24)
    for block in np.unique(np.concatenate([stored - 2, stored + 2]) // _DAYS_AT_ONCE).tolist():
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
        if len(rows := rows[rows["date"].between(low, high, "left")]):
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
    """
    keys = ["date", "site", "item"] if by_item else ["date", "site"]
    if by_item:
        rows = rows[rows["item"].notna()]
    single = (rows["grain"] == "receipt").to_numpy()
    split = rows["payment"].notna() + (0 if by_item else 2) * rows["item"].notna()
    table = rows[[*keys, *MEASURES]].assign(
        parties=rows["parties"].where(~single, ~receipt_numbers(rows, keys).duplicated() * 1.0),
        form=np.where(single, 4, split),
    )
    whole_day = (rows["grain"] == "day").to_numpy()
    parts, times = table[~whole_day], rows.loc[~whole_day, "time"]
    if parts["form"].nunique() > 1:
        # Totals start on the local clock's hours, so they tell where receipts' hours begin.
        phase = times[parts["form"] < 4].iloc[0]
        parts = _one_form(parts.assign(hour=(times - phase) // HOUR), [*keys, "hour"])
    return _one_form(pd.concat([table[whole_day], parts.assign(form=5)]), keys)


def receipt_numbers(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Equal for the lines of one receipt. Without an id, item lines of one instant are one."""
    single = rows[rows["grain"] == "receipt"]
    named = single["receipt"].notna()
    identity = single[[*keys, "receipt"]].assign(
        time=single["time"].mask(named, single["time"].dt.floor("min")),
        line=np.where(named | single["item"].notna(), -1, np.arange(len(single))),
    )
    numbers = identity.groupby(list(identity.columns), dropna=False, sort=False).ngroup()
    return numbers.reindex(rows.index, fill_value=-1)


def _one_form(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    forms = table.groupby([*keys, "form"])[list(AMOUNTS)].sum(min_count=1)
    plain = forms.index.get_level_values("form") == 0
    forms = forms.droplevel("form")
    if forms.index.has_duplicates:
        forms = forms[plain].combine_first(forms.groupby(keys).max())
    return forms.reset_index()
