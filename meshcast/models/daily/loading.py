"""What is to be forecast, and its history as daily series."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import DAY
from meshcast.errors import MeshcastError, TooLittleHistoryError, listing
from meshcast.features.calendar import day_date
from meshcast.features.daily.money import daily_shares
from meshcast.features.daily.series import Series
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import AMOUNTS, business_days, day_totals, rows_by_day
from meshcast.workspace.schema import POS, SITES

HISTORY_DAYS = 5 * 365
# Targets, in the order in which one is picked when none is given
_PREFERRED = ("visitors", "sales", "quantity", "parties")
_PREFERRED_FOR_ITEMS = ("quantity", "sales", "visitors", "parties")
_WELL_FILLED = 0.8  # a picked target has at least this share of the days of the fullest one
# The last day of POS is unfinished if it ends `_EARLY_HOURS` before an early closing time, which
# is a low quantile of the days before it.
_EARLY_HOURS = 2
_EARLY_CLOSING_QUANTILE = 0.1
_CLOSING_LOOKBACK = 15 * DAY
_SILENCE_LOOKBACK = 43 * DAY  # for each site on its own; one that is silent for 28 days is closed


@dataclass(frozen=True)
class ForecastSubject:
    """What to forecast. The default is every site's total."""

    target: str | None = None  # None picks one that the POS has
    site: str | None = None
    item: str | None = None
    by_item: bool = False  # every item on its own


def business_day(workspace: WorkspaceDir, time: pd.Timestamp) -> int:
    """The business day that `time` lies in, counted from 1970."""
    hour = workspace.clock.wall(np.array([workspace.clock.minute(time) // 60]))[0]
    return int(hour - workspace.settings.day_start_hour) // 24


def start_of_day(workspace: WorkspaceDir, day: int) -> pd.Timestamp:
    """The time at which a business day begins."""
    hours = 24 * day + np.arange(-24, 48)  # wide enough for any time zone
    begun = workspace.clock.wall(hours) >= 24 * day + workspace.settings.day_start_hour
    return workspace.clock.timestamp(60 * int(hours[begun][0]))


def delay_days(workspace: WorkspaceDir) -> int:
    """The whole days by which POS arrives late."""
    return workspace.settings.delays.pos_minutes // 1440


def end_of_pos(workspace: WorkspaceDir) -> int:
    """The day after the last whole day of POS."""
    extent = workspace.history.extent(POS)
    if extent is None:
        raise TooLittleHistoryError("There is no POS. Add some with `meshcast import pos FILE`.")
    closing = _closing_hours(workspace, extent.last - _CLOSING_LOOKBACK).groupby("day").max()
    last_day = int(closing.index[-1])
    return last_day if _is_unfinished(closing) else last_day + 1


def _closing_hours(workspace: WorkspaceDir, since: pd.Timestamp) -> pd.Series:
    """By `site` and `day`, the last hour with POS. A total for the day counts as infinity."""
    rows = workspace.history.read(POS, since)
    days = business_days(rows, workspace.clock, workspace.settings.day_start_hour)
    hours = workspace.clock.wall(workspace.clock.minutes(rows["time"]) // 60) - 24 * days
    table = rows[["site"]].assign(day=days, hour=np.where(rows["grain"] == "day", np.inf, hours))
    return table.groupby(["site", "day"])["hour"].max()


def _is_unfinished(closing: pd.Series) -> bool:
    """Whether the last of some days' closing hours is much earlier than the others."""
    early_closing = closing.iloc[:-1].quantile(_EARLY_CLOSING_QUANTILE, "lower")
    return bool(closing.iloc[-1] != np.inf and closing.iloc[-1] <= early_closing - _EARLY_HOURS)


def _without_cut_days(workspace: WorkspaceDir, site_days: pd.DataFrame) -> pd.DataFrame:
    """Leave out the last day of each site whose POS fell silent in the middle of it."""
    extent = workspace.history.extent(POS)
    if extent is None:
        return site_days
    complete_until = workspace.history.complete_until()
    cut = []
    for site, closing in _closing_hours(workspace, extent.last - _SILENCE_LOOKBACK).groupby("site"):
        if _is_unfinished(closing):
            day = int(closing.index[-1][1])
            stated = complete_until.get(str(site))
            if stated is None or stated < start_of_day(workspace, day + 1):
                cut.append((site, day))
    if not cut:
        return site_days
    return site_days[~pd.MultiIndex.from_arrays([site_days["site"], _days(site_days)]).isin(cut)]


def load_series(
    workspace: WorkspaceDir,
    subject: ForecastSubject,
    first: int,
    end: int,
    also_item: str | None = None,
) -> tuple[str, Series]:
    """The target, and its series at every site on the days from `first` to before `end`.

    If the subject is one item, `also_item` is loaded beside it.
    """
    items = None if subject.item is None else {subject.item, also_item or subject.item}
    of_items = subject.by_item or items is not None
    site_days, item_days, shares = _read_days(workspace, first, end, items, of_items=of_items)
    target = _target(workspace, subject, site_days, of_items=of_items)
    site_days = site_days[site_days[target].notna()]
    days = range(int(_days(site_days).min()), end)
    site_days = _without_cut_days(workspace, site_days)
    sites = pd.Index(site_days["site"].unique()).sort_values()

    def by_site(table: pd.DataFrame, column: str) -> Floats:
        return _grid(table, column, sites.get_indexer(table["site"]), len(sites), days)

    amounts = by_site(site_days, target)
    keys = pd.DataFrame({"site": sites})
    if item_days is not None:
        keys, amounts = _item_series(item_days, target, sites, ~np.isnan(amounts), days)
    money = {name: by_site(shares, name) for name in sorted(shares.columns[2:])}
    series = Series(
        days.start, np.maximum(amounts, 0), keys, money, sites.get_indexer(keys["site"])
    )
    return target, series


def _read_days(
    workspace: WorkspaceDir, first: int, end: int, items: set[str] | None, *, of_items: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None, pd.DataFrame]:
    """Three tables by `date` and `site`: trading days' totals, totals by item, and money shares.

    The second is there only with `of_items`, and has the given `items`, or all.
    """
    site_days = []
    item_days = []
    shares = []
    seen_items: set[str] = set()
    for rows in rows_by_day(workspace, pd.Timestamp(first, unit="D"), pd.Timestamp(end, unit="D")):
        totals = day_totals(rows)
        shares.append(daily_shares(rows, totals, workspace.settings.daily.cash_payments))
        if of_items:
            by_item = day_totals(rows, by_item=True)
            seen_items |= set(by_item["item"].unique())
            item_days.append(by_item if items is None else by_item[by_item["item"].isin(items)])
            # What an item sold is known only on the days that are stored by item.
            groups = by_item.groupby(["date", "site"], as_index=False)
            totals = groups[list(AMOUNTS)].sum(min_count=1)
        site_days.append(totals[(totals[list(AMOUNTS)] > 0).any(axis=1)])
    if of_items and site_days and not seen_items:
        raise MeshcastError("The POS has no items. Import it with an item column.")
    if site_days and not sum(map(len, site_days)):
        raise TooLittleHistoryError(
            f"Every day of POS before {day_date(end)} is zero or less, so there is nothing to "
            "learn from. Check that the import read the right column: `meshcast export pos`."
        )
    if not site_days:
        raise TooLittleHistoryError(
            f"There is no POS before {day_date(end)}. Add some with `meshcast import pos FILE`."
        )
    for item in sorted(items or ()):
        check_known("item", item, seen_items)
    return (
        pd.concat(site_days, ignore_index=True),
        pd.concat(item_days, ignore_index=True) if of_items else None,
        pd.concat(shares).dropna(axis=1, how="all").reset_index(),
    )


def _item_series(
    item_days: pd.DataFrame, target: str, sites: pd.Index, site_open: Bools, days: range
) -> tuple[pd.DataFrame, Floats]:
    """The keys and the (series, day) amounts of each item at each site.

    From an item's first sale on, a day without one is zero if the site was open.
    """
    sold = item_days[(item_days[target] > 0) & item_days["site"].isin(sites)]
    pairs = sold.groupby(["site", "item"])
    keys = pairs.size().index.to_frame(index=False)
    amounts = _grid(sold, target, pairs.ngroup().to_numpy(), len(keys), days)
    launched = np.logical_or.accumulate(amounts > 0, axis=1)
    is_open = site_open[sites.get_indexer(pd.Index(keys["site"]))]
    return keys, np.where(launched & is_open, np.nan_to_num(amounts), np.float32(np.nan))


def _grid(table: pd.DataFrame, column: str, rows: Ints, row_count: int, days: range) -> Floats:
    """A column as (row, day), NaN where absent. `rows` places each table row; -1 leaves it out."""
    grid = np.full((row_count, len(days)), np.nan, np.float32)
    columns = _days(table) - days.start
    inside = (rows >= 0) & (columns >= 0)
    grid[rows[inside], columns[inside]] = table[column].to_numpy(float)[inside]
    return grid


def check_site(workspace: WorkspaceDir, site: str | None) -> None:
    """Raise if a site is given and the workspace does not have it."""
    if site is not None:
        check_known("site", site, set(workspace.history.read(SITES)["site"]))


def check_known(kind: str, name: str, known: Collection[str]) -> None:
    """Raise, with suggestions, if `name` is not among the `known` names of its `kind`."""
    if name in known:
        return
    close = get_close_matches(name, known, 3)
    if close:
        advice = f"Did you mean {listing(close)}?"
    else:
        advice = f"There are: {listing(sorted(known), 8) or 'none'}."
    raise MeshcastError(f'There is no {kind} "{name}". {advice}')


def _days(table: pd.DataFrame) -> Ints:
    return table["date"].to_numpy("datetime64[D]").astype(np.int64)


def _target(
    workspace: WorkspaceDir, subject: ForecastSubject, site_days: pd.DataFrame, *, of_items: bool
) -> str:
    """The subject's target, or else the settings', or else the first well-filled one."""
    filled = (site_days[list(_PREFERRED_FOR_ITEMS if of_items else _PREFERRED)] > 0).sum()
    present = [str(name) for name, count in filled.items() if count]
    settings = [
        name
        for name in (workspace.settings.daily.target, workspace.settings.target)
        if name != "auto"
    ]
    if of_items:
        # The settings are meant for sites, and rows by item seldom have visitors.
        settings = [name for name in settings if name in present]
    wanted = subject.target or next(iter(settings), None)
    if wanted is None:
        return next(name for name in present if filled[name] >= _WELL_FILLED * filled.max())
    if wanted not in AMOUNTS:
        raise MeshcastError(f'"{wanted}" is not a target; use one of {", ".join(_PREFERRED)}.')
    if wanted not in present:
        source = "receipts, or a parties column" if wanted == "parties" else f"a {wanted} column"
        lacking = f"{wanted} by item" if of_items else wanted
        raise MeshcastError(
            f"The POS has no {lacking}. Import it with {source}, "
            f"or forecast what it has: --target {' or '.join(present)}."
        )
    return wanted
