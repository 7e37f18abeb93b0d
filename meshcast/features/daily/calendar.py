"""What the calendar says of each day."""

from functools import cached_property

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar, day_date, public_holidays, weekday
from meshcast.features.date_rules import check_rule, dates_of, picks
from meshcast.workspace.date_rules import parse_rule

YEAR_DAYS = 364  # whole weeks
LONG_HOLIDAY_DAYS, LONG_FOREIGN_HOLIDAY_DAYS = 3, 4
_MARGIN = 40  # days on both sides, so that runs and paydays at the edges are whole
_PAYDAYS, _MONTH_END = {"JP": (25,)}, (31,)
_FOREIGN_HOLIDAYS = {"JP": ("CN", "KR")}


class DayTable:
    """Arrays over a run of days, read with `at`."""

    def __init__(self, calendar: Calendar, first: int, end: int) -> None:
        self.calendar = calendar
        for rules in calendar.settings.daily.events.values():
            for rule in rules:
                check_rule(parse_rule(rule), calendar)
        self._territory = calendar.settings.country.partition("-")[0]
        self.days = days = np.arange(first - _MARGIN, end + _MARGIN)
        self._dates = dates_of(days)
        self.holiday, self.off = calendar.is_holiday(days), calendar.is_day_off(days)
        self.eve = calendar.is_holiday(days + 1) & ~calendar.is_weekend(days + 1) & ~self.holiday
        # A holiday is like the weekend day that is followed by the same kind of day.
        week = np.arange(7) - 3
        plain = 2 * calendar.is_weekend(week) + calendar.is_weekend(week + 1)
        kinds = 2 * self.off + calendar.is_day_off(days + 1)
        like = np.array([np.argmax(plain == kind) for kind in (0, 1, 2, 3 if 3 in plain else 2)])
        self.acts_like = np.where(kinds == plain[weekday(days)], weekday(days), like[kinds])

    def at(self, values: np.ndarray, days: Ints) -> np.ndarray:
        return np.asarray(values[days - self.days[0]])

    @cached_property
    def year_before(self) -> Ints:
        """The like day a year earlier: the same holiday or its eve, or else the same weekday."""
        calendar, days = self.calendar, self.days
        like = days - YEAR_DAYS
        for at in np.flatnonzero(self.holiday):
            day, names = int(days[at]), calendar.holiday_names(days[at])
            if calendar.is_own_day_off(day_date(day)):
                like[at] = self.same_date_before[at]
            elif same := [
                d for d in range(day - 390, day - 339) if calendar.holiday_names(d) == names
            ]:
                like[at] = min(same, key=lambda other: abs(other + 365 - day))
        eves = np.flatnonzero(self.eve[:-1])
        like[eves] = like[eves + 1] - 1
        return like

    @cached_property
    def same_date_before(self) -> Ints:
        return np.where(dates_of(self.days - 365).day == self._dates.day, 0, -1) + self.days - 365

    @cached_property
    def features(self) -> dict[str, Floats]:
        dates, off, holiday = self._dates, self.off, self.holiday
        run, runs = _run_lengths(off)
        own = np.array([self.calendar.is_own_day_off(day) for day in dates.date])
        year_end = np.isin(runs, runs[off & dates.is_year_start])
        payday, places = self._paydays(), np.arange(len(dates))
        fraction = dates.day_of_year.to_numpy() / (365 + dates.is_leap_year)
        values = {
            "flag_holiday": holiday & ~self.calendar.is_weekend(self.days),
            "flag_day_off": off,
            "flag_year_end": year_end,
            "flag_own_day_off": own & ~year_end,
            "flag_long_holiday": run >= LONG_HOLIDAY_DAYS,
            "flag_foreign_holiday": self._foreign_holidays(),
            "flag_eve": np.roll(off, -1),
            "flag_holiday_eve": self.eve,
            "flag_after_holiday": np.roll(run >= LONG_HOLIDAY_DAYS, 1) & ~off,
            "flag_month_start": dates.is_month_start,
            "flag_month_end": dates.is_month_end,
            "flag_quarter_start": dates.is_quarter_start,
            "flag_quarter_end": dates.is_quarter_end,
            "flag_payday": payday,
            "cycle_days_off": run,
            "cycle_since_payday": (places - np.maximum.accumulate(places * payday)) * payday.any(),
            "cycle_nth_weekday": (dates.day + 6) // 7,
            "cycle_day_of_month": dates.day,
            "cycle_weekday": weekday(self.days),
            "cycle_day_of_year": dates.day_of_year,
            "cycle_year_fraction": fraction,
            "cycle_log_year_fraction": np.log(fraction),
        }
        return {name: np.asarray(value, np.float32) for name, value in values.items()}

    def _paydays(self) -> Bools:
        """Pay that falls due on a day off comes on the working day before."""
        dates, numbers = self._dates, self.calendar.settings.daily.paydays
        due = np.zeros(len(dates), bool)
        for number in _PAYDAYS.get(self._territory, _MONTH_END) if numbers is None else numbers:
            due |= dates.day == np.minimum(number, dates.days_in_month)
        places = np.arange(len(dates))
        return np.isin(places, np.maximum.accumulate(places * ~self.off)[due])

    def _foreign_holidays(self) -> Bools:
        entries, found = self.calendar.settings.daily.foreign_holidays, np.zeros_like(self.off)
        for entry in _FOREIGN_HOLIDAYS.get(self._territory, ()) if entries is None else entries:
            if entry.isalpha():
                theirs = public_holidays(entry.upper(), "en_US")
                off = np.array([not theirs.is_working_day(day) for day in self._dates.date])
                found |= _run_lengths(off)[0] >= LONG_FOREIGN_HOLIDAY_DAYS
            else:
                found |= picks(parse_rule(entry), self.days, self.calendar)
        return found


def _run_lengths(off: Bools) -> tuple[Ints, Ints]:
    """For each day the length of its run of days off, or 0; and a number that its run shares."""
    runs = np.cumsum(off != np.roll(off, 1))
    return np.bincount(runs)[runs] * off, runs
