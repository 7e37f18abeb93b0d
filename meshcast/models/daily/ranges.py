"""How far actuals stray from the forecast: its 80% range, its mean, and how errors add up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.daily.table import Table
from meshcast.models.ensemble import RANGE_SHARES
from meshcast.models.trees import Trees

MOST_ROWS = 120_000
_FARTHEST = 6  # sigmas; a mistyped total should not widen every range
_TREES = {
    "objective": "gamma",
    "num_leaves": 12,
    "min_data_in_leaf": 200,
    "lambda_l2": 100,
    "learning_rate": 0.15,
    "rounds": 40,
}
_READ = ("site_", "level_lead", "flag_holiday", "flag_year_end", "flag_own", "recent_4_weeks_std")


class Covariances(NamedTuple):
    """Between the errors of two forecasts for the same week, each in units of its `sigma`."""

    itself: float  # above 1 where errors have heavy tails
    same_day: float  # of two series
    same_series: float  # on two days
    neither: float


@dataclass(frozen=True)
class Ranges:
    spread: Trees
    excess: Trees  # of the mean over the forecast, which is a median
    multiples: Floats  # of the spread, at both ends of the range
    covariances: Covariances

    @classmethod
    def fit(cls, table: Table, errors: Floats) -> "Ranges":
        """`errors` are those of departures, out of sample."""
        # One row for each series and day: the same day from other origins is no further evidence.
        _, once = np.unique(table.cell, return_index=True)
        names = [name for name in table.names if name.startswith(_READ)]
        matrix, errors = _matrix(table, names)[once], errors[once]
        some = np.arange(0, len(once), len(once) // MOST_ROWS + 1)
        spread, excess = (
            Trees.fit(matrix[some], names, labels[some], _TREES)
            for labels in (np.abs(errors) + 1e-3, np.exp(errors))
        )
        scores = errors / np.exp(spread.raw(matrix))
        multiples = np.quantile(scores, RANGE_SHARES)
        scores /= sigma(*multiples) + 1e-9
        covariances = _covariances(table.series[once], table.day[once], scores)
        return cls(spread, excess, multiples, covariances)

    def around(self, table: Table, departures: Floats) -> tuple[Floats, Floats, Floats]:
        """The lower end, the upper end and the mean, as departures."""
        matrix = _matrix(table, self.spread.features)
        spread = np.exp(self.spread.raw(matrix))
        return (
            departures + min(self.multiples[0], 0) * spread,
            departures + max(self.multiples[1], 0) * spread,
            departures + self.excess.raw(matrix),
        )


def sigma(lower: Floats, upper: Floats) -> Floats:
    """The standard deviation of a normal distribution with this 80% range."""
    return (upper - lower) / 2.563


def _matrix(table: Table, names: list[str]) -> Floats:
    return np.column_stack([table[name] for name in names])


def _covariances(series: Ints, day: Ints, scores: Floats) -> Covariances:
    """From the mean product of the scores within groups."""
    scores = np.clip(scores - scores.mean(), -_FARTHEST, _FARTHEST)
    itself = float(scores.var())

    def pairs(groups: Ints) -> Floats:
        """The sum of products over pairs within a group, and the number of such pairs."""
        groups = np.unique(groups, return_inverse=True)[1]
        sums, counts = np.bincount(groups, scores), np.bincount(groups)
        return np.array([sums @ sums - scores @ scores, counts @ (counts - 1)])

    by_day, by_series = pairs(day), pairs(day // 7 * (series.max() + 1) + series)
    same_day, same_series, neither = (
        float(np.clip(total / max(count, 1), 0, itself))
        for total, count in (by_day, by_series, pairs(day // 7) - by_day - by_series)
    )
    return Covariances(itself, same_day, same_series, min(neither, same_day, same_series))
