"""Daily sales summed by month for each pair (a site and an item), and adjusted for the blend.

Returns, campaigns, seasons, closures and part months would all distort an average of past months,
so they are taken out here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.item_sales import (
    OFF_SALE_AFTER_DAYS,
    ItemSales,
    first_day,
    month_of,
    months_over,
    sort_key,
)
from meshcast.models.monthly.events import FACTOR_KINDS, Event, Pairs, factors, matching
from meshcast.models.monthly.trading import CLOSED_AFTER_DAYS, Activity, open_days

_RETURN_WITHIN_DAYS = 62  # two long months: how far back a return looks for its sale
_LEAST_SHARE_OPEN = 0.25  # a month in which a site was open less says too little about demand
# A launch month with fewer days on sale is scaled as if it had this many, so that one sale on the
# 31st is not multiplied by 31.
_SHORTEST_LAUNCH_DAYS = 7
_FEWEST_STEADY_DAYS = 3  # unless it had at least this many days, each with a sale


class MonthlySales:
    """Each pair's quantities by month, as sold and as adjusted, and when it was on sale.

    Months count from `origin`, and days from its first day, unless a comment says otherwise.
    """

    origin: int  # the first month with a sale, counted from 1970
    last_day: int  # the last day with a sale, counted from 1970
    months: int  # how many there are, up to that of `last_day`
    finished: int  # how many of them are over: all, or all but the last
    elapsed: float  # the share of the last month that the data covers
    pairs: Pairs  # those with sales, then those that are announced
    closed_sites: Bools  # (site,): closed at the end of the data
    sold: Floats  # (pair, month): net quantities
    adjusted: Floats  # (pair, month): for a full month, without campaign or season
    usable: Bools  # (site, month): open for long enough to show demand
    first_month: Ints  # (pair,): the month of its first sale, or -1
    was_launched: Bools  # (pair,): it was not yet on sale in its site's first month
    launches: tuple[Ints, Floats]  # (new item,): its first month, and that month's mean per site

    def __init__(self, sales: ItemSales, events: Sequence[Event]) -> None:
        days_with_sales = np.flatnonzero(np.bincount(sales.day[sales.quantity > 0]))
        self._set_months(days_with_sales)
        sales = _with_monthly_totals_on_the_first(sales, days_with_sales)
        purchases = sales.where(sales.quantity > 0)
        days = purchases.day - self._day_zero

        self._find_open_days(purchases, days)
        self.pairs, rows = _pairs(purchases, self._announced(events), ~self.closed_sites)
        self._record_activity(purchases, rows, days)

        self.sold = self._sum_by_month(purchases, rows, days)
        _subtract_returns(self.sold, sales, purchases, rows, self.origin)
        self.adjusted = self._without_campaigns_and_seasons(events)
        self.launches = self._measure_launches()  # before scaling, since it does its own
        self._scale_to_full_months()

    def off_sale(self, rows: Ints, month: int) -> Bools:
        """For each pair in `rows`: whether its site or the chain had dropped it by month's end."""
        site = self.pairs.site[rows]
        item = self.pairs.item[rows]
        today = int(self._site_activity.last[:, month].max())
        item_last = self._item_activity.last[:, month]
        item_dropped = self._item_activity.stopped(np.arange(len(self.pairs.items)), month, today)
        item_dropped |= (item_last >= 0) & (today - item_last >= OFF_SALE_AFTER_DAYS)
        # A site that is closed, or late with its data, has not dropped anything.
        site_last = self._site_activity.last[site, month]
        traded_since = site_last > self._pair_activity.last[rows, month]
        pair_dropped = self._pair_activity.stopped(rows, month, site_last)
        return np.asarray((item_dropped[item] & traded_since) | pair_dropped)

    def sold_since(self, month: int) -> Bools:
        """(pair,): whether it had a sale in `month` or later, even if all was returned."""
        return np.asarray(self._pair_activity.days[:, max(0, month) :].any(axis=1))

    def began_a_year_before(self, rows: Ints, month: int) -> Bools:
        """For each pair in `rows`: the chain sold its item 12 months earlier, but not 13."""
        year_before = month - 12
        if not 1 <= year_before < self.months:
            return np.zeros(len(rows), bool)
        days_sold = self._item_activity.days
        began = (days_sold[:, year_before] > 0) & (days_sold[:, year_before - 1] == 0)
        return np.asarray(began[self.pairs.item[rows]])

    def _set_months(self, days_with_sales: Ints) -> None:
        """Lay out the months that cover these days, which count from 1970."""
        self.origin = month_of(days_with_sales[0])
        self.last_day = int(days_with_sales[-1])
        self.months = month_of(self.last_day) + 1 - self.origin
        self._day_zero = first_day(self.origin)
        # The first day of each month, and of the month after the last.
        self._edges = first_day(self.origin + np.arange(self.months + 1)) - self._day_zero

    def _find_open_days(self, purchases: ItemSales, days: Ints) -> None:
        """Find how far the data reaches, and on which of its days each site was open."""
        edges = self._edges
        site_sold = _days_with_sales(len(purchases.sites), purchases.site, days, edges[-1])
        chain_days = np.flatnonzero(site_sold.any(axis=0))
        self.finished = months_over(chain_days + self._day_zero) - self.origin
        data_end = edges[-1] if self.finished == self.months else chain_days[-1] + 1
        self._month_stops = np.minimum(edges[1:], data_end)  # the day after each month's data
        self.elapsed = float((data_end - edges[-2]) / (edges[-1] - edges[-2]))

        is_open = open_days(site_sold[:, :data_end])
        # (site, day): the number of open days before that day
        self._open_before = np.pad(is_open.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        self._site_activity = Activity.of(site_sold, edges)
        days_since_sale = chain_days[-1] - self._site_activity.last[:, -1]
        self.closed_sites = ~is_open[:, -1] & (days_since_sale >= CLOSED_AFTER_DAYS)

    def _announced(self, events: Sequence[Event]) -> list[Event]:
        """The launches after the last finished month."""
        upcoming = self._day_zero + self._edges[self.finished]
        return [event for event in events if event.kind == "launch" and event.first >= upcoming]

    def _record_activity(self, purchases: ItemSales, rows: Ints, days: Ints) -> None:
        """Record when each pair sold, and when each item sold anywhere in the chain."""
        self._pair_activity = Activity(len(self.pairs.site), rows, days, self._edges)
        item_sold = _days_with_sales(len(self.pairs.items), purchases.item, days, self._edges[-1])
        self._item_activity = Activity.of(item_sold, self._edges)
        self.first_month = self._month(self._pair_activity.first)
        site_first_month = self._month(self._site_activity.first)[self.pairs.site]
        self.was_launched = (self._pair_activity.first < 0) | (self.first_month > site_first_month)

    def _sum_by_month(self, purchases: ItemSales, rows: Ints, days: Ints) -> Floats:
        sums = np.zeros((len(self.pairs.site), self.months))
        np.add.at(sums, (rows, self._month(days)), purchases.quantity)
        return sums

    def _without_campaigns_and_seasons(self, events: Sequence[Event]) -> Floats:
        starts = self._day_zero + self._edges[:-1]
        stops = self._day_zero + self._month_stops
        adjusted = self.sold.copy()
        for kind in FACTOR_KINDS:
            if any(event.kind == kind for event in events):
                adjusted /= factors(events, kind, self.pairs, starts, stops)
        return adjusted

    def _measure_launches(self) -> tuple[Ints, Floats]:
        """Each new item's first month, and its mean per site, scaled to a full month.

        Every site that was open is in the mean, whether it sold the item or not.
        """
        launch_day = self._item_activity.first
        month = self._month(launch_day)
        item = self.pairs.item
        sold = np.bincount(item, self.adjusted[np.arange(len(item)), month[item]], len(month))
        new = np.flatnonzero((month > 0) & (month < self.finished))
        sites = np.arange(len(self.pairs.sites))[:, None]
        site_months = self._share_open(sites, month[new], launch_day[new]).sum(axis=0)
        return month[new], sold[new] / site_months

    def _scale_to_full_months(self) -> None:
        """Divide `adjusted` by the share of each month for which the pair was on sale."""
        sites = np.arange(len(self.pairs.sites))[:, None]
        starts = self._edges[:-1]
        share_open = self._share_open(sites, np.arange(self.months), starts)
        needed = _LEAST_SHARE_OPEN * (self._month_stops - starts) / np.diff(self._edges)
        self.usable = share_open >= needed

        rows = np.flatnonzero(self._pair_activity.first >= 0)
        first_months = self.adjusted[rows, self.first_month[rows]] / self._first_month_share(rows)
        self.adjusted /= np.where(self.usable, share_open, 1)[self.pairs.site]
        self._fill_unusable_months()
        self.adjusted[rows, self.first_month[rows]] = first_months

    def _first_month_share(self, rows: Ints) -> Floats:
        """For each pair in `rows`: the share of its first month that counts as on sale."""
        month = self.first_month[rows]
        # A site's own launch day is not recorded. The chain's first sale is nearer to it than
        # the site's first sale, if both are in the same month.
        chain_first = self._item_activity.first[self.pairs.item[rows]]
        own_first = self._pair_activity.first[rows]
        since = np.where(self._month(chain_first) == month, chain_first, own_first)
        # An item that sold in its site's first month is taken to have been on sale all month.
        since = np.where(self.was_launched[rows], since, self._edges[month])
        on_sale = self._share_open(self.pairs.site[rows], month, since)

        length = np.diff(self._edges)[month]
        days_sold = self._pair_activity.days[rows, month]
        steady = (days_sold >= _FEWEST_STEADY_DAYS) & (days_sold >= np.round(on_sale * length))
        least = np.where(steady, days_sold, _SHORTEST_LAUNCH_DAYS) / length
        return np.asarray(np.maximum(on_sale, least))

    def _fill_unusable_months(self) -> None:
        """A month in which a site was mostly closed repeats the month before it."""
        for month in range(1, self.months):
            rows = np.flatnonzero(~self.usable[self.pairs.site, month])
            self.adjusted[rows, month] = self.adjusted[rows, month - 1]

    def _month(self, day: Ints) -> Ints:
        return np.searchsorted(self._edges, day, "right") - 1

    def _share_open(self, site: Ints, month: Ints, since: Ints) -> Floats:
        """The site's open days in a month from day `since` on, over the month's length."""
        days = self._open_before[site, self._month_stops[month]] - self._open_before[site, since]
        return np.asarray(days / np.diff(self._edges)[month])


def _with_monthly_totals_on_the_first(sales: ItemSales, days_with_sales: Ints) -> ItemSales:
    """Data with one date a month are monthly totals, whichever day they are dated."""
    if np.diff(month_of(days_with_sales)).all():
        return replace(sales, day=first_day(month_of(sales.day)))
    return sales


def _days_with_sales(units: int, unit: Ints, day: Ints, days: int) -> Bools:
    """(unit, day), from the unit (a site or an item) and the day of each sale."""
    sold = np.zeros((units, days), bool)
    sold[unit, day] = True
    return sold


def _pairs(purchases: ItemSales, launches: Sequence[Event], trading: Bools) -> tuple[Pairs, Ints]:
    """The pairs with sales, then those announced at `trading` sites; and each purchase's pair."""
    sites = purchases.sites
    is_first = np.diff(purchases.pair, prepend=-1) > 0
    site, item = np.divmod(purchases.pair[is_first], len(purchases.items))
    named = [event.item for event in launches if "*" not in event.item]
    never_sold = purchases.items[:0].union(named).difference(purchases.items)
    items = purchases.items.append(never_sold)
    new = np.zeros((len(sites), len(items)), bool)
    for event in launches:
        new[np.ix_(matching(sites, event.site) & trading, matching(items, event.item))] = True
    new[site, item] = False
    site, item = np.concatenate([(site, item), np.nonzero(new)], axis=1)
    return Pairs(sites, items, site, item), is_first.cumsum() - 1


def _subtract_returns(
    sums: Floats, sales: ItemSales, purchases: ItemSales, rows: Ints, origin: int
) -> None:
    """Take the returns in `sales` off the (pair, month) `sums`, in place.

    `rows` has the pair of each purchase. Returns whose sale is not found come off their own month,
    unless together they would leave nothing of it: they must then be of other months' sales.
    """
    returns = sales.where(sales.quantity < 0)
    undone = _purchases_undone(returns, purchases)
    is_matched = undone >= 0
    month = month_of(np.where(is_matched, purchases.day[undone], returns.day)) - origin
    purchase = np.searchsorted(purchases.pair, returns.pair).clip(max=len(rows) - 1)
    valid = (purchases.pair[purchase] == returns.pair) & (month >= 0) & (month < sums.shape[1])
    cell = rows[purchase] * sums.shape[1] + month  # in `sums.flat`

    def totals(chosen: Bools) -> tuple[Ints, Floats]:
        cells, which = np.unique(cell[chosen], return_inverse=True)
        return cells, np.bincount(which, -returns.quantity[chosen]).astype(float)

    cells, returned = totals(valid & is_matched)
    sums.flat[cells] = np.maximum(sums.flat[cells] - returned, 0)
    cells, returned = totals(valid & ~is_matched)
    sold = sums.flat[cells]
    leaves_some = (returned < sold) & ~np.isclose(returned, sold)
    sums.flat[cells] = np.where(leaves_some, sold - returned, sold)


def _purchases_undone(returns: ItemSales, purchases: ItemSales) -> Ints:
    """For each return: its pair's latest recent purchase with as many not yet returned, or -1."""
    undone = np.full(len(returns.day), -1)
    left = purchases.quantity.copy()
    purchase_keys = sort_key(purchases.pair, purchases.day)
    # All unmatched returns step back together, one purchase at a time.
    unmatched = np.arange(len(undone))
    purchase = np.searchsorted(purchase_keys, sort_key(returns.pair, returns.day)) - 1
    while len(unmatched):
        in_reach = (purchase >= 0) & (purchases.pair[purchase] == returns.pair[unmatched])
        in_reach &= returns.day[unmatched] - purchases.day[purchase] <= _RETURN_WITHIN_DAYS
        unmatched = unmatched[in_reach]
        purchase = purchase[in_reach]
        # Of the returns that have come to one purchase, the earliest tries it and the others wait.
        has_turn = ~pd.Index(purchase).duplicated()
        matched = has_turn & (left[purchase] >= -returns.quantity[unmatched])
        undone[unmatched[matched]] = purchase[matched]
        left[purchase[matched]] += returns.quantity[unmatched[matched]]
        unmatched = unmatched[~matched]
        purchase = (purchase - has_turn)[~matched]
    return undone
