"""The uncertainty of a daily forecast: its 80% range, mean, variance and error correlations.

The daily model gives a median departure, the logarithm of a day's ratio to its usual level. Three
small tree models, fitted on its errors, give the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Trees

MOST_ROWS = 120_000  # with more, only some series are used, to bound the time
_MOST_DEVIATIONS = 6  # errors are clipped here, so that a mistyped total does not widen every range
_WIDENING = 1.1  # of the standard deviation, since the trees' own fit understates future errors
_FLOOR = 1e-3  # keeps gamma labels and the arguments of logarithms above zero
_SPARSE_RATE = 1.5  # the plain mean replaces the median fully once 1 / this of days sell nothing
_TREES = {
    "objective": "gamma",
    "num_leaves": 12,
    "min_data_in_leaf": 200,
    "lambda_l2": 100,
    "learning_rate": 0.15,
    "rounds": 40,
}
_MEAN_TREES = _TREES | {"objective": "poisson", "learning_rate": 0.25}
_VARIANCE_TREES = _TREES | {"rounds": 15}
_FEATURE_PREFIXES = (
    "site_",
    "level_lead",
    "flag_holiday",
    "flag_year_end",
    "flag_own",
    "recent_4_weeks_std",
)


class Correlations(NamedTuple):
    """The correlation between the errors of two forecasts in the same week."""

    same_day: float  # two series on one day
    same_series: float  # one series on two days
    neither: float  # two series on two days


class Amounts(NamedTuple):
    """The distribution of some forecasts, in the target's unit. All have the same shape."""

    forecast: Floats  # the median
    lower: Floats  # with `upper`, the 80% range
    upper: Floats
    mean: Floats
    high: Floats  # the mean plus a standard deviation


@dataclass(frozen=True)
class Ranges:
    """Models of the error. `mean` and `variance` scale a rough value, in units of `table.scale`."""

    spread: Trees  # the mean absolute error of a departure
    multiples: Floats  # (2,): the ends of the range, as multiples of the spread
    mean: Trees
    variance: Trees
    correlations: Correlations

    @classmethod
    def fit(cls, table: DailyFeatureTable, errors: Floats) -> "Ranges":
        """`errors` is (row,): the out-of-sample errors of the daily model's departures."""
        kept = _one_row_per_day(table)
        table = table.where(kept)
        errors = errors[kept]
        names = [name for name in table.names if name.startswith(_FEATURE_PREFIXES)]
        matrix = _matrix(table, names)
        actual = table.amounts(table.departure) / table.scale

        spread = Trees.fit(matrix, names, np.abs(errors) + _FLOOR, _TREES)
        spreads = np.exp(spread.raw(matrix))
        multiples = np.quantile(errors / spreads, RANGE_QUANTILES)

        rough_mean = _rough_mean(table, table.departure - errors)
        mean = Trees.fit(matrix, names, actual, _MEAN_TREES, start=np.log(rough_mean))
        means = rough_mean * np.exp(mean.raw(matrix))

        rough_variance = _rough_variance(table, means, spreads)
        squares = np.clip((actual - means) ** 2 / rough_variance, _FLOOR, _MOST_DEVIATIONS**2)
        variance = Trees.fit(matrix, names, squares, _VARIANCE_TREES)
        scores = (actual - means) / np.sqrt(rough_variance * np.exp(variance.raw(matrix)))
        return cls(spread, multiples, mean, variance, _correlations(table, scores))

    def around(self, table: DailyFeatureTable, departures: Floats) -> Amounts:
        """The (row,) amounts around the forecast `departures`, without events."""
        matrix = _matrix(table, self.spread.features)
        spread = np.exp(self.spread.raw(matrix))
        lower = table.amounts(departures + min(self.multiples[0], 0) * spread)
        upper = table.amounts(departures + max(self.multiples[1], 0) * spread)
        # Where days without a sale are common, a range that begins below one sale includes them.
        lower[(table["site_zeros"] > RANGE_QUANTILES[0]) & (lower < table.offset / 2)] = 0
        mean = _rough_mean(table, departures) * np.exp(self.mean.raw(matrix))
        variance = _rough_variance(table, mean, spread) * np.exp(self.variance.raw(matrix))
        high = (mean + _WIDENING * np.sqrt(variance)) * table.scale
        return Amounts(table.amounts(departures), lower, upper, mean * table.scale, high)


def _one_row_per_day(table: DailyFeatureTable) -> Bools:
    """(row,): one for each series and day, since the same day from other origins adds nothing."""
    kept = np.zeros(len(table), bool)
    kept[np.unique(table.series_day_id, return_index=True)[1]] = True
    step = kept.sum() // MOST_ROWS + 1
    return kept & np.isin(table.series, np.unique(table.series)[::step])


def _rough_mean(table: DailyFeatureTable, departures: Floats) -> Floats:
    """The forecast median or, the more days sell nothing, the series' plain mean."""
    sparse = np.minimum(_SPARSE_RATE * table["site_zeros"], 1) ** 2
    median = table.amounts(departures) / table.scale
    return np.asarray((1 - sparse) * median + sparse * table["site_plain_mean"] + _FLOOR)


def _rough_variance(table: DailyFeatureTable, mean: Floats, spread: Floats) -> Floats:
    """The variance that the logarithm's spread implies, plus that of rare single sales."""
    offset = table.offset / table.scale
    return np.asarray((spread * (mean + offset)) ** 2 + table["site_zeros"] * mean * offset)


def _matrix(table: DailyFeatureTable, names: list[str]) -> Floats:
    return np.column_stack([table[name] for name in names])


def _correlations(table: DailyFeatureTable, scores: Floats) -> Correlations:
    """Estimated as the mean product of two standardised errors (`scores`) in one group."""
    scores = np.clip(scores, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    scores = (scores - scores.mean()) / (scores.std() + 1e-9)

    def pairs(groups: Ints) -> Floats:
        """The sum of products over pairs within a group, and the number of such pairs."""
        groups = np.unique(groups, return_inverse=True)[1]
        sums = np.bincount(groups, scores)
        counts = np.bincount(groups)
        return np.array([sums @ sums - scores @ scores, counts @ (counts - 1)])

    def mean_product(total: float, count: float) -> float:
        return float(np.clip(total / max(count, 1), 0, 1))

    week = table.day // 7
    by_day = pairs(table.day)
    by_series = pairs(week * (table.series.max() + 1) + table.series)
    same_day = mean_product(*by_day)
    same_series = mean_product(*by_series)
    neither = mean_product(*(pairs(week) - by_day - by_series))
    return Correlations(same_day, same_series, min(neither, same_day, same_series))
