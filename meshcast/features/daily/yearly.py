"""Dates that were far from usual in each earlier year, such as a quiet Christmas Eve.

They need no name. A coming day is matched with earlier years in two ways: by its date, and by its
holiday or else its weekday, which follows Easter and Mother's Day.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.daily import departures
from meshcast.features.daily.calendar import YEAR_DAYS, DayTable
from meshcast.features.daily.series import Series, gather, offset_of

# In each year, a day must have departed by this many standard deviations, and by this on the log
# scale. With fewer, some of a year's 365 dates would pass by chance.
_FAR_DEVIATIONS = 2.5
_FAR = 0.25
# One year is enough only on a holiday or the day before one, where there is a reason to recur.
_SINGLE_YEAR_DEVIATIONS = 3.0
_SINGLE_YEAR_WEIGHT = 0.6
_MOST_ZERO_SHARE = 0.2  # for an item that often sells nothing, any sale is far from usual
_MARGIN_DAYS = 7  # dates just outside a plan also echo in it, through last year's features
_MAD_TO_DEVIATION = 1.05  # 1.4826 / √2: from the median difference of two days, to one day's
_LEAST_DEVIATION = 0.01


class _Matches(NamedTuple):
    """What earlier years say about each series and coming day. All are (series, day)."""

    effect: Floats  # the departure to expect, on the log scale
    weight: Floats  # how far it replaces the model's calendar; 0 on an ordinary day
    strength: Floats  # the smallest departure of any year, to choose between two matchings


class YearlyDates:
    """The unusual dates among the days from the end of some series up to `end`."""

    def __init__(self, series: Series, days: DayTable, end: int) -> None:
        self._series = series
        self._coming = np.arange(series.end - _MARGIN_DAYS, end + _MARGIN_DAYS)
        self._past = np.zeros(series.amounts.shape, bool)  # their earlier instances
        self._found = _Matches(*np.zeros((3, len(series), len(self._coming)), np.float32))
        years = (self._coming[-1] - series.first) // YEAR_DAYS
        if not years:
            return
        zeros = (series.amounts == 0).sum(axis=1)
        dense = zeros <= _MOST_ZERO_SHARE * (~np.isnan(series.amounts)).sum(axis=1)
        self._logs = np.log(series.amounts + offset_of(series.amounts))
        self._logs[~dense] = np.nan
        changes = np.abs(self._logs[:, 7:] - self._logs[:, :-7])
        deviation = _MAD_TO_DEVIATION * nanstats.quantile(changes.T, 0.5)
        self._deviation = np.fmax(deviation, _LEAST_DEVIATION)[:, None]  # (series, 1)
        self._profile = departures.latest_weekday_effects(self._logs)
        day_types = np.where(days.holiday, 2, np.roll(days.holiday, -1))  # 1 is the day before one
        self._by_a_holiday = days.at(day_types, self._coming) > 0
        for year_before in (days.year_before, days.same_date_before):
            earlier = [self._coming]
            for _ in range(years):
                # A day before the table is before the series too, and stays there.
                earlier.append(days.at(year_before, np.maximum(earlier[-1], days.days[0])))
            # A holiday or its eve is matched only with another, and so is an ordinary day.
            types = days.at(day_types, np.maximum(earlier, days.days[0]))
            positions = np.where(types[1:] == types[0], np.array(earlier[1:]) - series.first, -1)
            self._add(positions)

    def remove_from(self, series: Series) -> Series:
        """The series without the earlier instances, which would echo on neighbouring dates."""
        return replace(series, amounts=np.where(self._past, nanstats.MISSING, series.amounts))

    def on(self, rows: Ints, days: Ints) -> tuple[Floats, Floats]:
        """The weighted effect, and the weight, of `rows` (view,) on `days` (view, n)."""
        effect, weight = (
            nanstats.zero_filled(gather(values, rows, days - self._coming[0]))
            for values in self._found[:2]
        )
        return effect * weight, weight

    def _add(self, earlier: Ints) -> None:
        """Try one matching. `earlier` is (year, coming day): positions in the series."""
        logs = self._logs
        found = np.stack([self._departures(positions) for positions in earlier])
        years = nanstats.count(found)  # (series, day)
        strength = np.fmax(np.fmin.reduce(found), -np.fmax.reduce(found))
        deviations = np.where(years > 1, _FAR_DEVIATIONS, _SINGLE_YEAR_DEVIATIONS)
        far: Bools = strength > np.maximum(deviations * self._deviation, _FAR)
        weight = far * np.where(years > 1, 1, _SINGLE_YEAR_WEIGHT * self._by_a_holiday)
        is_better = (weight > self._found.weight) | (
            (weight > 0) & (weight == self._found.weight) & (strength > self._found.strength)
        )
        rows, columns = np.nonzero(is_better)  # each (match,)
        if not len(rows):
            return
        found = found[:, rows, columns]  # (year, match)
        weekdays = np.stack(
            [departures.weekday_effects(logs, rows, positions[columns]) for positions in earlier]
        )
        weekdays = nanstats.where_known(weekdays, found)
        centred = weekdays - nanstats.mean(weekdays)
        share = departures.own_level_share(
            nanstats.mean(found),
            np.nansum(centred * found, axis=0),
            np.nansum(centred**2, axis=0),
            self._deviation[rows, 0] ** 2,
        )
        coming_weekday = self._profile[rows, (self._coming[columns] - self._series.first) % 7]
        effect = nanstats.quantile(found + share * weekdays, 0.5) - share * coming_weekday
        self._found.effect[rows, columns] = effect
        self._found.weight[is_better] = weight[is_better]
        self._found.strength[is_better] = strength[is_better]
        year, match = np.nonzero(~np.isnan(found) & (years[rows, columns] > 1))
        self._past[rows[match], earlier[year, columns[match]]] = True

    def _departures(self, positions: Ints) -> Floats:
        """(series, day): how far the days at `positions` (day,) lay from the same weekday then."""
        series = np.arange(len(self._logs))
        rows = series.repeat(len(positions))
        around = departures.comparisons(self._logs, rows, np.tile(positions, len(series)))
        usual = np.where(nanstats.count(around) >= 3, nanstats.quantile(around, 0.5), np.nan)
        return gather(self._logs, series, positions[None]) - usual.reshape(len(series), -1)
