"""The baseline of any hour of sales: its usual level, spread and opening."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.features.calendar import Calendar, hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.grid import CachedGrid
from meshcast.features.panel.day_levels import DayLevel, day_levels
from meshcast.features.panel.priors import Priors, SiteProfiles, profile_rows
from meshcast.features.panel.reported import TRADING_HOURS, USUAL_DAYS, ReportedSales
from meshcast.features.panel.usual import DAILY_DAYS, usual_level
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.opening import closed_hours

ENOUGH_DAYS = 4  # with fewer days of history, the usual level is blended with the stored profile
_ALWAYS_SELLS_MIN_DAYS = 7  # the days of history needed to say that an hour never has zero sales
_OFTEN_ZERO_SHARE = 0.1  # of days; as much as lies below an 80% range
_REGULAR_SALE_SHARE = 0.75  # an hour with a sale on this share of days sells regularly
_SMALL_SALE_QUANTILE = 0.1  # of the hours with a sale
# The parts of a row of `Sales._four_weeks`.
_MEAN_LEVEL = 0
_SOLD_EVERY_WEEK = 1
_SMALL_SALE = 2


class BaselineField(IntEnum):
    """What is known about an hour in advance. Amounts are in sales units; flags are 1 or 0."""

    USUAL = 0  # the usual level
    DAILY = 1  # its daily estimate; see `usual_level`
    MEAN = 2  # of the same weekday and hour in the last eight weeks
    STD = 3  # of the same
    LEVEL = 4  # the site's mean over all hours of the last four weeks
    DAYS = 5  # how many days of the last four weeks have a value for this hour
    ALWAYS_SELLS = 6  # flag: none of those values is zero
    NEVER_OPEN = 7  # flag: the site seems to be closed at this hour of the week
    BORROWED = 8  # flag: the usual level comes from other sites
    SMALLEST = 9  # the smallest positive value of those days, if the hour often sells nothing


@dataclass(frozen=True)
class RecentSales:
    """Sales without hindsight, beside their usual level. Each is (*hours.shape, site).

    All are missing if the actual is unknown or the site has no usual level of its own.
    """

    actual: Floats
    usual: Floats
    # For the features of other sites. It is also missing at a zero in an hour that always sells,
    # because that points to an outage at this site and says nothing about demand nearby.
    usual_for_neighbours: Floats
    # The number of receipts times their usual size, which is free of the chance in how much each
    # customer spends. It is also missing without receipts.
    by_count: Floats


class Sales(ReportedSales):
    """The POS feed in a panel, with the baselines that are derived from it."""

    def __init__(
        self,
        calendar: Calendar,
        places: Neighbourhoods,
        delay_minutes: int,
        history_days: int,
        span_hours: int,
        *,
        removes_one_offs: bool,
    ) -> None:
        super().__init__(
            calendar,
            places.sites.index,
            delay_minutes,
            history_days,
            span_hours,
            removes_one_offs=removes_one_offs,
        )
        site_count = len(self.sites)
        capacity = self.reported.capacity
        recent_capacity = self._recent_capacity
        self._four_weeks = CachedGrid(self._compute_four_weeks, capacity // 24 + 2, 3, site_count)
        self._baseline = CachedGrid(
            self._compute_baseline, recent_capacity, len(BaselineField), site_count
        )
        self._four_week_means = CachedGrid(
            self._compute_four_week_means, span_hours // 24 + 3, 24, site_count
        )
        self._day_levels = CachedGrid(
            self._compute_day_levels, span_hours // 24 + 3, len(DayLevel), 24, site_count
        )
        self._recent = CachedGrid(self._compute_recent, recent_capacity, 4, site_count)
        self.on_change.append(self._forget_baselines)
        self._stated_closed = closed_hours(places.sites)  # (hour of the week, site)
        self._places = places
        self._priors: Priors | None = None

    def set_fallback_profiles(self, profiles: SiteProfiles | None) -> None:
        """From now on, fill in the usual level where a site has too little recent history."""
        self._priors = Priors(self._places, profiles)
        self._baseline.forget_from(0)
        self._recent.forget_from(0)

    def expected(self, hours: Ints, field: BaselineField) -> Floats:
        """One field of the baseline, (*hours.shape, site)."""
        return self._baseline.part(hours, field)

    def recent(self, hours: Ints) -> RecentSales:
        """Sales as they looked when each hour had just been reported."""
        return RecentSales(*(self._recent.part(hours, index) for index in range(4)))

    def four_week_mean(self, hours: Ints) -> tuple[Floats, Floats]:
        """The mean of the same weekday and hour, and the highest of its date, each (hour, site)."""
        days, hour_of_day = np.divmod(self.calendar.clock.wall(hours), 24)
        days, inverse = np.unique(days, return_inverse=True)
        means = self._four_week_means.take(days)
        return means[inverse, hour_of_day], np.fmax.reduce(means, axis=1)[inverse]

    def small_sale(self, hours: Ints) -> Floats:
        """What the site takes in an hour with very few customers, (hour, site)."""
        return self._four_weeks.part(hours // 24, _SMALL_SALE)

    def day_levels(self, hours: Ints) -> Floats:
        """(`DayLevel`, hour, site)."""
        days, hour_of_day = np.divmod(self.calendar.clock.wall(hours), 24)
        days, inverse = np.unique(days, return_inverse=True)
        return self._day_levels.take(days)[inverse, :, hour_of_day].swapaxes(0, 1)

    def stated_closed(self, hours: Ints) -> Bools:
        """Closed according to the opening hours in `sites`, (hour, site)."""
        return self._stated_closed[hour_of_week(self.calendar.clock.wall(hours))]

    def closed(self, hours: Ints, last_known: Ints) -> Bools:
        """Closed according to the stated hours or to past sales, (hour, site).

        Past sales are ignored if the site sold in `last_known` (hour,) although it is normally
        closed then, since it is evidently keeping other hours today.
        """
        normally_closed = self.expected(last_known, BaselineField.NEVER_OPEN) > 0
        unusually_open = normally_closed & (self.reported.take(last_known) > 0)
        inferred = (self.expected(hours, BaselineField.NEVER_OPEN) > 0) & ~unusually_open
        return self.stated_closed(hours) | inferred

    def _forget_baselines(self, first_hour: int) -> None:
        """Drop the cached rows that depend on the sales from an hour on."""
        first_unsettled = first_hour - TRADING_HOURS
        self._recent.forget_from(first_hour)
        self._four_weeks.forget_from(ceil_div(first_unsettled, 24) + self.gap_days)
        self._four_week_means.forget_from(first_unsettled // 24 + 6)  # a week, less the time zone
        first_date = int(self.calendar.clock.wall(np.array(first_unsettled))) // 24
        self._day_levels.forget_from(first_date + self.gap_days + 1)
        self._baseline.forget_from(first_unsettled + 24 * self.gap_days - 1)  # -1: a clock change

    def _compute_day_levels(self, days: Ints) -> Floats:
        """(local date, `DayLevel`, hour of the day, site)."""
        days_back = self.days_back + 1  # whole days are read, and the newest is not settled yet
        dates = np.arange(days.max() - days_back[0], days.min() - days_back[-1] - 1, -1)
        sales = self.settled.take(  # (date, hour of the day, site), the newest date first
            self.calendar.clock.from_wall(24 * dates[:, None] + np.arange(24))
        )
        return np.stack(
            [
                day_levels(sales[days.max() - day :][:USUAL_DAYS], self.calendar, day, days_back)
                for day in days.tolist()
            ]
        )

    def _compute_four_week_means(self, days: Ints) -> Floats:
        """(local date, hour of the day, site): the mean of the same weekday in four weeks."""
        clock = self.calendar.clock
        # Whole days are read, so the newest one that a baseline may use is not settled yet.
        weeks_back = ceil_div(self.gap_days + 1, 7) + np.arange(4)
        local_hours = 24 * (days[:, None] - 7 * weeks_back[:, None, None]) + np.arange(24)
        earlier = clock.from_wall(local_hours)  # (week, day, hour)
        # A day's closure that was reported as zeros counts, as it would for whoever rosters by it.
        sales = np.where(self.reported.take(earlier) == 0, 0, self.settled.take(earlier))
        return nanstats.mean(sales)

    def _by_count(self, hours: Ints) -> Floats:
        """The receipts of each hour, at that hour's mean size in four weeks, (hour, site)."""
        if self.receipts.has_none.all():
            return np.full((len(hours), len(self.sites)), nanstats.MISSING)
        earlier = self.calendar.clock.days_before(hours, self.days_back[:DAILY_DAYS])
        sales = self.settled.take(earlier)
        counts = self.receipts.counts.take(earlier)
        size = nanstats.divide(
            nanstats.mean(nanstats.where_known(sales, counts)),
            nanstats.mean(nanstats.where_known(counts, sales)),
        )
        return self.receipts.counts.take(hours) * size

    def _compute_recent(self, hours: Ints) -> Floats:
        """(hour, field of `RecentSales`, site)."""
        sales = self._without_one_offs(self._with_zeros(hours, hindsight_hours=0), hours)
        always_sells = self.expected(hours, BaselineField.ALWAYS_SELLS) > 0
        usual = self.expected(hours, BaselineField.USUAL)
        usual = np.where(self.expected(hours, BaselineField.BORROWED) > 0, nanstats.MISSING, usual)
        usual_for_neighbours = np.where((sales == 0) & always_sells, nanstats.MISSING, usual)
        parts = np.stack([sales, usual, usual_for_neighbours, self._by_count(hours)], axis=1)
        return np.where(np.isnan(sales + usual)[:, None], nanstats.MISSING, parts)

    def _compute_four_weeks(self, days: Ints) -> Floats:
        """(day, 3, site): over four weeks, the mean hour, whether each week sold, a small sale.

        A day here is a clock hour divided by 24, and not a local date.
        """
        hours = 24 * (days - self.gap_days) - np.arange(24 * DAILY_DAYS)[:, None]
        sales = self.settled.take(hours)
        sold_by_week = (sales > 0).reshape(4, 168, *sales.shape[1:]).any(axis=1)
        small = nanstats.quantile(
            np.where(sales > 0, sales, nanstats.MISSING), _SMALL_SALE_QUANTILE
        )
        parts = nanstats.mean(sales), sold_by_week.all(axis=0), small
        return np.stack(parts, axis=1, dtype=np.float32)

    def _compute_baseline(self, hours: Ints) -> Floats:
        """(hour, `BaselineField`, site)."""
        earlier = self.calendar.clock.days_before(hours, self.days_back)
        days = self.settled.take(earlier[:DAILY_DAYS])  # (day, hour, site)
        weeks = self.settled.take(earlier[self.days_back % 7 == 0])  # (week, hour, site)
        own = usual_level(self.settled, self.calendar, hours, self.days_back)
        day_count = nanstats.count(days)
        own_level = self._four_weeks.part(hours // 24, _MEAN_LEVEL)
        usual, level, borrowed = self._fill_from_priors(hours, own.value, own_level, day_count)
        # An hour without sales shows a closure only if the site sold at other times in each week.
        sold_every_week = self._four_weeks.part(hours // 24, _SOLD_EVERY_WEEK) > 0
        zeros = (days == 0).sum(axis=0)
        has_zero = zeros > 0
        smallest = np.fmin.reduce(np.where(days > 0, days, nanstats.MISSING), axis=0)
        often_zero = zeros >= _OFTEN_ZERO_SHARE * day_count
        values = {
            BaselineField.USUAL: usual,
            BaselineField.DAILY: own.daily,
            BaselineField.MEAN: nanstats.mean(weeks),
            BaselineField.STD: nanstats.std(weeks),
            BaselineField.LEVEL: level,
            BaselineField.DAYS: day_count,
            BaselineField.ALWAYS_SELLS: (day_count >= _ALWAYS_SELLS_MIN_DAYS) & ~has_zero,
            BaselineField.NEVER_OPEN: self._never_open(days > 0) & sold_every_week,
            BaselineField.BORROWED: borrowed,
            BaselineField.SMALLEST: np.where(often_zero, smallest, nanstats.MISSING),
        }
        return np.stack([values[field] for field in BaselineField], axis=1, dtype=np.float32)

    def _fill_from_priors(
        self, hours: Ints, usual: Floats, level: Floats, day_count: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """`usual` and `level` with gaps filled, and where `usual` came from other sites."""
        if self._priors is None:
            return usual, level, np.zeros(usual.shape, bool)
        local_hours = self.calendar.clock.wall(hours)
        rows = profile_rows(local_hours, self.calendar.is_holiday(local_hours // 24))
        weight = np.minimum(day_count / ENOUGH_DAYS, 1)
        usual, level = self._priors.fill_from_own_profile(usual, level, weight, rows)
        borrowed = np.isnan(usual)
        if borrowed.any() or np.isnan(level).any():
            usual, level = self._priors.fill_from_other_sites(usual, level, rows)
        return usual, level, borrowed

    def _never_open(self, sold: Bools) -> Bools:
        """No sale at this hour of the week for four weeks. From (day, hour, site) to (hour, site).

        At a slow site that could be chance. So it counts only if, on the other weekdays, this hour
        either never sells or sells regularly.
        """
        same_weekday = self.days_back[:DAILY_DAYS] % 7 == 0
        share_of_other_days = sold[~same_weekday].mean(axis=0)
        not_chance = (share_of_other_days == 0) | (share_of_other_days >= _REGULAR_SALE_SHARE)
        return np.asarray(~sold[same_weekday].any(axis=0) & not_chance)
