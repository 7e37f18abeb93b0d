"""A rating is the median of what a site sold of an item per day, week or month with sales."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import MeshcastError
from meshcast.models.item_sales import (
    ItemSales,
    first_day,
    month_of,
    months_over,
    run_starts,
    sort_key,
)

PERIODS = ("day", "week", "month")
_DAYS_IN_A_MONTH = 365 / 12
_MONDAY = 4  # the day number of the first Monday of 1970
_LATE_START_DAYS = 3  # a first month that lacks only this many days counts as whole


@dataclass(frozen=True)
class Cleaning:
    """Which quantities to drop before rating. The defaults drop nothing."""

    central_share: float = 1  # of a normal distribution fitted to all quantities, that is kept
    fewest_days: int = 1  # with sales, for a pair to count as evidence
    drop_short_runs: bool = False  # whether pairs with fewer days also lose their rating
    usual_range: tuple[float, float] | None = None  # quantities outside it are dropped


@dataclass(frozen=True)
class Ratings:
    """The rating of each site and item. Both arrays are (site, item)."""

    values: Floats  # NaN where there is none
    evidence: Bools  # sold on enough days

    def without(self, hidden: Bools) -> Self:
        """With the `hidden` (site, item) cells unrated."""
        values = np.where(hidden, np.nan, self.values)
        return replace(self, values=values, evidence=self.evidence & ~hidden)


@dataclass(frozen=True)
class PeriodSales:
    """A row for each pair and period with net sales above 0, sorted by pair and quantity."""

    shape: tuple[int, int]  # the numbers of sites and items
    pair: Ints  # (row,): as in `ItemSales`
    quantity: Floats  # (row,)
    days: Ints  # (row,): how many days of the period had sales
    start: int  # the first day covered, counted from 1970
    stop: int  # the day after the last

    def without(self, hidden: Bools) -> Self:
        """With no rows of the `hidden` (site, item) cells."""
        kept = ~hidden.ravel()[self.pair]
        return replace(
            self, pair=self.pair[kept], quantity=self.quantity[kept], days=self.days[kept]
        )

    def days_sold(self, kept: Bools | bool = True) -> Floats:
        """(site, item): the days with sales in the `kept` rows."""
        days = np.bincount(self.pair, np.where(kept, self.days, 0), self.shape[0] * self.shape[1])
        return days.reshape(self.shape).astype(float, copy=False)

    def rated(self, cleaning: Cleaning) -> Ratings:
        """Clean in the paper's three steps and order, and take each pair's median."""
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


def period_sales(sales: ItemSales, per: str, months: int) -> PeriodSales:
    """Sum the last `months` by day, week or month. Part weeks and months are left out."""
    period, start, stop = _periods(sales, per, months)
    inside = (sales.day >= start) & (sales.day < stop)
    pair = sales.pair[inside]
    quantity = sales.quantity[inside]
    starts = run_starts(sort_key(pair, period[inside]))
    days = np.add.reduceat(quantity > 0, starts, dtype=np.int32)
    pair = pair[starts]
    quantity = np.add.reduceat(quantity, starts)
    order = order_within(pair, quantity)
    order = order[quantity[order] > 0]
    shape = len(sales.sites), len(sales.items)
    return PeriodSales(shape, pair[order], quantity[order], days[order], start, stop)


def _periods(sales: ItemSales, per: str, months: int) -> tuple[Ints, int, int]:
    """Each row's period; and the first day to rate, and the day after the last."""
    days = np.flatnonzero(np.bincount(sales.day))
    first = int(days[0])
    stop = int(days[-1]) + 1
    if per == "day":
        return sales.day, max(first, stop - round(months * _DAYS_IN_A_MONTH)), stop
    if per == "week":
        first_monday = first + (_MONDAY - first) % 7
        last_monday = stop - (stop - _MONDAY) % 7
        weeks = round(months * _DAYS_IN_A_MONTH / 7)
        return (sales.day - _MONDAY) // 7, max(first_monday, last_monday - 7 * weeks), last_monday
    if per == "month":
        stop_month = months_over(days)
        first_whole = month_of(first - _LATE_START_DAYS - 1) + 1
        # If the only finished month began late, it is rated all the same.
        earliest = min(first_whole, max(stop_month - 1, month_of(first)))
        start_month = max(earliest, stop_month - months)
        return month_of(sales.day), first_day(start_month), first_day(stop_month)
    raise MeshcastError(f'"{per}" is not a period; use one of {", ".join(PERIODS)}.')


def order_within(cells: Ints, values: Floats) -> Ints:
    """The order by cell and then value. One combined key is several times faster than two."""
    distinct = np.unique(values)
    return np.argsort(cells * len(distinct) + np.searchsorted(distinct, values), kind="stable")


def medians(cells: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    """A matrix of each cell's median, or NaN. `cells` are flat indices, in `order_within`."""
    starts = run_starts(cells)
    counts = np.diff(starts, append=len(cells))
    matrix = np.full(shape, np.nan)
    middle = values[starts + (counts - 1) // 2] + values[starts + counts // 2]
    matrix.flat[cells[starts]] = middle / 2
    return matrix
