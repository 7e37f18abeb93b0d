"""Days off, and the calendar features of an hour."""

from datetime import date, timedelta

import holidays
import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import LATEST, Clock
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.section import day_range

_EPOCH = date(1970, 1, 1)
_EPOCH_WEEKDAY = 3  # a Thursday
_NOT_LOOKED_UP = -1


def weekday(days: Ints) -> Ints:
    """The weekday of local dates that are counted from 1970. Monday is 0."""
    return (days + _EPOCH_WEEKDAY) % 7


def hour_of_week(local_hours: Ints) -> Ints:
    """0 to 167, starting on Monday at 00:00. `local_hours` come from `Clock.wall`."""
    return (local_hours + _EPOCH_WEEKDAY * 24) % 168


def public_holidays(code: str, language: str) -> holidays.HolidayBase:
    """The holidays of a country such as "JP", or of a part of one such as "AU-VIC"."""
    country, _, subdivision = code.partition("-")
    return holidays.country_holidays(country, subdiv=subdivision or None, language=language)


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
        self._weekend = np.isin(np.arange(7), list(self._public.weekend))
        # A cache by day, 1 for a holiday and 0 for another day, with room to spare after `LATEST`.
        self._holiday = np.full((LATEST.year - 1968) * 366, _NOT_LOOKED_UP, np.int8)

    def is_holiday(self, days: Ints) -> Bools:
        """Public holidays, and the workspace's own days off."""
        for day in np.unique(days[self._holiday[days] == _NOT_LOOKED_UP]).tolist():
            self._holiday[day] = self._look_up(day_date(day))
        return self._holiday[days] > 0

    def is_day_off(self, days: Ints) -> Bools:
        """Weekends and holidays."""
        return self.is_weekend(days) | self.is_holiday(days)

    def is_weekend(self, days: Ints) -> Bools:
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

    def _look_up(self, day: date) -> bool:
        return self.is_own_day_off(day) or day in self._public
