"""Hourly sales per site, and what they say of any hour: its usual level, spread and opening."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar, hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.panel.priors import Priors, SiteProfiles, profile_rows
from meshcast.features.panel.usual import DAILY_DAYS, usual_level
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.opening import closed_hours

USUAL_DAYS = 56
RECENT_HOURS = 72  # features look this far back from the last known hour
TRADING_HOURS = 10  # an hour this close to a sale is part of a trading day
# An hour is settled this long before the same hour of the next day is first forecast: its own
# length, the longest lead, a clock change, the hour after the target, and TRADING_HOURS.
SETTLING_HOURS = 6 + TRADING_HOURS
ENOUGH_DAYS = 4


class BaselineField(IntEnum):
    """What is known of an hour in advance."""

    USUAL = 0
    DAILY = 1  # see `Usual`
    MEAN = 2  # of the same weekday and hour in the last eight weeks
    STD = 3
    LEVEL = 4  # the site's mean over all hours of the last four weeks
    DAYS = 5  # how many of the last four weeks' days have a value for this hour
    ALWAYS_SELLS = 6
    NEVER_OPEN = 7
    BORROWED = 8  # the usual level is that of other sites


@dataclass(frozen=True)
class Known:
    """Sales as they look while fresh, beside what was expected of them. Missing in step."""

    actual: Floats
    usual: Floats
    # Also missing at a zero in an hour that always sells: the site is down, not the street.
    lendable_usual: Floats


class Sales:
    def __init__(
        self, calendar: Calendar, places: Neighbourhoods, delay_minutes: int, days: int, span: int
    ) -> None:
        """Keep `days` of history behind any of `span` consecutive hours."""
        self.calendar = calendar
        self.delay_minutes = delay_minutes
        self.sites = places.sites.index
        self.gap_days = -(-(delay_minutes + SETTLING_HOURS * 60) // 1440)
        self.days_back = np.arange(self.gap_days, self.gap_days + USUAL_DAYS)
        recent = RECENT_HOURS + 24 * (self.gap_days + 1)
        self.lookback_hours = recent + 24 * (self.gap_days + days + 2)
        width, long = len(self.sites), self.lookback_hours + span
        self.reported = Grid(long, width)
        self.from_receipts = Grid(long, width)
        self.settled = CachedGrid(self._settle, long, width)
        self._months = CachedGrid(self._last_four_weeks, long // 24 + 2, 2, width)
        self._expected = CachedGrid(self._expect, recent + span, len(BaselineField), width)
        self._fresh = CachedGrid(self._as_first_seen, recent + span, 3, width)
        self._stated_closed = closed_hours(places.sites)
        self._places = places
        self._priors: Priors | None = None

    def add(self, hourly: pd.DataFrame) -> None:
        """Take `time, site, amount, from_receipts`: whole totals, replacing earlier ones."""
        columns = self.sites.get_indexer(pd.Index(hourly["site"]))
        ours = columns >= 0
        if not ours.any():
            return
        hours = hours_of("pos", hourly["time"], self.calendar.clock)[ours]
        # An hour in which refunds outweighed sales had no demand, not a negative one.
        amounts = np.maximum(hourly["amount"].to_numpy(np.float32)[ours], 0)
        self.reported.put(hours, columns[ours], amounts)
        receipts = hourly["from_receipts"].to_numpy(np.float32)[ours]
        self.from_receipts.put(hours, columns[ours], receipts)
        first = int(hours.min())
        self._fresh.forget_from(first)
        self.settled.forget_from(first - TRADING_HOURS)
        self._months.forget_from((first - TRADING_HOURS) // 24 + self.gap_days)
        self._expected.forget_from(first - TRADING_HOURS + 24 * self.gap_days - 1)

    def fall_back_on(self, profiles: SiteProfiles | None) -> None:
        """From now on, fill in the usual level where a site's own recent history is too thin."""
        self._priors = Priors(self._places, profiles)
        self._expected.forget_from(0)
        self._fresh.forget_from(0)

    def last_due(self, issued: Ints) -> Ints:
        """The newest hour whose total should have arrived."""
        return (issued - self.delay_minutes) // 60 - 1

    def expected(self, hours: Ints, what: BaselineField) -> Floats:
        return self._expected.part(hours, what)

    def known(self, hours: Ints) -> Known:
        return Known(*(self._fresh.part(hours, index) for index in range(3)))

    def stated_closed(self, hours: Ints) -> Bools:
        return self._stated_closed[hour_of_week(self.calendar.clock.wall(hours))]

    def closed(self, hours: Ints, last_known: Ints) -> Bools:
        """By the stated hours, or by habit unless the site is trading against its habit today."""
        unusually_open = (self.expected(last_known, BaselineField.NEVER_OPEN) > 0) & (
            self.reported.take(last_known) > 0
        )
        by_habit = (self.expected(hours, BaselineField.NEVER_OPEN) > 0) & ~unusually_open
        return self.stated_closed(hours) | by_habit

    def _settle(self, hours: Ints) -> Floats:
        """Sales with hindsight: zero in a trading day's empty hours, missing on a closed day."""
        sales = self.reported.take(hours)
        trading = _any_within(self.reported, hours, TRADING_HOURS, TRADING_HOURS)
        receipts = _any_within(self.from_receipts, hours, TRADING_HOURS, TRADING_HOURS)
        sales = np.where(receipts, nanstats.zero_filled(sales), sales)
        return np.where(trading, sales, nanstats.MISSING)

    def _as_first_seen(self, hours: Ints) -> Floats:
        """Without hindsight. No receipt in an hour that always has some is a silent till."""
        sales = self.reported.take(hours)
        always_sells = self.expected(hours, BaselineField.ALWAYS_SELLS) > 0
        quiet = _any_within(self.from_receipts, hours, TRADING_HOURS, 0) & ~always_sells
        sales = np.where(quiet, nanstats.zero_filled(sales), sales)
        usual = self.expected(hours, BaselineField.USUAL)
        usual = np.where(self.expected(hours, BaselineField.BORROWED) > 0, nanstats.MISSING, usual)
        lendable = np.where((sales == 0) & always_sells, nanstats.MISSING, usual)
        parts = np.stack([sales, usual, lendable], axis=1)
        return np.where(np.isnan(sales + usual)[:, None], nanstats.MISSING, parts)

    def _last_four_weeks(self, days: Ints) -> Floats:
        """Per day: mean hourly sales, and whether each of the weeks had any."""
        hours = 24 * (days - self.gap_days) - np.arange(24 * DAILY_DAYS)[:, None]
        sales = self.settled.take(hours)
        every_week = (sales > 0).reshape(4, 168, *sales.shape[1:]).any(axis=1).all(axis=0)
        return np.stack([nanstats.mean(sales), every_week], axis=1, dtype=np.float32)

    def _expect(self, hours: Ints) -> Floats:
        earlier = self.calendar.clock.days_before(hours, self.days_back)
        days = self.settled.take(earlier[:DAILY_DAYS])
        weeks = self.settled.take(earlier[self.days_back % 7 == 0])
        usual = usual_level(self.settled, self.calendar, hours, self.days_back)
        seen = nanstats.count(days)
        value, level = usual.value, self._months.part(hours // 24, 0)
        borrowed = np.zeros(value.shape, bool)
        if self._priors is not None:
            walls = self.calendar.clock.wall(hours)
            rows = profile_rows(walls, self.calendar.is_holiday(walls // 24))
            trust = np.minimum(seen / ENOUGH_DAYS, 1)
            value, level = self._priors.own(value, level, trust, rows)
            if (borrowed := np.isnan(value)).any() or np.isnan(level).any():
                value, level = self._priors.borrow(value, level, rows)
        always_sells = (seen >= 7) & ~(days == 0).any(axis=0)
        # Silence says nothing unless the site was trading at other times in each of the weeks.
        never_open = self._never_open(days > 0) & (self._months.part(hours // 24, 1) > 0)
        parts = [value, usual.daily, nanstats.mean(weeks), nanstats.std(weeks)]
        return np.stack(
            [*parts, level, seen, always_sells, never_open, borrowed], axis=1, dtype=np.float32
        )

    def _never_open(self, sold: Bools) -> Bools:
        """Four weeks without a sale at this hour of the week, where that cannot be chance.

        It is chance at a slow site that sells at this hour on some other days and not on others.
        """
        same_weekday = self.days_back[:DAILY_DAYS] % 7 == 0
        other_days = sold[~same_weekday].mean(axis=0)
        return np.asarray(
            ~sold[same_weekday].any(axis=0) & ((other_days == 0) | (other_days >= 0.75))
        )


def _any_within(grid: Grid, hours: Ints, before: int, after: int) -> Bools:
    span = np.arange(hours.min() - before - 1, hours.max() + after + 1)
    running = np.cumsum(grid.take(span) > 0, axis=0, dtype=np.int32)
    found: Bools = running[hours + after - span[0]] > running[hours - before - 1 - span[0]]
    return found
