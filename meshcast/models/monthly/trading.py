"""When sites were closed, and when items went off sale. Neither is a lack of demand."""

from typing import Self

import numpy as np

from meshcast.arrays import Bools, Ints

_SHORTEST_CLOSURE_DAYS = 7  # shorter gaps in sales are ordinary days off
_USUAL_GAP_RANK = 3  # a site's third longest gap is taken as normal for it
CLOSED_AFTER_DAYS = 28  # a site that has been closed this long is forecast at 0
# An item has stopped once it has not sold for this long, and at its earlier rate would have sold
# on this many of those days.
_SHORTEST_STOP_DAYS = 14
_MISSED_DAYS_OF_SALES = 10


def open_days(sold: Bools) -> Bools:
    """(site, day): whether the site was open, from whether it sold anything on each day.

    A site is closed before its first sale, and through a gap in sales of a week or more that is
    over twice its usual gap.
    """
    count = sold.shape[1]
    days = np.arange(count, dtype=np.int32)
    last_sale = np.maximum.accumulate(np.where(sold, days, -1), axis=1)
    next_sale = np.minimum.accumulate(np.where(sold, days, count)[:, ::-1], axis=1)[:, ::-1]
    gap = next_sale - last_sale - 1  # the length of the gap that each day lies in
    ends_a_gap = (next_sale == days + 1) & (last_sale >= 0) & (next_sale < count)
    longest = np.sort(np.where(ends_a_gap, gap, 0), axis=1)[:, -_USUAL_GAP_RANK:]
    # A site with fewer gaps, as in three monthly totals, takes its shortest as the usual one.
    rank = np.clip(_USUAL_GAP_RANK + 1 - sold.sum(axis=1), 0, longest.shape[1] - 1)
    usual_gap = longest[np.arange(len(sold)), rank][:, None]
    closure = (gap >= _SHORTEST_CLOSURE_DAYS) & (gap > 2 * usual_gap)
    before_opening = (last_sale < 0) & (gap > usual_gap)
    return np.asarray(~closure & ~before_opening)


class Activity:
    """When each unit (a site, an item or a pair) sold, by month.

    Days count from the first month's start. `edges` has the first day of each month, and of the
    month after the last.
    """

    def __init__(self, count: int, unit: Ints, day: Ints, edges: Ints) -> None:
        """`unit` and `day` have an entry for each day that a unit sold, sorted by unit and day."""
        months = len(edges) - 1
        cell = unit * months + np.searchsorted(edges, day, "right") - 1
        ends = np.flatnonzero(np.diff(cell, append=-1))
        self._edges = edges
        self.days = np.zeros((count, months), np.int8)  # (unit, month): days with sales
        self.days.flat[cell[ends]] = np.diff(ends, prepend=-1)
        last = np.full((count, months), -1, np.int32)
        last.flat[cell[ends]] = day[ends]
        self.last = np.maximum.accumulate(last, axis=1)  # (unit, month): last sale so far, or -1
        starts = np.flatnonzero(np.diff(unit, prepend=-1))
        self.first = np.full(count, -1)  # (unit,): the day of the first sale, or -1
        self.first[unit[starts]] = day[starts]

    @classmethod
    def of(cls, sold: Bools, edges: Ints) -> Self:
        """From a (unit, day) array of whether the unit sold."""
        unit, day = np.nonzero(sold)
        return cls(len(sold), unit, day, edges)

    def stopped(self, units: Ints, month: int, today: Ints | int) -> Bools:
        """For each of `units`: whether its gap since the last sale is too long to be chance."""
        last = self.last[units, month]
        # Its rate of sale is that of the month of the last sale and the month before.
        last_month = np.searchsorted(self._edges, last, "right") - 1
        month_before = np.maximum(last_month - 1, 0)
        days_sold_before = np.where(last_month > 0, self.days[units, month_before], 0)
        days_sold = self.days[units, last_month] + days_sold_before
        days_on_sale = last + 1 - np.maximum(self._edges[month_before], self.first[units])
        gap = today - last
        missed = gap * (days_sold - 1) / days_on_sale.clip(1)
        return np.asarray(
            (last >= 0) & (gap >= _SHORTEST_STOP_DAYS) & (missed >= _MISSED_DAYS_OF_SALES)
        )
