"""Levels for all 24 hours of a date at once, from whole earlier days.

The usual level rests on a few values of one hour, which at a small shop are mostly chance. These
levels borrow strength from other weekdays and from the hours around, and the model learns how far
to trust each.
"""

from enum import IntEnum

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats

SLOW_HALF_LIFE_DAYS = 70
QUICK_HALF_LIFE_DAYS = 14
_NEIGHBOUR_WEIGHTS = (1, 2, 3, 2, 1)  # a ratio of two levels is taken over the five hours around
_RATIO_OFFSET_SHARE = 0.05  # of the mean hour, so that closed hours have a ratio of 1
_MIN_OFFSET = 1e-6
_WEEKDAY_TRUST = np.float32(0.8)  # the power that shrinks a weekday's ratio to its type of day


class DayLevel(IntEnum):
    """Each is in sales units. The type of a day is working or off."""

    WEEKDAY = 0  # the slowly decaying mean of the same weekday, without holidays
    POOLED = 1  # that of the same type of day, times this weekday's ratio to it
    QUICK = 2  # the quickly decaying mean of the same type of day
    TRENDED = 3  # the mean of the first two, times the ratio of the quick level to the slow one


def day_levels(sales: Floats, calendar: Calendar, date: int, days_back: Ints) -> Floats:
    """(`DayLevel`, hour of the day, site) for a local date.

    `sales` is (earlier day, hour of the day, site), for the days that lie `days_back` before it.
    """
    earlier = date - days_back
    today = np.array([date])
    same_type = calendar.is_day_off(earlier) == calendar.is_day_off(today)
    ordinary = ~calendar.is_holiday(earlier) & ~calendar.is_holiday(today)

    def decaying_mean(chosen: Bools, half_life_days: int) -> Floats:
        if not chosen.any():
            return np.full(sales.shape[1:], nanstats.MISSING)
        weights = (0.5 ** (days_back[chosen] / half_life_days)).astype(np.float32)
        return nanstats.mean(sales[chosen], weights[:, None, None])

    weekday = decaying_mean((days_back % 7 == 0) & ordinary, SLOW_HALF_LIFE_DAYS)
    slow = decaying_mean(same_type, SLOW_HALF_LIFE_DAYS)
    quick = decaying_mean(same_type, QUICK_HALF_LIFE_DAYS)
    pooled = slow * _smoothed_ratio(weekday, slow) ** _WEEKDAY_TRUST
    trended = nanstats.first_known((weekday + pooled) / 2, pooled) * _smoothed_ratio(quick, slow)
    return np.stack([weekday, pooled, quick, trended])


def _smoothed_ratio(level: Floats, other: Floats) -> Floats:
    """The ratio of two levels, (hour of the day, site), over the hours around each."""

    def around(values: Floats) -> Floats:
        reach = len(_NEIGHBOUR_WEIGHTS) // 2
        padded = np.pad(nanstats.zero_filled(values), ((reach, reach), (0, 0)))
        shifted = [weight * padded[n : n + 24] for n, weight in enumerate(_NEIGHBOUR_WEIGHTS)]
        return nanstats.total(np.stack(shifted))

    numerator = around(nanstats.where_known(level, other))
    denominator = around(nanstats.where_known(other, level))
    offset = _RATIO_OFFSET_SHARE * nanstats.mean(denominator) + _MIN_OFFSET
    ratio: Floats = (numerator + offset) / (denominator + offset)
    return ratio
