"""The usual level of an hour, for sites and cells alike."""

from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.core.grid import Grid

DAILY_HALF_LIFE_DAYS = 7.0
DAILY_DAYS = 28


class Usual(NamedTuple):
    """Each shaped (hour, column)."""

    value: Floats
    daily: Floats  # a decaying mean over days of the same type: working or off


def usual_level(past: Grid, calendar: Calendar, hours: Ints, days_back: Ints) -> Usual:
    """The mean of the weekly and the daily view, over the given days before each hour.

    The weekly view is the median of the same weekday, holidays left out.
    A holiday has only the daily view. With no day of the same type, any day will do.
    """
    earlier = calendar.clock.days_before(hours, days_back)
    today = calendar.clock.wall(hours) // 24
    then = today - days_back[:, None]

    same_weekday = days_back % 7 == 0
    ordinary = ~calendar.is_holiday(then[same_weekday]) & ~calendar.is_holiday(today)
    weekly = nanstats.quantile(past.take(np.where(ordinary, earlier[same_weekday], -1)), 0.5)

    same_type = calendar.is_day_off(then[:DAILY_DAYS]) == calendar.is_day_off(today)
    decay = 0.5 ** ((days_back[:DAILY_DAYS, None] - days_back[0]) / DAILY_HALF_LIFE_DAYS)
    weights = (decay * np.where(same_type, 1, 1e-6)).astype(np.float32)
    daily = nanstats.mean(past.take(earlier[:DAILY_DAYS]), weights[:, :, None])

    return Usual(nanstats.first_known((weekly + daily) / 2, daily, weekly), daily)
