"""Daily sales as one figure per pair and month, freed of all that would distort a blend."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.item_sales import (
    OFF_SALE_AFTER_DAYS,
    ItemSales,
    first_day,
    month_of,
    months_over,
)
from meshcast.models.monthly.events import Event, Pairs, factors, matching
from meshcast.models.monthly.trading import (
    CLOSED_AFTER_DAYS,
    Activity,
    open_days,
)

_RETURN_WITHIN_DAYS = 62
_LEAST_SHARE_OPEN = 0.25  # of a month, for it to say anything about demand
_SHORTEST_LAUNCH_DAYS = 7
_FEWEST_STEADY_DAYS = 3


class MonthlySales:
    """Months are columns, counted from `origin`, the first month with a sale."""

    def __init__(self, sales: ItemSales, events: Sequence[Event]) -> None:
        dates = np.flatnonzero(np.bincount(sales.day[sales.quantity > 0]))
        self.origin, self.last_day = month_of(dates[0]), int(dates[-1])
        if np.diff(month_of(dates)).all():  # totals by month, whatever day they are dated
            sales = replace(sales, day=first_day(month_of(sales.day)))
        sold = sales.where(sales.quantity > 0)
        self.months = month_of(self.last_day) + 1 - self.origin
        day_zero = first_day(self.origin)
        self._edges = edges = first_day(self.origin + np.arange(self.months + 1)) - day_zero
        day = sold.day - day_zero

        site_sold = _days_with_sales(len(sales.sites), sold.site, day, edges[-1])
        dates = np.flatnonzero(site_sold.any(axis=0))
        self.finished = months_over(dates + day_zero) - self.origin
        seen = edges[-1] if self.finished == self.months else dates[-1] + 1
        is_open = open_days(site_sold[:, :seen])
        self._open_before = np.pad(is_open.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        self._sites = Activity.of(site_sold, edges)
        silence = dates[-1] - self._sites.last[:, -1]
        self.closed_sites: Bools = ~is_open[:, -1] & (silence >= CLOSED_AFTER_DAYS)

        upcoming = day_zero + edges[self.finished]
        announced = [e for e in events if e.kind == "launch" and e.first >= upcoming]
        self.pairs, row = _pairs(sold, announced, ~self.closed_sites)
        self._activity = Activity(len(self.pairs.site), row, day, edges)
        item_sold = _days_with_sales(len(self.pairs.items), sold.item, day, edges[-1])
        self._items = Activity.of(item_sold, edges)

        self.sold = np.zeros((len(self.pairs.site), self.months))
        np.add.at(self.sold, (row, self._month(day)), sold.quantity)
        _take_off_returns(self.sold, sales, sold, row, self.origin)

        self._stops = np.minimum(edges[1:], seen)
        self.elapsed = float((seen - edges[-2]) / (edges[-1] - edges[-2]))  # of the last month
        self.ordinary = self.sold.copy()  # a full month without campaign or season
        for kind in {"campaign", "season"} & {event.kind for event in events}:
            spans = day_zero + edges[:-1], day_zero + self._stops
            self.ordinary /= factors(events, kind, self.pairs, *spans)
        self.launches = self._launches()
        self.launch_month, self.was_launched, self.known = self._scale_to_full_months()

    def off_sale(self, rows: Ints, month: int) -> Bools:
        """As of a month's end: the site has dropped the item, or the whole chain has."""
        site, item = self.pairs.site[rows], self.pairs.item[rows]
        items, today = np.arange(len(self.pairs.items)), int(self._sites.last[:, month].max())
        last = self._items.last[:, month]
        gone = self._items.stopped(items, month, today)
        gone |= (last >= 0) & (today - last >= OFF_SALE_AFTER_DAYS)
        # A site that is shut, or late with its data, has not dropped anything.
        ends = self._sites.last[site, month]
        gone = gone[item] & (ends > self._activity.last[rows, month])
        return np.asarray(gone | self._activity.stopped(rows, month, ends))

    def sold_since(self, month: int) -> Bools:
        """By pair, even if all of it was returned."""
        return np.asarray(self._activity.days[:, max(0, month) :].any(axis=1))

    def began_a_year_before(self, rows: Ints, month: int) -> Bools:
        """The chain sold the item twelve months earlier, and not in the month before that."""
        if not 13 <= month < self.months + 12:
            return np.zeros(len(rows), bool)
        sold = self._items.days[:, month - 13 : month - 11] > 0
        return np.asarray((sold[:, 1] & ~sold[:, 0])[self.pairs.item[rows]])

    def _month(self, day: Ints) -> Ints:
        return np.searchsorted(self._edges, day, "right") - 1

    def _share(self, site: Ints, month: Ints, since: Ints) -> Floats:
        """Of a month: the site's open days from `since` on."""
        days = self._open_before[site, self._stops[month]] - self._open_before[site, since]
        return np.asarray(days / np.diff(self._edges)[month])

    def _launches(self) -> tuple[Ints, Floats]:
        """Each new item's first month, and its mean per site and full month.

        Every site that was open is in the mean, whether it sold any or not.
        """
        month, item = self._month(self._items.first), self.pairs.item
        sold = np.bincount(item, self.ordinary[np.arange(len(item)), month[item]], len(month))
        new = np.flatnonzero((month > 0) & (month < self.finished))
        sites = np.arange(len(self.pairs.sites))[:, None]
        on_sale = self._share(sites, month[new], self._items.first[new]).sum(axis=0)
        return month[new], sold[new] / on_sale

    def _scale_to_full_months(self) -> tuple[Ints, Bools, Bools]:
        """Returns each pair's first month, whether that was a launch, and (site, month) known."""
        site, first = self.pairs.site, self._activity.first
        month, months = self._month(first), np.arange(self.months)
        share = self._share(np.arange(len(self.pairs.sites))[:, None], months, self._edges[:-1])
        known = share >= _LEAST_SHARE_OPEN * (self._stops - self._edges[:-1]) / np.diff(self._edges)
        rows = np.flatnonzero(first >= 0)
        at_first = self.ordinary[rows, month[rows]]
        self.ordinary /= np.where(known, share, 1)[site]
        self._stand_in(known)

        # A site's own launch day is not recorded. The chain's is, and beats the site's first sale.
        chain = self._items.first[self.pairs.item]
        with_chain = self._month(chain) == month
        launched = (first < 0) | (month > self._month(self._sites.first)[site])
        since = np.where(with_chain, chain, first)
        # In a site's first month, an item that was there all along may be slow to sell once.
        since = np.where(launched, since, self._edges[month])
        on_sale = self._share(site[rows], month[rows], since[rows])
        # One sale on the 31st is no pace. A few days count as they are if every one of them sold.
        length, days_sold = (
            np.diff(self._edges)[month[rows]],
            self._activity.days[rows, month[rows]],
        )
        steady = (days_sold >= _FEWEST_STEADY_DAYS) & (days_sold >= np.round(on_sale * length))
        least = np.where(steady, days_sold, _SHORTEST_LAUNCH_DAYS) / length
        self.ordinary[rows, month[rows]] = at_first / np.maximum(on_sale, least)
        return month, launched, known

    def _stand_in(self, known: Bools) -> None:
        """A month in which a site was all but shut repeats the one before it."""
        for month in range(1, self.months):
            rows = np.flatnonzero(~known[self.pairs.site, month])
            self.ordinary[rows, month] = self.ordinary[rows, month - 1]


def _days_with_sales(count: int, unit: Ints, day: Ints, days: int) -> Bools:
    sold = np.zeros((count, days), bool)
    sold[unit, day] = True
    return sold


def _pairs(sold: ItemSales, launches: Sequence[Event], trading: Bools) -> tuple[Pairs, Ints]:
    """Those with sales, then those that are yet to be launched; and the pair of each sale."""
    is_first = np.diff(sold.pair, prepend=-1) > 0
    site, item = np.divmod(sold.pair[is_first], len(sold.items))
    named = [event.item for event in launches if "*" not in event.item]
    items = sold.items.append(sold.items[:0].union(named).difference(sold.items))
    new = np.zeros((len(sold.sites), len(items)), bool)
    for event in launches:
        new[np.ix_(matching(sold.sites, event.site) & trading, matching(items, event.item))] = True
    new[site, item] = False
    site, item = np.concatenate([(site, item), np.nonzero(new)], axis=1)
    return Pairs(sold.sites, items, site, item), is_first.cumsum() - 1


def _take_off_returns(
    months: Floats, sales: ItemSales, sold: ItemSales, row: Ints, origin: int
) -> None:
    """A return undoes the latest day that sold as many, which may lie in an earlier month.

    Without such a day it comes off its own month, unless it is more than that month sold.
    """
    returns = sales.where(sales.quantity < 0)
    latest = np.searchsorted((sold.pair << 16) + sold.day, (returns.pair << 16) + returns.day) - 1
    day, undone = returns.day.copy(), np.zeros(len(latest), bool)
    looking, sale = np.arange(len(latest)), latest
    while len(looking):
        near = (sale >= 0) & (sold.pair[sale] == returns.pair[looking])
        near &= returns.day[looking] - sold.day[sale] <= _RETURN_WITHIN_DAYS
        found = near & (sold.quantity[sale] >= -returns.quantity[looking])
        day[looking[found]], undone[looking[found]] = sold.day[sale[found]], True
        looking, sale = looking[near & ~found], sale[near & ~found] - 1
    any_sale = np.searchsorted(sold.pair, returns.pair).clip(max=len(row) - 1)
    month = month_of(day) - origin
    valid = (sold.pair[any_sale] == returns.pair) & (month >= 0) & (month < months.shape[1])
    rows, month, quantity = row[any_sale[valid]], month[valid], returns.quantity[valid]
    np.add.at(months, (rows, month), quantity * (months[rows, month] >= -quantity))
    np.maximum(months, 0, out=months)
