"""The chance that a site opens on each coming day."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import Series, gather, weighted_mean
from meshcast.workspace.opening import weekdays

HALF_LIFE_WEEKS = 5  # of a past day's weight, so that a change of opening days is soon followed
DORMANT_DAYS = 28  # a site that has not traded for this long is taken to stay closed
_HOLIDAY_WEIGHT = 0.01  # a holiday says almost nothing about an ordinary weekday
# How much the same holiday last year counts, against the site's record on all holidays.
_LAST_YEAR_WEIGHT = 0.8
_ALL_HOLIDAYS_WEIGHT = 0.2


def chance_open(series: Series, table: DayTable, days: Ints, sites: pd.DataFrame) -> Floats:
    """(series, day), from the same weekday lately, earlier holidays and stated closed days."""
    past = series.end + np.arange(-WINDOW_DAYS, 0)
    traded = ~np.isnan(series.at(np.arange(len(series)), past[None]))
    # (series, past day): 1 if open, 0 if closed, and missing before the first trading day
    was_open = np.where(np.logical_or.accumulate(traded, axis=1), traded, nanstats.MISSING)

    by_weekday = _chance_by_weekday(was_open, table, past)
    closing = _chance_of_closing_for_a_holiday(was_open, by_weekday, table, past, days)
    chance = by_weekday[:, (days - series.end) % 7] * (1 - closing * table.at(table.holiday, days))
    chance[~traded[:, -DORMANT_DAYS:].any(axis=1)] = 0
    chance[_stated_closed(series, days, sites)] = 0
    return np.asarray(chance, np.float32)


def _chance_by_weekday(was_open: Floats, table: DayTable, past: Ints) -> Floats:
    """(series, 7), starting on the weekday of `past[0]`. A weekday not yet seen counts as open."""
    age_days = past[-1] + 1 - past
    holiday = table.at(table.holiday, past)
    weights = 0.5 ** (age_days / 7 / HALF_LIFE_WEEKS) * np.where(holiday, _HOLIDAY_WEIGHT, 1)
    chance = weighted_mean(was_open.reshape(len(was_open), -1, 7), weights.reshape(-1, 7), axis=1)
    return np.nan_to_num(chance, nan=1)


def _chance_of_closing_for_a_holiday(
    was_open: Floats, by_weekday: Floats, table: DayTable, past: Ints, days: Ints
) -> Floats:
    """(series, day); meaningful only on the `days` that are holidays."""
    # Only a weekday on which a site usually opens shows whether it closes for holidays.
    usually_open = np.tile(by_weekday > 0.5, WINDOW_DAYS // 7)
    closed = np.where(usually_open, 1 - was_open, nanstats.MISSING)
    # The third argument adds one open holiday, so that a single closure is not taken as certain.
    on_holidays = weighted_mean(closed, table.at(table.holiday, past), 1)[:, None]
    year_before = table.at(table.year_before, days)[None] - past[0]
    last_year = gather(closed, np.arange(len(closed)), year_before)
    both = _LAST_YEAR_WEIGHT * last_year + _ALL_HOLIDAYS_WEIGHT * on_holidays
    return nanstats.first_known(both, on_holidays)


def _stated_closed(series: Series, days: Ints, sites: pd.DataFrame) -> Bools:
    """(series, day): the weekdays in each site's `closed_days`."""
    closed = np.zeros((len(series), len(days)), bool)
    stated = series.keys["site"].map(sites.set_index("site")["closed_days"]).fillna("")
    for text in set(stated) - {""}:
        closed[(stated == text).to_numpy()] = np.isin(weekday(days), list(weekdays(text)))
    return closed
