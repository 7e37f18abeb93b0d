"""Days off, and the calendar features of an hour."""

from datetime import date, timedelta

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import LATEST, Clock
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.countries import public_holidays as public_holidays
from meshcast.workspace.settings.section import day_range

_EPOCH = date(1970, 1, 1)
_EPOCH_WEEKDAY = 3  # a Thursday
# Some countries have moved their weekend. This week is after every move that is known.
_MONDAY_UNDER_PRESENT_RULES = date(2030, 1, 7)
# The types of day.
_NOT_LOOKED_UP = -1
_WORKING_DAY = 0
_WEEKEND_DAY = 1
_HOLIDAY = 2


def weekday(days: Ints) -> Ints:
    """The weekday of local dates that are counted from 1970. Monday is 0."""
    return (days + _EPOCH_WEEKDAY) % 7


def hour_of_week(local_hours: Ints) -> Ints:
    """0 to 167, starting on Monday at 00:00. `local_hours` come from `Clock.wall`."""
    return (local_hours + _EPOCH_WEEKDAY * 24) % 168


def day_number(day: date) -> int:
    """A date as days since 1970."""
    return day.toordinal() - _EPOCH.toordinal()


def day_date(number: int) -> date:
    """The inverse of `day_number`."""
    return _EPOCH + timedelta(days=int(number))


def within(day: date, first: str, last: str) -> bool:
    """Whether a day lies in a `day_range`, whose ends are both MM-DD or both YYYY-MM-DD."""
    text = day.isoformat()[-len(first) :]
    if first <= last:
        return first <= text <= last
    return text >= first or text <= last  # the range runs over the new year


class Calendar:
    """A country's weekends and public holidays, and the workspace's own days off.

    `days` are local dates counted from 1970, in an array of any shape. Results have that shape.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.clock = Clock(settings.timezone)
        self._public = public_holidays(settings.country, "en_US")
        self._own_ranges = [day_range(entry) for entry in settings.days_off]
        week = [_MONDAY_UNDER_PRESENT_RULES + timedelta(days=offset) for offset in range(7)]
        self._weekend = np.array([self._public.is_weekend(day) for day in week])
        # A cache of each day's type, with room to spare after `LATEST`.
        self._day_types = np.full((LATEST.year - 1968) * 366, _NOT_LOOKED_UP, np.int8)

    def is_holiday(self, days: Ints) -> Bools:
        """Public holidays, and the workspace's own days off."""
        is_holiday: Bools = self._types_of(days) == _HOLIDAY
        return is_holiday

    def is_day_off(self, days: Ints) -> Bools:
        """Holidays and the weekend of the time, less the days worked to make up for a holiday."""
        is_day_off: Bools = self._types_of(days) != _WORKING_DAY
        return is_day_off

    def is_weekend(self, days: Ints) -> Bools:
        """Whether the weekday is part of the present weekend, even if that date was worked."""
        return self._weekend[weekday(days)]

    def is_own_day_off(self, day: date) -> bool:
        """Whether the `days_off` setting includes a day."""
        return any(within(day, first, last) for first, last in self._own_ranges)

    def holiday_names(self, day: int) -> list[str]:
        """The English names of the public holidays on a day."""
        return self._public.get_list(day_date(day))

    def features(self, hours: Ints) -> dict[str, Floats]:
        """The live recipe's calendar features for some clock hours, each (hour, 1)."""
        days, hour = np.divmod(self.clock.wall(hours), 24)
        week_around = days[:, None] + np.arange(-3, 4)
        values = {
            "calendar_hour": hour,
            "calendar_weekday": weekday(days),
            "calendar_holiday": self.is_holiday(days),
            "calendar_day_off": self.is_day_off(days),
            "calendar_next_day_off": self.is_day_off(days + 1),
            "calendar_previous_day_off": self.is_day_off(days - 1),
            "calendar_holidays_around": self.is_holiday(week_around).sum(axis=1),
        }
        return {name: value.astype(np.float32)[:, None] for name, value in values.items()}

    def _types_of(self, days: Ints) -> np.ndarray:
        for day in np.unique(days[self._day_types[days] == _NOT_LOOKED_UP]).tolist():
            self._day_types[day] = self._look_up(day_date(day))
        return self._day_types[days]

    def _look_up(self, day: date) -> int:
        if self.is_own_day_off(day) or day in self._public:
            return _HOLIDAY
        return _WORKING_DAY if self._public.is_working_day(day) else _WEEKEND_DAY
