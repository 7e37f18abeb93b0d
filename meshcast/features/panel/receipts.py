"""What receipts tell beyond hourly totals, and up to when each site's POS is complete."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import Clock
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.compact_grid import CompactGrid
from meshcast.features.core.grid import Grid
from meshcast.features.panel.totals import MARKS, RECEIPT_COLUMNS

NEVER = 0  # the last word of a site that has given none, in clock minutes
SHAPE_DAYS = 14  # the days from which the usual course of sales within an hour is taken
# The columns of `panel_totals` in each grid. The grids' names are stored in Kafka.
_GRID_COLUMNS = {
    "receipt_counts": ["receipts"],
    "largest_receipts": ["largest"],
    "last_receipts": ["last_minute"],
    "running_totals": list(MARKS),
}
# A till is polled about once a minute, so at a tick its last word is always a little behind.
GRACE_MINUTES = 3
# An hour counts as cut short if, in the last week, this many receipts a day came later in it than
# today's last word. So many do not stay away by chance.
_MISSED_RECEIPTS = 8
_NEWEST_HOURS = 48  # nearly every site's last word lies in so many of a grid's newest rows


class Receipts:
    """Grids with a row for each clock hour. They stay empty for sites that send hourly totals.

    - `counts` and `largest`, (site,): the number of receipts, and the amount of the largest.
    - `running`, (mark, site): the amount by each of the minutes in `MARKS`.
    """

    def __init__(self, site_count: int, capacity: int, recent_capacity: int) -> None:
        self.counts = CompactGrid(capacity, site_count)
        self.largest = Grid(capacity, site_count)
        self.running = Grid(recent_capacity + 24 * SHAPE_DAYS, len(MARKS), site_count)
        # Minutes into the hour: of the last receipt, and of the last stated "complete until".
        self._last_receipt = CompactGrid(capacity, site_count, code_type=np.uint8)
        self._stated = CompactGrid(capacity, site_count, code_type=np.uint8)
        self._expected = np.full(site_count, NEVER)  # see `expect`
        self._site_count = site_count
        self._cached_latest: Ints | None = None

    @property
    def grids(self) -> dict[str, Grid]:
        """The whole state, under the names that it is stored with."""
        filled = self.counts, self.largest, self._last_receipt, self.running
        return dict(zip(_GRID_COLUMNS, filled, strict=True)) | {"complete_until": self._stated}

    @property
    def last_word(self) -> Ints:
        """The clock minute of each site's last receipt or statement, whichever is later, (site,).

        Before it, no receipt means no sale. After it, nothing is known.
        """
        last_word: Ints = self._latest().max(axis=0)
        return last_word

    @property
    def has_none(self) -> Bools:
        """The sites without any receipt, (site,)."""
        return np.asarray(self._latest()[0] == NEVER)

    def add(self, hours: Ints, columns: Ints, totals: pd.DataFrame) -> None:
        """Add rows of `panel_totals`, with the hour and the site's column of each."""
        # A plain total must clear what the hour's receipts had left.
        wanted = totals["from_receipts"].to_numpy(bool) | self.counts.holds(hours)
        if not wanted.any():
            return
        details = totals.reindex(columns=list(RECEIPT_COLUMNS))[wanted]
        grids = self.grids
        for name, headers in _GRID_COLUMNS.items():
            values = details[headers if len(headers) > 1 else headers[0]].to_numpy(np.float32)
            grids[name].put(hours[wanted], columns[wanted], values)
        self._cached_latest = None

    def mark_complete(self, columns: Ints, minutes: Ints) -> None:
        """Note that some sites' POS is complete up to a clock minute each. It never moves back."""
        hours, into_hour = np.divmod(minutes, 60)
        distinct_hours, inverse = np.unique(hours, return_inverse=True)
        earlier = self._stated.take(distinct_hours)[inverse, columns]
        later = ~(earlier >= into_hour)
        if later.any():
            self._stated.put(hours[later], columns[later], into_hour[later].astype(np.float32))
            self._cached_latest = None

    def expect(self, columns: Ints, minutes: Ints) -> None:
        """Note that some sites have a receipt at a clock minute each, which will be added later."""
        self._expected[columns] = minutes
        self._cached_latest = None

    def complete(self, hours: Ints) -> Bools:
        """Whether the site's last word came at or after the end of each hour, (hour, site)."""
        return (hours[:, None] + 1) * 60 <= self.last_word + GRACE_MINUTES

    def cut_short(self, hours: Ints, clock: Clock, days_back: Ints) -> Bools:
        """Whether the feed fell silent with much of the hour still to come, (hour, site).

        That is judged by the same hour on the given earlier days.
        """
        last_hour, last_minute = np.divmod(self.last_word, 60)
        cut: Bools = (hours[:, None] == last_hour) & ~self.complete(hours)
        if len(rows := np.flatnonzero(cut.any(axis=1))):
            earlier = clock.days_before(hours[rows], days_back)
            later_share = np.maximum(1 - last_minute / self._last_receipt.take(earlier), 0)
            cut[rows] &= nanstats.mean(self.counts.take(earlier) * later_share) >= _MISSED_RECEIPTS
        return cut

    def _latest(self) -> Ints:
        """(2, site): the clock minutes of the last receipt and of the last statement."""
        if self._cached_latest is None:
            last_receipt = np.maximum(self._latest_minute(self._last_receipt), self._expected)
            self._cached_latest = np.stack([last_receipt, self._latest_minute(self._stated)])
        return self._cached_latest

    def _latest_minute(self, grid: Grid) -> Ints:
        """(site,), from a grid of minutes into the hour."""
        latest = np.full(self._site_count, NEVER)
        slots = grid.slots
        for hours in slots[-_NEWEST_HOURS:], slots[:-_NEWEST_HOURS]:
            if len(hours) and (latest == NEVER).any():
                minutes = np.nan_to_num(hours[:, None] * 60 + grid.take(hours), nan=NEVER)
                latest = np.maximum(latest, minutes.max(axis=0).astype(np.int64))
        return latest


def grids_of_totals(totals: pd.DataFrame, sites: pd.Index, clock: Clock) -> dict[str, Grid]:
    """Rows of `panel_totals` as the grids of `Sales.grids`, without a panel around them."""
    columns = sites.get_indexer(pd.Index(totals["site"]))
    totals = totals[columns >= 0]
    columns = columns[columns >= 0]
    if totals.empty:
        return {}
    hours = hours_of("pos", totals["time"], clock)
    capacity = int(np.ptp(hours)) + 1
    receipts = Receipts(len(sites), capacity, capacity)
    receipts.add(hours, columns, totals)
    grids = receipts.grids
    for name, values in total_values(totals).items():
        grids[name] = Grid(capacity, len(sites))
        grids[name].put(hours, columns, values)
    return grids


def total_values(totals: pd.DataFrame) -> dict[str, Floats]:
    """The values, (row,), for the grids of hourly totals, by the grids' stored names."""
    # Refunds can outweigh an hour's sales, but demand cannot be negative.
    amounts = np.maximum(totals["amount"].to_numpy(np.float32), 0)
    from_receipts = totals["from_receipts"].to_numpy(np.float32)
    return {"sales": amounts, "receipts": nanstats.where_known(from_receipts, amounts)}
