"""The chance that a site opens on each coming day, and which past days were not trading days."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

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
_YEARLY_CLOSING_CHANCE = 0.9  # of a date on which a site was closed in each of the last two years
_BREAK_DAYS = 7  # closed days in a row that make a break, such as a school holiday
# Breaks that come this often are the site's rhythm, as at a monthly market.
_RHYTHM_DAYS = 35
_FEWEST_BREAKS_IN_A_RHYTHM = 3
_REOPENED_CHANCE = 0.6  # the least for a weekday that has traded in both of the last two weeks
_STRAY_SHARE = 0.15  # of the median trading day; less than this may be a stray sale
_MOST_IN_A_BREAK = 2  # trading days, in the six days on each side
# A weekday is a closed one if, of the weeks around, it has any sale in fewer than the first share
# and real trade in fewer than the second.
_REGULAR_SHARE = 0.9
_SELDOM_SHARE = 0.3
_BREAK_SHARE = 0.7  # of its usual days with sales; in a break a site has fewer


def without_strays(series: Series) -> Series:
    """The series without the days on which a closed site rang up a sale or two.

    Such a day is tiny, and falls on a weekday that often has no sales, or within a break.
    """
    if "item" in series.keys:  # one item's sales say nothing about opening
        return series
    amounts = series.amounts
    has_sales = ~np.isnan(amounts)
    tiny = amounts < _STRAY_SHARE * nanstats.quantile(amounts.T, 0.5)[:, None]
    if not tiny.any():
        return series
    started = np.logical_or.accumulate(has_sales, axis=1)

    def count(flags: Bools, offsets: Ints) -> Floats:
        """(series, day): on how many of the days so far from each day the flag is set."""
        reach = int(np.abs(offsets).max())
        kernel = np.isin(-np.arange(-reach, reach + 1), offsets).astype(np.float32)
        return np.asarray(convolve1d(flags.astype(np.float32), kernel, mode="constant"))

    traded = has_sales & ~tiny
    same_weekday = 7 * np.arange(-8, 9)
    weeks = count(started, same_weekday)
    rare = count(has_sales, same_weekday) < _REGULAR_SHARE * weeks
    rare &= count(traded, same_weekday) < _SELDOM_SHARE * weeks
    week = np.arange(1, 7)
    around = np.arange(-7, 8)
    usual_share = (has_sales.sum(axis=1) / started.sum(axis=1))[:, None]
    in_a_break = (np.maximum(count(traded, week), count(traded, -week)) <= _MOST_IN_A_BREAK) & (
        count(has_sales, around) < _BREAK_SHARE * usual_share * count(started, around)
    )
    return replace(series, amounts=np.where(tiny & (rare | in_a_break), nanstats.MISSING, amounts))


def chance_open(
    series: Series, kept_out: Bools, table: DayTable, days: Ints, sites: pd.DataFrame
) -> Floats:
    """(series, day), from the same weekday lately, earlier years and stated closed days.

    `kept_out` is shaped like the series' amounts, and marks days that say nothing about opening.
    """
    rows = np.arange(len(series))
    traded = ~np.isnan(series.amounts)
    # (series, past day): 1 if open, 0 if closed, and missing before the first trading day
    record = np.where(np.logical_or.accumulate(traded, axis=1) & ~kept_out, traded, np.nan)
    past = series.end + np.arange(-WINDOW_DAYS, 0)
    was_open = gather(record, rows, past[None] - series.first)

    by_weekday = _chance_by_weekday(_without_breaks(was_open), table, past)
    closing = _chance_of_closing_for_a_holiday(was_open, by_weekday, table, past, days)
    closing *= table.at(table.holiday, days)
    closing = np.maximum(closing, _closed_every_year(record, series, table, days))
    chance = by_weekday[:, (days - series.end) % 7] * (1 - closing)
    chance[(was_open[:, -DORMANT_DAYS:] == 0).all(axis=1)] = 0
    chance[_stated_closed(series, days, sites)] = 0
    return np.asarray(chance, np.float32)


def _without_breaks(was_open: Floats) -> Floats:
    """`was_open`, missing during the breaks from which a site has come back."""
    positions = np.arange(WINDOW_DAYS)
    traded = was_open == 1
    previous = np.maximum.accumulate(np.where(traded, positions, -1), axis=1)
    following = np.where(traded, positions, WINDOW_DAYS)
    following = np.minimum.accumulate(following[:, ::-1], axis=1)[:, ::-1]
    in_a_break = (was_open == 0) & (following - previous > _BREAK_DAYS) & (following < WINDOW_DAYS)
    breaks = (in_a_break[:, :-1] & traded[:, 1:]).sum(axis=1)
    days_seen = (~np.isnan(was_open)).sum(axis=1)
    is_rhythm = (breaks >= _FEWEST_BREAKS_IN_A_RHYTHM) & (days_seen < _RHYTHM_DAYS * (breaks + 1))
    return np.where(in_a_break & ~is_rhythm[:, None], nanstats.MISSING, was_open)


def _chance_by_weekday(was_open: Floats, table: DayTable, past: Ints) -> Floats:
    """(series, 7), starting on the weekday of `past[0]`. A weekday not yet seen counts as open."""
    # Days age only while there is a record, so the weeks before a break are still recent after it.
    age_days = np.cumsum(~np.isnan(was_open[:, ::-1]), axis=1)[:, ::-1]
    holiday = table.at(table.holiday, past)
    weights = 0.5 ** (age_days / 7 / HALF_LIFE_WEEKS) * np.where(holiday, _HOLIDAY_WEIGHT, 1)
    by_week = (len(was_open), -1, 7)
    chance = weighted_mean(was_open.reshape(by_week), weights.reshape(by_week), axis=1)
    open_twice = ((was_open == 1) & ~holiday).reshape(by_week)[:, -2:].all(axis=1)
    return np.asarray(np.maximum(np.nan_to_num(chance, nan=1), _REOPENED_CHANCE * open_twice))


def _chance_of_closing_for_a_holiday(
    was_open: Floats, by_weekday: Floats, table: DayTable, past: Ints, days: Ints
) -> Floats:
    """(series, day); meaningful only on the `days` that are holidays."""
    # Only a weekday on which a site usually opens shows whether it closes for holidays.
    usually_open = np.tile(by_weekday > 0.5, WINDOW_DAYS // 7)
    closed = np.where(usually_open, 1 - was_open, nanstats.MISSING)
    # A holiday within a break speaks for that holiday, and not for the others.
    outside_breaks = nanstats.where_known(closed, _without_breaks(was_open))
    # The third argument adds one open holiday, so that a single closure is not taken as certain.
    on_holidays = weighted_mean(outside_breaks, table.at(table.holiday, past), 1)[:, None]
    year_before = table.at(table.year_before, days)[None] - past[0]
    last_year = gather(closed, np.arange(len(closed)), year_before)
    both = _LAST_YEAR_WEIGHT * last_year + _ALL_HOLIDAYS_WEIGHT * on_holidays
    return nanstats.first_known(both, on_holidays)


def _closed_every_year(record: Floats, series: Series, table: DayTable, days: Ints) -> Floats:
    """(series, day): the chance of closing on a date that was closed in the last two years.

    A closure counts only if the site was trading three weeks before and after it, on that weekday.
    """
    rows = np.arange(len(record))
    closed = np.ones((len(record), len(days)), bool)
    earlier = days
    for _ in range(2):
        earlier = table.at(table.same_date_before, np.maximum(earlier, table.days[0]))
        before, on_the_day, after = (
            gather(record, rows, earlier[None] + shift - series.first) for shift in (-21, 0, 21)
        )
        closed &= (on_the_day == 0) & (before == 1) & (after == 1)
    return np.float32(_YEARLY_CLOSING_CHANCE) * closed


def _stated_closed(series: Series, days: Ints, sites: pd.DataFrame) -> Bools:
    """(series, day): the weekdays in each site's `closed_days`."""
    closed = np.zeros((len(series), len(days)), bool)
    stated = series.keys["site"].map(sites.set_index("site")["closed_days"]).fillna("")
    for text in set(stated) - {""}:
        closed[(stated == text).to_numpy()] = np.isin(weekday(days), list(weekdays(text)))
    return closed
