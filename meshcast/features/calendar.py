"""Days off, and the calendar features of an hour."""

from datetime import date, timedelta

import holidays
import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import LATEST, Clock
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.section import day_range

_EPOCH = date(1970, 1, 1)


def weekday(days: Ints) -> Ints:
    """Monday is 0. Days are local dates counted from 1970, a Thursday."""
    return (days + 3) % 7


def hour_of_week(walls: Ints) -> Ints:
    return (walls + 3 * 24) % 168


def public_holidays(code: str, language: str) -> holidays.HolidayBase:
    country, _, subdivision = code.partition("-")
    return holidays.country_holidays(country, subdiv=subdivision or None, language=language)


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH.toordinal()


def day_date(number: int) -> date:
    return _EPOCH + timedelta(days=int(number))


def within(day: date, first: str, last: str) -> bool:
    """Whether a day lies in a `day_range`, which may run over the new year."""
    text = day.isoformat()[-len(first) :]
    return (first <= text <= last) if first <= last else not last < text < first


class Calendar:
    """A country's weekends and public holidays, and the workspace's own days off."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.clock = Clock(settings.timezone)
        self._public = public_holidays(settings.country, "en_US")
        self._own_ranges = [day_range(entry) for entry in settings.days_off]
        self._weekend = np.isin(np.arange(7), list(self._public.weekend))
        self._holiday = np.full((LATEST.year - 1968) * 366, -1, np.int8)  # -1: not yet looked up

    def is_holiday(self, days: Ints) -> Bools:
        for day in np.unique(days[self._holiday[days] < 0]).tolist():
            self._holiday[day] = self._look_up(day_date(day))
        return self._holiday[days] > 0

    def is_day_off(self, days: Ints) -> Bools:
        return self.is_weekend(days) | self.is_holiday(days)

    def is_weekend(self, days: Ints) -> Bools:
        return self._weekend[weekday(days)]

    def is_own_day_off(self, day: date) -> bool:
        return any(within(day, first, last) for first, last in self._own_ranges)

    def holiday_names(self, day: int) -> list[str]:
        """Of the public holidays on a day, in English."""
        return self._public.get_list(day_date(day))

    def features(self, hours: Ints) -> dict[str, Floats]:
        """Each shaped (hour, 1)."""
        days, hour = np.divmod(self.clock.wall(hours), 24)
        around = days[:, None] + np.arange(-3, 4)
        values = {
            "calendar_hour": hour,
            "calendar_weekday": weekday(days),
            "calendar_holiday": self.is_holiday(days),
            "calendar_day_off": self.is_day_off(days),
            "calendar_next_day_off": self.is_day_off(days + 1),
            "calendar_previous_day_off": self.is_day_off(days - 1),
            "calendar_holidays_around": self.is_holiday(around).sum(axis=1),
        }
        return {name: value.astype(np.float32)[:, None] for name, value in values.items()}

    def _look_up(self, day: date) -> bool:
        return self.is_own_day_off(day) or day in self._public
