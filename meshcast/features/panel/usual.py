"""The usual level of an hour, for the sales of sites and the people in cells alike."""

from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.clock import NO_SUCH_HOUR
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.core.grid import Grid

DAILY_DAYS = 28  # the daily estimate uses this many days
DAILY_HALF_LIFE_DAYS = 7.0
# Not 0, so that days of the other type are used if no day of the same type has a value.
_OTHER_DAY_TYPE_WEIGHT = 1e-6


class Usual(NamedTuple):
    """The usual level and its daily estimate, each (hour, column), in the unit of the readings."""

    value: Floats
    daily: Floats


def usual_level(past: Grid, calendar: Calendar, hours: Ints, days_back: Ints) -> Usual:
    """The mean of two estimates from the same local hour on earlier days.

    - Weekly: the median of the same weekday, without holidays. A holiday has no such estimate.
    - Daily: a decaying mean over days of the same type, working or off.

    `past` has a row for each clock hour. `days_back` is ascending, and says which days to use.
    """
    earlier_hours = calendar.clock.days_before(hours, days_back)  # (day, hour)
    today = calendar.clock.wall(hours) // 24
    earlier_days = today - days_back[:, None]

    same_weekday = days_back % 7 == 0
    ordinary = ~calendar.is_holiday(earlier_days[same_weekday]) & ~calendar.is_holiday(today)
    weekly_hours = np.where(ordinary, earlier_hours[same_weekday], NO_SUCH_HOUR)
    weekly = nanstats.quantile(past.take(weekly_hours), 0.5)

    same_type = calendar.is_day_off(earlier_days[:DAILY_DAYS]) == calendar.is_day_off(today)
    decay = 0.5 ** ((days_back[:DAILY_DAYS, None] - days_back[0]) / DAILY_HALF_LIFE_DAYS)
    weights = (decay * np.where(same_type, 1, _OTHER_DAY_TYPE_WEIGHT)).astype(np.float32)
    daily = nanstats.mean(past.take(earlier_hours[:DAILY_DAYS]), weights[:, :, None])

    return Usual(nanstats.first_known((weekly + daily) / 2, daily, weekly), daily)
