"""Daily amounts of many sites, or of many items at many sites, over consecutive days."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.baseline import ratio_offset
from meshcast.features.core import nanstats


@dataclass(frozen=True)
class Series:
    """Several daily series over the same days. A closed or unreported day is missing."""

    first: int  # the first day: a local date, counted from 1970
    amounts: Floats  # (series, day), in the unit of the target
    keys: pd.DataFrame  # each series' `site`, and its `item` if it has one
    money: dict[str, Floats] = field(default_factory=dict)  # `daily_shares`, each (site, day)
    money_rows: Ints | None = None  # (series,): the row of its site in `money`

    @property
    def end(self) -> int:
        """The day after the last one held."""
        return self.first + int(self.amounts.shape[1])

    @property
    def days(self) -> Ints:
        return np.arange(self.first, self.end)

    def __len__(self) -> int:
        return len(self.keys)

    def known_before(self, day: int) -> tuple["Series", Bools]:
        """These series as they were known before a day, and which of them had any data then.

        The result holds only those series, and ends with the last day on which one has a value.
        """
        known = ~np.isnan(self.amounts[:, : max(0, day - self.first)])
        day_count = int(np.flatnonzero(known.any(axis=0)).max(initial=-1)) + 1
        kept = np.asarray(known.any(axis=1))
        money = {
            name: values[:, :day_count]
            for name, values in self.money.items()
            if not np.isnan(values[:, :day_count]).all()
        }
        return replace(self, amounts=self.amounts[:, :day_count], money=money).only(kept), kept

    def only(self, wanted: Bools) -> "Series":
        """The series for which `wanted` (series,) is true."""
        return replace(
            self,
            amounts=self.amounts[wanted],
            keys=self.keys[wanted].reset_index(drop=True),
            money_rows=None if self.money_rows is None else self.money_rows[wanted],
        )

    def at(self, series: Ints, days: Ints) -> Floats:
        """The amounts, (view, n), of `series` (view,) on `days` (view, n)."""
        return gather(self.amounts, series, days - self.first)


def gather(grid: Floats, rows: Ints, columns: Ints) -> Floats:
    """Look up `rows` (view,) and `columns` (view, n). A column outside the grid is missing."""
    width = grid.shape[1]
    values = grid[rows[:, None], np.clip(columns, 0, width - 1)]
    return np.where((columns < 0) | (columns >= width), nanstats.MISSING, values)


def offset_of(amounts: Floats, weights: Floats | float = 1) -> Floats:
    """What to add to amounts, (row, day), before taking logarithms. Shaped (row, 1).

    The more days have no sales, the closer it comes to the mean of the days that have. Otherwise a
    single sale of a slow item would look like a hundredfold rise.
    """
    size = nanstats.zero_filled(weighted_mean(amounts, weights))
    mean_when_selling = weighted_mean(np.where(amounts > 0, amounts, nanstats.MISSING), weights)
    for_zeros = nanstats.divide((mean_when_selling - size) ** 2, mean_when_selling)
    for_zeros = nanstats.first_known(for_zeros, np.ones_like(size))
    return (ratio_offset(size) + for_zeros)[:, None]


def weighted_mean(
    values: Floats, weights: Floats | Bools | float = 1, prior_weight: float = 0, axis: int = -1
) -> Floats:
    """A weighted mean that skips missing values.

    `prior_weight` is the weight of an extra value of 0. It shrinks a mean of few values toward 0.
    """
    known = ~np.isnan(values)
    known_weights = known * np.asarray(weights, np.float32)
    sums = (np.where(known, values, np.float32(0)) * known_weights).sum(axis)
    return nanstats.divide(sums, known_weights.sum(axis) + np.float32(prior_weight))
