"""Hourly sales per site, as they were reported, and what an hour without a row means.

It may mean no customers, a closed site or an outage. There are two readings of it:

- *Settled* sales use hindsight: the hours before and after. Baselines are computed from these.
- *Recent* sales use only earlier hours, as a live forecast must. Pace features use these.

In both, such an hour is zero only up to the site's last word (see `Receipts.last_word`).
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.compact_grid import CompactGrid
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.panel.one_offs import REFERENCE_DAYS, OneOffs
from meshcast.features.panel.receipts import NEVER, Receipts, total_values

USUAL_DAYS = 56  # the history behind a site's usual level
RECENT_HOURS = 72  # features look this far back from the last known hour
TRADING_HOURS = 10  # an hour this close to a sale is part of a trading day
# An hour must be settled before the same hour of a later day is first forecast. That takes
# TRADING_HOURS of hindsight, plus the hour itself (1), the longest lead (3), a clock change (1),
# and the feature that reads the hour after the target (1).
SETTLING_HOURS = 6 + TRADING_HOURS
_SETTLED_BATCH_HOURS = 24  # at least; each batch also reads TRADING_HOURS on either side


class ReportedSales:
    """What a panel was given of POS. Hours are clock hours, numbered by their start.

    The grids `reported`, `from_receipts` and `settled` have a row (site,) for each hour.
    `from_receipts` is 1 where the total was summed from receipts. Hourly totals give no last word,
    so for a site that sends only those and states none, an hour with no row is unknown.
    """

    def __init__(
        self,
        calendar: Calendar,
        sites: pd.Index,
        delay_minutes: int,
        history_days: int,
        span_hours: int,
        *,
        removes_one_offs: bool,
    ) -> None:
        """Keep `history_days` of history behind each of `span_hours` consecutive hours."""
        self.calendar = calendar
        self.delay_minutes = delay_minutes
        self.sites = sites
        # How many days back the newest day is that a baseline may use.
        self.gap_days = ceil_div(delay_minutes + SETTLING_HOURS * 60, 1440)
        self.days_back = np.arange(self.gap_days, self.gap_days + USUAL_DAYS)
        recent_hours = RECENT_HOURS + 24 * (self.gap_days + 1)
        self._removes_one_offs = removes_one_offs
        settled_hours = recent_hours + 24 * (self.gap_days + history_days + 2)
        # The oldest settled hour is judged for one-offs by the weeks before it.
        self.lookback_hours = settled_hours + (24 * (REFERENCE_DAYS + 2) if removes_one_offs else 0)
        site_count = len(self.sites)
        capacity = self.lookback_hours + span_hours
        self._recent_capacity = recent_hours + span_hours
        self.reported = Grid(capacity, site_count)
        self.from_receipts = CompactGrid(capacity, site_count, code_type=np.uint8)
        self.receipts = Receipts(site_count, capacity, self._recent_capacity)
        self.one_offs = OneOffs(self.reported, self.receipts, site_count)
        self.settled = CachedGrid(
            self._compute_settled,
            settled_hours + span_hours,
            site_count,
            min_batch=_SETTLED_BATCH_HOURS,
        )
        # Each is called with the first hour whose sales, or what is known of them, have changed.
        self.on_change: list[Callable[[int], None]] = []

    @property
    def grids(self) -> dict[str, Grid]:
        """All that was added, under the names that Kafka stores it with. The rest is derived."""
        return {"sales": self.reported, "receipts": self.from_receipts} | self.receipts.grids

    def add(self, hourly: pd.DataFrame) -> None:
        """Add rows of `panel_totals`. Each replaces its hour, and a missing amount clears it."""
        columns = self.sites.get_indexer(pd.Index(hourly["site"]))
        held = columns >= 0
        if not held.any():
            return
        if not held.all():
            hourly = hourly[held]
        hours = hours_of("pos", hourly["time"], self.calendar.clock)
        last_word = self.receipts.last_word
        for name, values in total_values(hourly).items():
            self.grids[name].put(hours, columns[held], values)
        self.receipts.add(hours, columns[held], hourly)
        self._forget_from(int(hours.min()))
        self._follow_last_word(last_word)

    def mark_complete(self, until: pd.Series) -> None:
        """Note, for each site in the index, a time up to which its POS is complete."""
        columns = self.sites.get_indexer(until.index)
        held = columns >= 0
        if held.any():
            last_word = self.receipts.last_word
            self.receipts.mark_complete(columns[held], self.calendar.clock.minutes(until[held]))
            self._follow_last_word(last_word)

    def expect_receipts(self, times: pd.Series) -> None:
        """Note, by site, the time of a stored receipt that has not been added yet.

        History is complete up to its last receipt, so a quiet hour before that is no outage.
        """
        last_word = self.receipts.last_word
        minutes = self.calendar.clock.minutes(times)
        self.receipts.expect(self.sites.get_indexer(times.index), minutes)
        self._follow_last_word(last_word)

    def last_due(self, issued: Ints) -> Ints:
        """The newest hour whose total should have arrived by each of some clock minutes."""
        return (issued - self.delay_minutes) // 60 - 1

    def unknown(self, hours: Ints) -> Bools:
        """Whether neither a whole hour's row nor the site's last word covers it, (hour, site)."""
        no_row = np.isnan(self.reported.take(hours))
        cut_short = self.receipts.cut_short(hours, self.calendar.clock, self.days_back[:7])
        return (no_row & ~self.receipts.complete(hours)) | cut_short

    def actual(self, hours: Ints, now: Ints) -> Floats:
        """Sales as reported, with the zeros that are known by the end of the hour `now`.

        It is shaped (*hours.shape, site), and `now` must broadcast to `hours`.
        """
        sales = self.reported.take(hours)
        if (self.receipts.last_word == NEVER).all():
            return sales
        distinct_hours, inverse = np.unique(hours, return_inverse=True)
        recent, settled = (
            self._with_zeros(distinct_hours, hindsight)[inverse.reshape(hours.shape)]
            for hindsight in (0, TRADING_HOURS)
        )
        return np.where((hours <= now - TRADING_HOURS)[..., None], settled, recent)

    def _follow_last_word(self, before: Ints) -> None:
        """Drop the derived rows that depend on where the sites' last words were."""
        after = self.receipts.last_word
        if (moved := after != before).any():
            self._forget_from(int(np.minimum(before, after)[moved].min()) // 60)

    def _forget_from(self, first_hour: int) -> None:
        """Drop the derived rows that depend on the sales from an hour on."""
        self.settled.forget_from(first_hour - TRADING_HOURS)
        self.one_offs.forget_from(first_hour)
        for listener in self.on_change:
            listener(first_hour)

    def _compute_settled(self, hours: Ints) -> Floats:
        """(hour, site): zero in a trading day's hours without receipts, missing on a closed day."""
        trading = _any_positive(self.reported, hours, TRADING_HOURS, TRADING_HOURS)
        sales = self._without_one_offs(self._with_zeros(hours, TRADING_HOURS), hours)
        return np.where(trading, sales, nanstats.MISSING)

    def _without_one_offs(self, sales: Floats, hours: Ints) -> Floats:
        return self.one_offs.removed(sales, hours) if self._removes_one_offs else sales

    def _with_zeros(self, hours: Ints, hindsight_hours: int) -> Floats:
        """Sales, (hour, site), with zero where a trading day's hour is known to have had none."""
        # Receipts say nothing about a gap among the hourly totals of an earlier period.
        rows_nearby = _any_positive(self.reported, hours, TRADING_HOURS, hindsight_hours)
        if not (has_none := self.receipts.has_none).all():
            receipts_nearby = _any_positive(
                self.from_receipts, hours, TRADING_HOURS, hindsight_hours
            )
            rows_nearby = np.where(has_none, rows_nearby, receipts_nearby)
        sales = self.reported.take(hours)
        sales = np.where(rows_nearby, nanstats.zero_filled(sales), sales)
        return np.where(self.unknown(hours), nanstats.MISSING, sales)


def _any_positive(grid: Grid, hours: Ints, before: int, after: int) -> Bools:
    """Whether any value from `before` hours earlier to `after` later is above 0, (hour, site)."""
    first = hours.min()
    found = grid.take(np.arange(first - before, hours.max() + after + 1)) > 0
    # Row n tells about the `covered` hours that start at its own. Each pass about doubles those.
    covered = 1
    while (shift := min(covered, before + 1 + after - covered)) > 0:
        found = found[:-shift] | found[shift:]
        covered += shift
    return np.asarray(found[hours - first])
