"""How far actuals stray from the forecast: its 80% range, its mean, and how errors add up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Trees

MOST_ROWS = 120_000
_FARTHEST = 6  # standard deviations; a mistyped total should not widen every range
_WIDENING = 1.1  # the trees have seen the errors that they are measured on, and coming days differ
_TREES = {
    "objective": "gamma",
    "num_leaves": 12,
    "min_data_in_leaf": 200,
    "lambda_l2": 100,
    "learning_rate": 0.15,
    "rounds": 40,
}
_MEAN_TREES = _TREES | {"objective": "poisson", "learning_rate": 0.25}
_READ = ("site_", "level_lead", "flag_holiday", "flag_year_end", "flag_own", "recent_4_weeks_std")


class Correlations(NamedTuple):
    """Between the errors of two forecasts for the same week."""

    same_day: float  # of two series
    same_series: float  # on two days
    neither: float


class Amounts(NamedTuple):
    forecast: Floats  # the median
    lower: Floats
    upper: Floats
    mean: Floats
    high: Floats  # the mean plus a standard deviation


@dataclass(frozen=True)
class Ranges:
    """Each of the trees corrects a rough value. They work in units of the table's scale."""

    spread: Trees  # the mean absolute error of a departure
    multiples: Floats  # of the spread, at both ends of the range
    mean: Trees
    variance: Trees
    correlations: Correlations

    @classmethod
    def fit(cls, table: DailyFeatureTable, errors: Floats) -> "Ranges":
        """`errors` are those of departures, out of sample."""
        # One row for each series and day: the same day from other origins is no further evidence.
        once = np.zeros(len(table), bool)
        once[np.unique(table.cell, return_index=True)[1]] = True
        once &= np.isin(table.series, np.unique(table.series)[:: once.sum() // MOST_ROWS + 1])
        table, errors = table.where(once), errors[once]
        names = [name for name in table.names if name.startswith(_READ)]
        matrix, actual = _matrix(table, names), table.amounts(table.departure) / table.scale

        spread = Trees.fit(matrix, names, np.abs(errors) + 1e-3, _TREES)
        spreads = np.exp(spread.raw(matrix))
        rough = _rough_mean(table, table.departure - errors)
        mean = Trees.fit(matrix, names, actual, _MEAN_TREES, start=np.log(rough))
        means = rough * np.exp(mean.raw(matrix))
        rough = _rough_variance(table, means, spreads)
        squares = np.clip((actual - means) ** 2 / rough, 1e-3, _FARTHEST**2)
        variance = Trees.fit(matrix, names, squares, _TREES | {"rounds": 15})
        scores = (actual - means) / np.sqrt(rough * np.exp(variance.raw(matrix)))
        multiples = np.quantile(errors / spreads, RANGE_QUANTILES)
        return cls(spread, multiples, mean, variance, _correlations(table, scores))

    def around(self, table: DailyFeatureTable, departures: Floats) -> Amounts:
        matrix = _matrix(table, self.spread.features)
        spread = np.exp(self.spread.raw(matrix))
        lower = table.amounts(departures + min(self.multiples[0], 0) * spread)
        upper = table.amounts(departures + max(self.multiples[1], 0) * spread)
        # Where days without a sale are common, a range that begins below one sale includes them.
        lower[(table["site_zeros"] > RANGE_QUANTILES[0]) & (lower < table.offset / 2)] = 0
        mean = _rough_mean(table, departures) * np.exp(self.mean.raw(matrix))
        variance = _rough_variance(table, mean, spread) * np.exp(self.variance.raw(matrix))
        mean, high = mean * table.scale, (mean + _WIDENING * np.sqrt(variance)) * table.scale
        return Amounts(table.amounts(departures), lower, upper, mean, high)


def _rough_mean(table: DailyFeatureTable, departures: Floats) -> Floats:
    """The median says little of the mean where most days sell nothing."""
    sparse = np.minimum(1.5 * table["site_zeros"], 1) ** 2
    median = table.amounts(departures) / table.scale
    return np.asarray((1 - sparse) * median + sparse * table["site_plain_mean"] + 1e-3)


def _rough_variance(table: DailyFeatureTable, mean: Floats, spread: Floats) -> Floats:
    """That of the logarithm's spread, plus that of sales which come singly and seldom."""
    offset = table.offset / table.scale
    return np.asarray((spread * (mean + offset)) ** 2 + table["site_zeros"] * mean * offset)


def _matrix(table: DailyFeatureTable, names: list[str]) -> Floats:
    return np.column_stack([table[name] for name in names])


def _correlations(table: DailyFeatureTable, scores: Floats) -> Correlations:
    """From the mean product of the scores within groups."""
    series, day, scores = table.series, table.day, np.clip(scores, -_FARTHEST, _FARTHEST)
    scores = (scores - scores.mean()) / (scores.std() + 1e-9)

    def pairs(groups: Ints) -> Floats:
        """The sum of products over pairs within a group, and the number of such pairs."""
        groups = np.unique(groups, return_inverse=True)[1]
        sums, counts = np.bincount(groups, scores), np.bincount(groups)
        return np.array([sums @ sums - scores @ scores, counts @ (counts - 1)])

    by_day, by_series = pairs(day), pairs(day // 7 * (series.max() + 1) + series)
    same_day, same_series, neither = (
        float(np.clip(total / max(count, 1), 0, 1))
        for total, count in (by_day, by_series, pairs(day // 7) - by_day - by_series)
    )
    return Correlations(same_day, same_series, min(neither, same_day, same_series))
