"""The calendar features (families `flag` and `cycle`), and comparable days a year earlier."""

from functools import cached_property

import numpy as np

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.features.calendar import Calendar, day_date, public_holidays, weekday
from meshcast.features.date_rules import check_rule, dates_of, matching_days
from meshcast.workspace.date_rules import parse_rule

YEAR_DAYS = 364  # whole weeks, so that the weekday stays the same
# This many days off in a row make a long holiday.
LONG_HOLIDAY_DAYS = 3
LONG_FOREIGN_HOLIDAY_DAYS = 4
_MARGIN_DAYS = 40  # added at both ends, so that runs of days off and paydays there are complete
_HOLIDAY_SHIFT_DAYS = 25  # how far a movable holiday is looked for, either side of a year earlier
# Defaults of the settings `daily.paydays` and `daily.foreign_holidays`, by country.
_PAYDAYS = {"JP": (25,)}
_PAYDAYS_ELSEWHERE = (31,)  # the last day of the month
_FOREIGN_HOLIDAYS = {"JP": ("CN", "KR")}


class DayTable:
    """Calendar facts for the days from `first` up to `end`. Each is (day,); read it with `at`."""

    def __init__(self, calendar: Calendar, first: int, end: int) -> None:
        """Raises `MeshcastError` if an event in the settings names an unknown holiday."""
        self.calendar = calendar
        for rules in calendar.settings.daily.events.values():
            for rule in rules:
                check_rule(parse_rule(rule), calendar)
        self._country = calendar.settings.country.partition("-")[0]
        self.days = days = np.arange(first - _MARGIN_DAYS, end + _MARGIN_DAYS)
        self._dates = dates_of(days)
        self.holiday = calendar.is_holiday(days)
        self.day_off = calendar.is_day_off(days)
        # The day before a holiday that falls on what would be a working day.
        self.eve = calendar.is_holiday(days + 1) & ~calendar.is_weekend(days + 1) & ~self.holiday
        self.equivalent_weekday = self._equivalent_weekdays()

    def at(self, values: np.ndarray, days: Ints) -> np.ndarray:
        """Look up days, in an array of any shape, in one of this table's arrays."""
        return np.asarray(values[days - self.days[0]])

    @cached_property
    def year_before(self) -> Ints:
        """The comparable day a year earlier: the same holiday or eve, or else the same weekday."""
        comparable = self.days - YEAR_DAYS
        for position in np.flatnonzero(self.holiday):
            day = int(self.days[position])
            if self.calendar.is_own_day_off(day_date(day)):
                comparable[position] = self.same_date_before[position]
            elif (same_holiday := self._same_holiday_last_year(day)) is not None:
                comparable[position] = same_holiday
        eves = np.flatnonzero(self.eve[:-1])
        comparable[eves] = comparable[eves + 1] - 1
        return comparable

    @cached_property
    def same_date_before(self) -> Ints:
        """The same date a year earlier."""
        no_leap_day_between = dates_of(self.days - 365).day == self._dates.day
        return self.days - np.where(no_leap_day_between, 365, 366)

    @cached_property
    def features(self) -> dict[str, Floats]:
        """The features by name, each (day,). Flags are 1 or 0."""
        dates = self._dates
        day_off = self.day_off
        run_length, run_id = _runs_of_days_off(day_off)
        long_holiday = run_length >= LONG_HOLIDAY_DAYS
        own_day_off = np.array([self.calendar.is_own_day_off(day) for day in dates.date])
        year_end = np.isin(run_id, run_id[day_off & dates.is_year_start])
        payday = self._paydays()
        positions = np.arange(len(dates))
        days_since_payday = np.where(payday.any(), positions - _last_true(payday), 0)
        year_fraction = dates.day_of_year.to_numpy() / (365 + dates.is_leap_year)
        values = {
            "flag_holiday": self.holiday & ~self.calendar.is_weekend(self.days),
            "flag_day_off": day_off,
            "flag_year_end": year_end,
            "flag_own_day_off": own_day_off & ~year_end,
            "flag_long_holiday": long_holiday,
            "flag_foreign_holiday": self._foreign_holidays(),
            "flag_eve": np.roll(day_off, -1),
            "flag_holiday_eve": self.eve,
            "flag_after_holiday": np.roll(long_holiday, 1) & ~day_off,
            "flag_month_start": dates.is_month_start,
            "flag_month_end": dates.is_month_end,
            "flag_quarter_start": dates.is_quarter_start,
            "flag_quarter_end": dates.is_quarter_end,
            "flag_payday": payday,
            "cycle_days_off": run_length,
            "cycle_since_payday": days_since_payday,
            "cycle_nth_weekday": ceil_div(dates.day.to_numpy(), 7),
            "cycle_day_of_month": dates.day,
            "cycle_weekday": weekday(self.days),
            "cycle_day_of_year": dates.day_of_year,
            "cycle_year_fraction": year_fraction,
            "cycle_log_year_fraction": np.log(year_fraction),
        }
        return {name: np.asarray(value, np.float32) for name, value in values.items()}

    def _equivalent_weekdays(self) -> Ints:
        """The weekday that each day resembles, by whether it and the next day are off.

        With a Saturday and Sunday weekend, a holiday on a Wednesday resembles a Sunday, and its
        eve a Friday. An ordinary day keeps its own weekday.
        """
        calendar = self.calendar
        # A day's pattern is 2 if it is off, plus 1 if the next day is.
        monday_to_sunday = np.arange(7) - 3
        ordinary = 2 * calendar.is_weekend(monday_to_sunday) + calendar.is_weekend(
            monday_to_sunday + 1
        )
        patterns = 2 * self.day_off + calendar.is_day_off(self.days + 1)
        both_off = 3 if 3 in ordinary else 2  # a one-day weekend never has two days off in a row
        by_pattern = np.array([np.argmax(ordinary == pattern) for pattern in (0, 1, 2, both_off)])
        own = weekday(self.days)
        return np.where(patterns == ordinary[own], own, by_pattern[patterns])

    def _same_holiday_last_year(self, day: int) -> int | None:
        names = self.calendar.holiday_names(day)
        year_ago = day - 365
        nearby = range(year_ago - _HOLIDAY_SHIFT_DAYS, year_ago + _HOLIDAY_SHIFT_DAYS + 1)
        matches = [other for other in nearby if self.calendar.holiday_names(other) == names]
        return min(matches, key=lambda other: abs(other - year_ago), default=None)

    def _paydays(self) -> Bools:
        """Pay that falls due on a day off comes on the working day before."""
        dates = self._dates
        days_of_month = self.calendar.settings.daily.paydays
        if days_of_month is None:
            days_of_month = _PAYDAYS.get(self._country, _PAYDAYS_ELSEWHERE)
        due = np.zeros(len(dates), bool)
        for day_of_month in days_of_month:
            due |= dates.day == np.minimum(day_of_month, dates.days_in_month)
        last_working_day = _last_true(~self.day_off)
        return np.isin(np.arange(len(dates)), last_working_day[due])

    def _foreign_holidays(self) -> Bools:
        """Long holidays abroad. Each entry of the setting is a country code or a date rule."""
        entries = self.calendar.settings.daily.foreign_holidays
        if entries is None:
            entries = _FOREIGN_HOLIDAYS.get(self._country, ())
        found = np.zeros_like(self.day_off)
        for entry in entries:
            if entry.isalpha():
                abroad = public_holidays(entry.upper(), "en_US")
                day_off = np.array([not abroad.is_working_day(day) for day in self._dates.date])
                run_length, _ = _runs_of_days_off(day_off)
                found |= run_length >= LONG_FOREIGN_HOLIDAY_DAYS
            else:
                found |= matching_days(parse_rule(entry), self.days, self.calendar)
        return found


def _runs_of_days_off(day_off: Bools) -> tuple[Ints, Ints]:
    """For each day, the length of its run of days off (0 on a working day), and the run's id."""
    run_id = np.cumsum(day_off != np.roll(day_off, 1))
    return np.where(day_off, np.bincount(run_id)[run_id], 0), run_id


def _last_true(flags: Bools) -> Ints:
    """For each position, the latest one up to it that is true, or 0 if there is none."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), 0))
