"""What is to be forecast, and its history as daily series."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.clock import DAY
from meshcast.errors import MeshcastError, TooLittleHistoryError, listing
from meshcast.features.calendar import day_date
from meshcast.features.daily.money import daily_shares
from meshcast.features.daily.series import Series
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import AMOUNTS, business_days, day_totals, rows_by_day
from meshcast.workspace.schema import POS, SITES

HISTORY_DAYS = 5 * 365
_PREFERRED = ("visitors", "sales", "quantity", "parties")
_PREFERRED_FOR_ITEMS = ("quantity", "sales", "visitors", "parties")
_EARLY_HOURS = 2  # POS that ends this much before any recent day's is cut off, not closed


@dataclass(frozen=True)
class Subject:
    target: str | None = None  # None picks one that the POS has
    site: str | None = None
    item: str | None = None
    by_item: bool = False  # every item on its own


def business_day(workspace: WorkspaceDir, time: pd.Timestamp) -> int:
    hour = workspace.clock.wall(np.array([workspace.clock.minute(time) // 60]))[0]
    return int(hour - workspace.settings.day_start_hour) // 24


def end_of_pos(workspace: WorkspaceDir) -> int:
    """The day after the last whole day of POS."""
    extent = workspace.history.extent(POS)
    if extent is None:
        raise TooLittleHistoryError("There is no POS. Add some with `meshcast import pos FILE`.")
    rows = workspace.history.read(POS, extent.last - 15 * DAY)
    days = business_days(rows, workspace.clock, workspace.settings.day_start_hour)
    hours = workspace.clock.wall(workspace.clock.minutes(rows["time"]) // 60) - 24 * days
    closing = pd.Series(np.where(rows["grain"] == "day", np.inf, hours)).groupby(days).max()
    cut_off = closing.iloc[-1] <= closing.iloc[:-1].quantile(0.1, "lower") - _EARLY_HOURS
    return int(days.max() + (not cut_off or closing.iloc[-1] == np.inf))


def load_series(
    workspace: WorkspaceDir, subject: Subject, first: int, end: int, also_item: str | None = None
) -> tuple[str, Series]:
    """The target, and its series at every site on the days from `first` to before `end`."""
    items = None if subject.item is None else {subject.item, also_item or subject.item}
    of_items = subject.by_item or items is not None
    sites, lines, shares, seen_items = [], [], [], set()
    for rows in rows_by_day(workspace, pd.Timestamp(first, unit="D"), pd.Timestamp(end, unit="D")):
        totals = day_totals(rows)
        shares.append(daily_shares(rows, totals, workspace.settings.daily.cash_payments))
        if of_items:
            # What an item sold is known only on the days that are stored by item.
            totals = day_totals(rows, by_item=True)
            seen_items |= set(totals["item"].unique())
            lines.append(totals if items is None else totals[totals["item"].isin(items)])
            totals = totals.groupby(["date", "site"], as_index=False)[list(AMOUNTS)].sum(
                min_count=1
            )
        sites.append(totals[(totals[list(AMOUNTS)] > 0).any(axis=1)])
    if of_items and sites and not seen_items:
        raise MeshcastError("The POS has no items. Import it with an item column.")
    if not sum(map(len, sites)):
        raise TooLittleHistoryError(
            f"There is no POS before {day_date(end)}. Add some with `meshcast import pos FILE`."
        )
    for item in sorted(items or ()):
        check_known("item", item, seen_items)
    trading = pd.concat(sites, ignore_index=True)
    target = _target(workspace, subject, trading, of_items=of_items)
    trading = trading[trading[target].notna()]
    first = int(_days(trading).min())
    names = pd.Index(trading["site"].unique()).sort_values()

    def grid(table: pd.DataFrame, rows: Ints, column: str, count: int = len(names)) -> Floats:
        values, days = np.full((count, end - first), np.nan, np.float32), _days(table) - first
        inside = (rows >= 0) & (days >= 0)
        values[rows[inside], days[inside]] = table[column].to_numpy(float)[inside]
        return values

    amounts = grid(trading, names.get_indexer(trading["site"]), target)
    keys = pd.DataFrame({"site": names})
    if of_items:
        sold = pd.concat(lines, ignore_index=True)
        sold = sold[(sold[target] > 0) & sold["site"].isin(names)]
        pairs = sold.groupby(["site", "item"])
        keys = pairs.size().index.to_frame(index=False)
        sales = grid(sold, pairs.ngroup().to_numpy(), target, len(keys))
        launched = np.logical_or.accumulate(sales > 0, axis=1)
        is_open = ~np.isnan(amounts)[names.get_indexer(keys["site"])]
        amounts = np.where(launched & is_open, np.nan_to_num(sales), np.float32(np.nan))
    paid = pd.concat(shares).dropna(axis=1, how="all").reset_index()
    money = {
        name: grid(paid, names.get_indexer(paid["site"]), name) for name in sorted(paid.columns[2:])
    }
    return target, Series(
        first, np.maximum(amounts, 0), keys, money, names.get_indexer(keys["site"])
    )


def check_site(workspace: WorkspaceDir, site: str | None) -> None:
    if site is not None:
        check_known("site", site, set(workspace.history.read(SITES)["site"]))


def check_known(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        close = get_close_matches(name, known, 3)
        advice = f"There are: {listing(sorted(known), 8) or 'none'}."
        advice = f"Did you mean {listing(close)}?" if close else advice
        raise MeshcastError(f'There is no {kind} "{name}". {advice}')


def _days(table: pd.DataFrame) -> Ints:
    return table["date"].to_numpy("datetime64[D]").astype(np.int64)


def _target(
    workspace: WorkspaceDir, subject: Subject, trading: pd.DataFrame, *, of_items: bool
) -> str:
    filled = (trading[list(_PREFERRED_FOR_ITEMS if of_items else _PREFERRED)] > 0).sum()
    present = [str(name) for name, count in filled.items() if count]
    settings = [
        name
        for name in (workspace.settings.daily.target, workspace.settings.target)
        if name != "auto"
    ]
    # The settings speak of sites; items seldom have visitors.
    wanted = subject.target or next((n for n in settings if n in present or not of_items), None)
    if wanted is None:
        return next(name for name in present if filled[name] >= 0.8 * filled.max())
    if wanted not in AMOUNTS:
        raise MeshcastError(f'"{wanted}" is not a target; use one of {", ".join(_PREFERRED)}.')
    if wanted not in present:
        source = "receipts, or a parties column" if wanted == "parties" else f"a {wanted} column"
        raise MeshcastError(
            f"The POS has no {wanted}{' by item' * of_items}. Import it with {source}, "
            f"or forecast what it has: --target {' or '.join(present)}."
        )
    return wanted
