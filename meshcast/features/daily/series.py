"""Daily amounts of many sites, or of many items at many sites, on one run of days."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.baseline import smoothing
from meshcast.features.core import nanstats


@dataclass(frozen=True)
class Series:
    """A day on which a site was closed, or of which nothing is known, is missing."""

    first: int  # a local date, counted from 1970
    amounts: Floats  # (series, day)
    keys: pd.DataFrame  # each series' `site`, and its `item` if it has one
    money: dict[str, Floats] = field(default_factory=dict)  # daily shares, each (site, day)
    money_rows: Ints | None = None  # each series' row in those

    @property
    def end(self) -> int:
        """The first day that is not known."""
        return self.first + int(self.amounts.shape[1])

    @property
    def days(self) -> Ints:
        return np.arange(self.first, self.end)

    def __len__(self) -> int:
        return len(self.keys)

    def known_before(self, day: int) -> tuple["Series", Bools]:
        """As if nothing later had been stored; and which series that leaves."""
        known = ~np.isnan(self.amounts[:, : max(0, day - self.first)])
        count = int(np.flatnonzero(known.any(axis=0)).max(initial=-1)) + 1
        kept = np.asarray(known.any(axis=1))
        money = {
            name: values[:, :count]
            for name, values in self.money.items()
            if not np.isnan(values[:, :count]).all()
        }
        return replace(self, amounts=self.amounts[:, :count], money=money).only(kept), kept

    def only(self, wanted: Bools) -> "Series":
        return replace(
            self,
            amounts=self.amounts[wanted],
            keys=self.keys[wanted].reset_index(drop=True),
            money_rows=None if self.money_rows is None else self.money_rows[wanted],
        )

    def at(self, series: Ints, days: Ints) -> Floats:
        """The amounts of (view,) series on (view, n) days."""
        return gather(self.amounts, series, days - self.first)


def gather(grid: Floats, rows: Ints, columns: Ints) -> Floats:
    """Missing outside the grid."""
    width = grid.shape[1]
    values = grid[rows[:, None], np.clip(columns, 0, width - 1)]
    return np.where((columns < 0) | (columns >= width), nanstats.MISSING, values)


def offset_of(amounts: Floats, weights: Floats | float = 1) -> Floats:
    """What is added before taking logarithms, (row, 1).

    The more days sell nothing, the nearer it comes to what the others sell, so that a single sale
    is no hundredfold rise.
    """
    size = nanstats.zero_filled(mean_of(amounts, weights))
    selling = mean_of(np.where(amounts > 0, amounts, nanstats.MISSING), weights)
    sparse = nanstats.first_known(
        nanstats.divide((selling - size) ** 2, selling), np.ones_like(size)
    )
    return (smoothing(size) + sparse)[:, None]


def mean_of(
    values: Floats, weights: Floats | Bools | float = 1, doubt: float = 0, axis: int = -1
) -> Floats:
    """A weighted mean that skips missing values. `doubt` is the weight of an imagined zero."""
    known = ~np.isnan(values)
    counted = known * np.asarray(weights, np.float32)
    sums = (np.where(known, values, np.float32(0)) * counted).sum(axis)
    return nanstats.divide(sums, counted.sum(axis) + np.float32(doubt))
