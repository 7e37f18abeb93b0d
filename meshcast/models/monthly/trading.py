"""When sites were closed, and when items went off sale. Neither is a lack of demand."""

from typing import Self

import numpy as np

from meshcast.arrays import Bools, Ints

_SHORTEST_CLOSURE_DAYS = 7
_HABITUAL_SILENCES = 3  # a silence that has come this often is the site's own rhythm
CLOSED_AFTER_DAYS = 28
_SHORTEST_STOP_DAYS = 14
_SALES_MISSED = 10  # days on which, at its own pace, it would have sold since


def open_days(sold: Bools) -> Bools:
    """(site, day), from the days on which each site sold anything.

    A site is shut before its first sale, and through a silence of a week or more that is over
    twice as long as is habitual for it.
    """
    count = sold.shape[1]
    days = np.arange(count, dtype=np.int32)
    before = np.maximum.accumulate(np.where(sold, days, -1), axis=1)
    after = np.minimum.accumulate(np.where(sold, days, count)[:, ::-1], axis=1)[:, ::-1]
    silence = after - before - 1
    between_sales = np.where((after == days + 1) & (before >= 0) & (after < count), silence, 0)
    longest = np.sort(between_sales, axis=1)[:, -_HABITUAL_SILENCES:]
    # With fewer sales than that, as in three monthly totals, every silence is a habit.
    rank = np.clip(_HABITUAL_SILENCES + 1 - sold.sum(axis=1), 0, longest.shape[1] - 1)
    habit = longest[np.arange(len(sold)), rank][:, None]
    closure = (silence >= _SHORTEST_CLOSURE_DAYS) & (silence > 2 * habit)
    return np.asarray(~closure & ~((before < 0) & (silence > habit)))


class Activity:
    """When each of some pairs or items sold, by month. Days count from the first month's start."""

    def __init__(self, count: int, unit: Ints, day: Ints, edges: Ints) -> None:
        """One entry for each day that a unit sold, in order of unit and day."""
        months = len(edges) - 1
        cell = unit * months + np.searchsorted(edges, day, "right") - 1
        ends = np.flatnonzero(np.diff(cell, append=-1))
        self._edges = edges
        self.days = np.zeros((count, months), np.int8)
        self.days.flat[cell[ends]] = np.diff(ends, prepend=-1)
        last = np.full((count, months), -1, np.int32)
        last.flat[cell[ends]] = day[ends]
        self.last = np.maximum.accumulate(last, axis=1)  # as of each month's end
        starts = np.flatnonzero(np.diff(unit, prepend=-1))
        self.first = np.full(count, -1)  # -1 if it never sold
        self.first[unit[starts]] = day[starts]

    @classmethod
    def of(cls, sold: Bools, edges: Ints) -> Self:
        """From (unit, day)."""
        unit, day = np.nonzero(sold)
        return cls(len(sold), unit, day, edges)

    def stopped(self, units: Ints, month: int, today: Ints | int) -> Bools:
        """Whether units that sold often have been silent too long for it to be chance."""
        last = self.last[units, month]
        final = np.searchsorted(self._edges, last, "right") - 1
        since = np.maximum(final - 1, 0)
        sold = self.days[units, final] + self.days[units, since] * (final > 0)
        span = last + 1 - np.maximum(self._edges[since], self.first[units])
        silence = today - last
        missed = silence * (sold - 1) / span.clip(1)
        return np.asarray(
            (last >= 0) & (silence >= _SHORTEST_STOP_DAYS) & (missed >= _SALES_MISSED)
        )
