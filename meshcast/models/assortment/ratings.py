"""A rating is the median of what a site sold of an item per day, week or month with sales."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import MeshcastError
from meshcast.models.item_sales import ItemSales, first_day, month_of, months_over, run_starts

PERIODS = ("day", "week", "month")
_DAYS_IN_A_MONTH = 365 / 12
_MONDAY = 4  # the first of 1970


@dataclass(frozen=True)
class Cleaning:
    """The defaults clean nothing."""

    central_share: float = 1
    fewest_days: int = 1
    drop_short_runs: bool = False  # or else they are rated, and only do not count as evidence
    usual_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Ratings:
    """Both (site, item)."""

    values: Floats  # NaN where there is none
    evidence: Bools  # sold on enough days

    def without(self, hidden: Bools) -> Self:
        values = np.where(hidden, np.nan, self.values)
        return replace(self, values=values, evidence=self.evidence & ~hidden)


@dataclass(frozen=True)
class Records:
    """Net quantities per period, where above 0, in order of pair and quantity."""

    shape: tuple[int, int]
    pair: Ints
    quantity: Floats
    days: Ints  # with sales
    start: int  # the days that are covered; `stop` is not
    stop: int

    def without(self, hidden: Bools) -> Self:
        kept = ~hidden.ravel()[self.pair]
        return replace(
            self, pair=self.pair[kept], quantity=self.quantity[kept], days=self.days[kept]
        )

    def days_sold(self, kept: Bools | bool = True) -> Floats:
        days = np.bincount(self.pair, self.days * kept, self.shape[0] * self.shape[1])
        return days.reshape(self.shape).astype(float, copy=False)

    def rated(self, cleaning: Cleaning) -> Ratings:
        """The paper's three steps, in its order, and then the medians."""
        kept = np.ones(len(self.pair), bool)
        if cleaning.central_share < 1 and len(kept):
            reach = NormalDist().inv_cdf(0.5 + cleaning.central_share / 2) * self.quantity.std()
            kept &= np.abs(self.quantity - self.quantity.mean()) <= reach + 1e-9
        evidence = self.days_sold(kept) >= cleaning.fewest_days
        if cleaning.drop_short_runs:
            kept &= evidence.ravel()[self.pair]
        if cleaning.usual_range:
            low, high = cleaning.usual_range
            kept &= (self.quantity >= low) & (self.quantity <= high)
        values = medians(self.pair[kept], self.quantity[kept], self.shape)
        return Ratings(values, evidence & ~np.isnan(values))


def records(sales: ItemSales, per: str, months: int) -> Records:
    """Of the last `months`. A week or month that the data covers only in part is left out."""
    dates = np.flatnonzero(np.bincount(sales.day))
    first, stop = int(dates[0]), int(dates[-1]) + 1
    if per == "month":
        period, over = month_of(sales.day), months_over(dates)
        # A chain that opens in the first days of a month has lost little of it.
        whole = min(month_of(first - 4) + 1, max(over - 1, month_of(first)))
        start, stop = first_day(max(whole, over - months)), first_day(over)
    elif per == "week":
        period, stop = (sales.day - _MONDAY) // 7, stop - (stop - _MONDAY) % 7
        start = max(first + (_MONDAY - first) % 7, stop - 7 * round(months * _DAYS_IN_A_MONTH / 7))
    elif per == "day":
        period, start = sales.day, max(first, stop - round(months * _DAYS_IN_A_MONTH))
    else:
        raise MeshcastError(f'"{per}" is not a period; use one of {", ".join(PERIODS)}.')
    inside = (sales.day >= start) & (sales.day < stop)
    pair, quantity = sales.pair[inside], sales.quantity[inside]
    starts = run_starts((pair << 16) + period[inside])
    days = np.add.reduceat(quantity > 0, starts, dtype=np.int32)
    pair, quantity = pair[starts], np.add.reduceat(quantity, starts)
    order = order_within(pair, quantity)
    order = order[quantity[order] > 0]
    shape = len(sales.sites), len(sales.items)
    return Records(shape, pair[order], quantity[order], days[order], start, stop)


def order_within(cells: Ints, values: Floats) -> Ints:
    """By cell and then value. One key sorts several times faster than two."""
    distinct = np.unique(values)
    return np.argsort(cells * len(distinct) + np.searchsorted(distinct, values), kind="stable")


def medians(cells: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    """Of each cell of a matrix, from values in order of cell and then value."""
    starts = run_starts(cells)
    counts = np.diff(starts, append=len(cells))
    matrix = np.full(shape, np.nan)
    middle = values[starts + (counts - 1) // 2] + values[starts + counts // 2]
    matrix.flat[cells[starts]] = middle / 2
    return matrix
