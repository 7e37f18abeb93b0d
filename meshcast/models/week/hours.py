"""Each site's past sales, by business day and hour."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import DAY
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import Series
from meshcast.models.daily.planner import Past
from meshcast.workspace.directory import WorkspaceDir

_DAYS_AT_ONCE = 46  # few reads, and a chain's receipts still fit in memory


@dataclass(frozen=True)
class PastHours:
    """Hourly amounts, for the same sites and in the same order as a daily `Series`."""

    first: int  # the first day
    # (site, day, hour). Missing where there is no row, except that an hour without a receipt is 0
    # on a day with one. A day that sold nothing is missing throughout.
    amounts: Floats

    def known_in(self, past: Past) -> "PastHours":
        """The hours of a past's sites and days. Both must come from the same series."""
        series = past.series
        first = min(self.first, series.end)
        amounts = self.amounts[past.rows, : series.end - first]
        amounts[np.isnan(series.amounts[:, first - series.first :])] = np.nan
        return PastHours(first, amounts)

    def has_recent_hours(self) -> Bools:
        """(site,): whether any of the last `WINDOW_DAYS` is known by the hour."""
        return np.asarray(~np.isnan(self.amounts[:, -WINDOW_DAYS:]).all(axis=(1, 2)))

    def on(self, rows: Ints, days: Ints) -> Floats:
        """(site, day, hour) of `rows` (site,) on `days` (day,); missing on days not held."""
        columns = days - self.first
        held = (columns >= 0) & (columns < self.amounts.shape[1])
        amounts = np.full((len(rows), len(days), 24), np.nan, np.float32)
        amounts[:, held] = self.amounts[rows[:, None], columns[held]]
        return amounts


def clock_hours(workspace: WorkspaceDir, days: range) -> tuple[Ints, Ints, Ints]:
    """The clock hours of some business days, the day of each, and its hour of that day."""
    hours = np.arange(24 * (days.start - 2), 24 * (days.stop + 2))
    day, hour = np.divmod(workspace.clock.wall(hours) - workspace.settings.day_start_hour, 24)
    inside = (day >= days.start) & (day < days.stop)
    return hours[inside], day[inside], hour[inside]


def load_hours(workspace: WorkspaceDir, target: str, series: Series, first: int) -> PastHours:
    """The hours of the sites of `series`, from the day `first` to the series' end."""
    first = min(max(first, series.first), series.end)
    clock = workspace.clock
    sites = pd.Index(series.keys["site"])
    amounts = np.full((len(sites), series.end - first, 24), np.nan, np.float32)
    has_receipts = np.zeros(amounts.shape[:2], bool)
    for start in range(first, series.end, _DAYS_AT_ONCE):
        days = range(start, min(start + _DAYS_AT_ONCE, series.end))
        begin = pd.Timestamp(days.start, unit="D", tz="UTC")
        rows = workspace.hourly(target, begin - DAY, begin + (len(days) + 2) * DAY)
        local_hours = clock.wall(clock.minutes(rows["time"]) // 60)
        day, hour = np.divmod(local_hours - workspace.settings.day_start_hour, 24)
        site = sites.get_indexer(pd.Index(rows["site"]))
        wanted = (site >= 0) & (day >= days.start) & (day < days.stop)
        sold = np.maximum(rows["amount"].to_numpy(np.float32), 0)  # refunds need no staff
        amounts[site[wanted], day[wanted] - first, hour[wanted]] = sold[wanted]
        wanted &= rows["from_receipts"].to_numpy(bool)
        has_receipts[site[wanted], day[wanted] - first] = True
    amounts[has_receipts[..., None] & np.isnan(amounts)] = 0
    amounts[~(amounts > 0).any(axis=2)] = np.nan
    return PastHours(first, amounts)
