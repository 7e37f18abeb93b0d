"""The daily model: a robust ridge regression on departures from usual, and trees on top of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.common import ridge
from meshcast.models.common.trees import Trees

LATEST_MONTH = 28
FOLDS = 5
HUBER = 0.4  # where the loss turns from squared to absolute, in typical errors
RIDGE_ROWS, RIDGE_DAYS, RIDGE_SHARED_DAYS = 200, 2, 50  # the evidence that the priors count for
FEWEST_ROUNDS = 20
FULL_SIZE = 100_000  # days of all series together; fewer get fewer rounds and smaller leaves
_SHARED = ("flag_", "chain_")
# By these a tree can tell single dates apart and learn their weather, so their gains count less.
_TELL_THE_DATE = ("chain_", "cycle_day_of", "cycle_year", "cycle_log", "cycle_since", "cycle_nth")
_DATE_TRUST = 0.05
TREES: dict[str, Any] = {
    "objective": "huber",
    "metric": "l1",
    "num_leaves": 24,
    "min_data_in_leaf": 800,
    "feature_fraction": 0.3,
    "lambda_l2": 20,
    "learning_rate": 0.08,
    "rounds": 250,
}
_LINEAR_FAMILIES = ("flag_", "level_", "holiday_", "year_", "chain_", "recent_")
_NOT_LINEAR = ("level_lead", "recent_weekday_std", "recent_week_std", "recent_4_weeks_std")
# What a weight is taken to be until the data says otherwise.
_PRIORS = {
    "holiday_day_like": 0.7,
    "holiday_eve_like": 0.7,
    "holiday_day_own": 0.7,
    "holiday_eve_own": 0.7,
    "level_days": 0.2,
    "year_season": 0.15,
    "year_season_course": 0.7,
    "year_lead_up": -0.1,
    "year_like_holiday": 0.2,
    "chain_year_season": 0.3,
    "chain_year_lead_up": -0.25,
}


@dataclass(frozen=True)
class DailyModel:
    columns: list[int]  # of the table, that the regression reads
    weights: Floats  # theirs, then the intercept
    trees: Trees

    @classmethod
    def fit(
        cls, table: DailyFeatureTable, rounds: int | None = None
    ) -> tuple["DailyModel", Floats]:
        """The model, and each row's error under a regression that never saw its months.

        Without `rounds`, the latest month picks them.
        """
        columns = [
            at
            for at, name in enumerate(table.names)
            if name.startswith(_LINEAR_FAMILIES) and name not in _NOT_LINEAR
        ]
        labels, costs = table.departure, _costs(table)
        weights, start, held_out = _regress(table, columns, labels, costs)
        errors = labels - held_out
        typical = max(float(np.average(np.abs(errors), weights=costs)), 1e-3)
        trust = [_DATE_TRUST if name.startswith(_TELL_THE_DATE) else 1 for name in table.names]
        parameters = TREES | {"alpha": HUBER * typical, "feature_contri": trust}
        size = min(1, _cells(table) / FULL_SIZE)
        parameters["rounds"] = most = round(TREES["rounds"] * size**0.3)
        parameters["min_data_in_leaf"] = max(100, round(TREES["min_data_in_leaf"] * size))
        latest = table.day > table.day.max() - LATEST_MONTH
        if rounds is None and latest.mean() < 0.5:
            rounds = Trees.fit(
                table.matrix[~latest],
                table.names,
                labels[~latest],
                parameters,
                weights=costs[~latest],
                start=start[~latest],
                stop_on=(table.matrix[latest], labels[latest], costs[latest], start[latest]),
            ).rounds
            rounds = max(rounds, most // 3)  # one odd month should not switch the trees off
        parameters["rounds"] = max(rounds or 0, FEWEST_ROUNDS)
        trees = Trees.fit(table.matrix, table.names, labels, parameters, weights=costs, start=start)
        return cls(columns, weights, trees), errors

    def start(self, table: DailyFeatureTable) -> Floats:
        return _design(table, self.columns) @ self.weights

    def departures(self, table: DailyFeatureTable) -> Floats:
        return np.asarray(self.start(table) + self.trees.raw(table.matrix), np.float32)

    def contributions(self, table: DailyFeatureTable) -> Floats:
        """(row, feature)."""
        parts = self.trees.by_feature(table.matrix).T
        parts[:, self.columns] += (_design(table, self.columns) * self.weights)[:, :-1]
        return parts


def _cells(table: DailyFeatureTable) -> int:
    return len(np.unique(table.cell))


def _costs(table: DailyFeatureTable) -> Floats:
    """A miss in the ratio costs in proportion to the amount."""
    return np.asarray(table.scale / table.scale.mean(), np.float32)


def _design(table: DailyFeatureTable, columns: list[int]) -> Floats:
    """A missing departure is no departure."""
    design = np.ones((len(table), len(columns) + 1), np.float32)
    np.clip(nanstats.zero_filled(table.matrix[:, columns]), -3, 3, out=design[:, :-1])
    return design


def _regress(
    table: DailyFeatureTable, columns: list[int], labels: Floats, costs: Floats
) -> tuple[Floats, Floats, Floats]:
    """The weights, and predictions in sample and out of fold."""
    design = _design(table, columns)
    priors = np.array([*(_PRIORS.get(table.names[at], 0) for at in columns), 0], np.float32)
    expected = design @ priors
    folds = (table.day - table.day.min()) * FOLDS // (np.ptp(table.day) + 1)
    days = len(np.unique(table.day))
    # All sites share a day's weather and news, so for what they share only days are evidence.
    shared = np.array([*(table.names[at].startswith(_SHARED) for at in columns), True])
    doubts = RIDGE_ROWS / _cells(table) + np.where(shared, RIDGE_SHARED_DAYS, RIDGE_DAYS) / days
    fitted = expected
    for _ in range(3):  # reweighting turns squared error into Huber's
        misses = np.abs(labels - fitted)
        typical = max(float(np.average(misses, weights=costs)), 1e-6)
        robust = costs / np.maximum(1, misses / (HUBER * typical))
        sums = ridge.sums_by_group(folds, FOLDS, design, labels - expected, robust)
        whole = sums.sum(axis=0)
        penalties = doubts * robust.sum() * typical**2 + 1e-6
        weights = priors + ridge.solve(whole, penalties)
        fitted = design @ weights
    return (
        weights,
        fitted,
        ridge.predict(design, priors + ridge.solve(whole - sums, penalties), folds),
    )
