"""How far actuals stray from the forecast: its 80% range, its mean, and how errors add up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.daily.table import Table
from meshcast.models.ensemble import RANGE_SHARES
from meshcast.models.trees import Trees

MOST_ROWS = 120_000
_DAYS = 100_000  # more than any day's number
_TREES = {
    "objective": "gamma",
    "num_leaves": 12,
    "min_data_in_leaf": 200,
    "lambda_l2": 100,
    "learning_rate": 0.15,
    "rounds": 40,
}
_READ = ("site_", "level_lead", "flag_holiday", "flag_year_end", "flag_own", "recent_4_weeks_std")


class Correlations(NamedTuple):
    """Between the errors of two forecasts for the same week."""

    same_day: float  # of two series
    same_series: float  # on two days
    neither: float


@dataclass(frozen=True)
class Ranges:
    spread: Trees
    excess: Trees  # of the mean over the forecast, which is a median
    multiples: Floats  # of the spread, at both ends of the range
    correlations: Correlations

    @classmethod
    def fit(cls, table: Table, errors: Floats) -> "Ranges":
        """`errors` are those of departures, out of sample."""
        # One row for each series and day: the same day from other origins is no further evidence.
        _, once = np.unique(table.series * _DAYS + table.day, return_index=True)
        names = [name for name in table.names if name.startswith(_READ)]
        matrix, errors = _matrix(table, names)[once], errors[once]
        some = np.arange(0, len(once), len(once) // MOST_ROWS + 1)
        spread, excess = (
            Trees.fit(matrix[some], names, labels[some], _TREES)
            for labels in (np.abs(errors) + 1e-3, np.exp(errors))
        )
        scores = errors / np.exp(spread.raw(matrix))
        correlations = _correlations(table.series[once], table.day[once], scores)
        return cls(spread, excess, np.quantile(scores, RANGE_SHARES), correlations)

    def around(self, table: Table, departures: Floats) -> tuple[Floats, Floats, Floats]:
        """The lower end, the upper end and the mean, as departures."""
        matrix = _matrix(table, self.spread.features)
        spread = np.exp(self.spread.raw(matrix))
        return (
            departures + min(self.multiples[0], 0) * spread,
            departures + max(self.multiples[1], 0) * spread,
            departures + self.excess.raw(matrix),
        )


def _matrix(table: Table, names: list[str]) -> Floats:
    return np.column_stack([table[name] for name in names])


def _correlations(series: Ints, day: Ints, scores: Floats) -> Correlations:
    """From the mean product of the scores within groups."""
    scores = np.clip(scores, -4, 4)
    scores = (scores - scores.mean()) / (scores.std() + 1e-9)

    def pairs(groups: Ints) -> Floats:
        """The sum of products over pairs within a group, and the number of such pairs."""
        groups = np.unique(groups, return_inverse=True)[1]
        sums, counts = np.bincount(groups, scores), np.bincount(groups)
        return np.array([sums @ sums - scores @ scores, counts @ (counts - 1)])

    by_day, by_series = pairs(day), pairs(series * _DAYS + day // 7)
    same_day, same_series, neither = (
        float(np.clip(total / max(count, 1), 0, 1))
        for total, count in (by_day, by_series, pairs(day // 7) - by_day - by_series)
    )
    return Correlations(same_day, same_series, min(neither, same_day, same_series))
