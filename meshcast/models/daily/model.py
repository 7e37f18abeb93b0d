"""The daily model: a robust ridge regression on departures from usual, and trees on top of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.common import huber, ridge
from meshcast.models.common.trees import Trees

VALIDATION_DAYS = 28  # the latest days, on which early stopping picks the boosting rounds
FOLDS = 5  # consecutive blocks of the period, for out-of-fold errors
HUBER_THRESHOLD = 0.4  # where the loss turns from squared to absolute, in typical errors
_HUBER_ITERATIONS = 3
_MIN_TYPICAL_ERROR = 1e-3  # keeps the trees' Huber threshold positive
_MAX_INPUT = 3  # the regression's inputs are clipped, so that one outlier has a bounded effect

# The ridge penalty pulls each coefficient toward its prior, with the weight of this many
# series-days plus this many days. All sites share a day's weather and news, so a feature that is
# the same at all of them needs more days of data to leave its prior.
RIDGE_SERIES_DAYS = 200
RIDGE_DAYS = 2
RIDGE_SHARED_DAYS = 50
_SHARED_FAMILIES = ("flag_", "chain_")

MIN_ROUNDS = 20
# Smaller training sets get (series-days / FULL_SIZE) ** _ROUNDS_EXPONENT of the rounds, and
# proportionally smaller leaves.
FULL_SIZE = 100_000
_ROUNDS_EXPONENT = 0.3
# On one shop's few hundred days, trees mostly learn past weather. With this many series-days they
# get half of the learning rate.
_TREE_PRIOR_DAYS = 4000
_MIN_LEAF_ROWS = 100
# With these features a tree can single out a date and memorise its weather, so the gain of a split
# on them is discounted.
_DATE_FEATURES = ("chain_", "cycle_day_of", "cycle_year", "cycle_log", "cycle_since", "cycle_nth")
_DATE_GAIN_FACTOR = 0.05
TREE_PARAMETERS: dict[str, Any] = {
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
# The value that each coefficient is shrunk toward. For any other feature it is zero.
_PRIORS = {
    "holiday_day_like": 0.7,
    "holiday_eve_like": 0.7,
    "holiday_day_own": 0.7,
    "holiday_eve_own": 0.7,
    "level_days": 0.3,
    "level_year": 0.1,
    "recent_weekday_median": 0.1,
    "year_season": 0.15,
    "year_season_course": 0.7,
    "year_season_weekday": 0.25,
    "year_lead_up": -0.1,
    "year_like_holiday": 0.2,
    "chain_year_season": 0.3,
    "chain_year_lead_up": -0.25,
}


@dataclass(frozen=True)
class DailyModel:
    """Predicts a day's departure from usual, a log ratio, as a regression plus boosted trees."""

    columns: list[int]  # the positions of the table's features that the regression reads
    coefficients: Floats  # one for each of those, then the intercept
    trees: Trees

    @classmethod
    def fit(
        cls, table: DailyFeatureTable, rounds: int | None = None
    ) -> tuple["DailyModel", Floats]:
        """The model, and the regression's out-of-fold errors, (row,).

        Without `rounds`, early stopping on the latest four weeks picks the boosting rounds.
        """
        columns = [
            column
            for column, name in enumerate(table.names)
            if name.startswith(_LINEAR_FAMILIES) and name not in _NOT_LINEAR
        ]
        labels = table.departure
        # An error in a ratio costs in proportion to the amount.
        weights = np.asarray(table.scale / table.scale.mean(), np.float32)
        coefficients, start, held_out = _fit_regression(table, columns, labels, weights)
        errors = labels - held_out

        typical_error = huber.typical_error(errors, weights, _MIN_TYPICAL_ERROR)
        parameters = _tree_parameters(table, typical_error)
        if rounds is None:
            rounds = _choose_rounds(table, labels, weights, start, parameters)
        parameters["rounds"] = max(rounds, MIN_ROUNDS)
        trees = Trees.fit(
            table.matrix, table.names, labels, parameters, weights=weights, start=start
        )
        return cls(columns, coefficients, trees), errors

    def linear_departures(self, table: DailyFeatureTable) -> Floats:
        """The departures that the regression alone predicts, (row,)."""
        return _design(table, self.columns) @ self.coefficients

    def departures(self, table: DailyFeatureTable) -> Floats:
        """The departures that the regression and the trees predict together, (row,)."""
        return np.asarray(self.linear_departures(table) + self.trees.raw(table.matrix), np.float32)

    def contributions(self, table: DailyFeatureTable) -> Floats:
        """Each feature's part in the departure, (row, feature). Constant terms are left out."""
        parts = self.trees.by_feature(table.matrix).T
        parts[:, self.columns] += (_design(table, self.columns) * self.coefficients)[:, :-1]
        return parts


def _series_days(table: DailyFeatureTable) -> int:
    """The number of distinct pairs of series and day, each of which may have several rows."""
    return len(np.unique(table.series_day_id))


def _tree_parameters(table: DailyFeatureTable, typical_error: float) -> dict[str, Any]:
    """LightGBM's parameters for a table of this size. `rounds` is an upper limit."""
    series_days = _series_days(table)
    size = min(1, series_days / FULL_SIZE)
    return TREE_PARAMETERS | {
        "alpha": HUBER_THRESHOLD * typical_error,
        "feature_contri": [
            _DATE_GAIN_FACTOR if name.startswith(_DATE_FEATURES) else 1 for name in table.names
        ],
        "learning_rate": TREE_PARAMETERS["learning_rate"]
        * series_days
        / (series_days + _TREE_PRIOR_DAYS),
        "rounds": round(TREE_PARAMETERS["rounds"] * size**_ROUNDS_EXPONENT),
        "min_data_in_leaf": max(_MIN_LEAF_ROWS, round(TREE_PARAMETERS["min_data_in_leaf"] * size)),
    }


def _choose_rounds(
    table: DailyFeatureTable,
    labels: Floats,
    weights: Floats,
    start: Floats,
    parameters: dict[str, Any],
) -> int:
    """The boosting rounds, by early stopping on the latest days."""
    latest = table.day > table.day.max() - VALIDATION_DAYS
    if latest.mean() >= 0.5:  # too little would be left to train on
        return MIN_ROUNDS
    trees = Trees.fit(
        table.matrix[~latest],
        table.names,
        labels[~latest],
        parameters,
        weights=weights[~latest],
        start=start[~latest],
        validation=(table.matrix[latest], labels[latest], weights[latest], start[latest]),
    )
    # One unusual month should not switch the trees off.
    lower_limit: int = parameters["rounds"] // 3
    return max(trees.rounds, lower_limit)


def _design(table: DailyFeatureTable, columns: list[int]) -> Floats:
    """(row, feature + intercept). A missing departure is taken as zero, which means "as usual"."""
    design = np.ones((len(table), len(columns) + 1), np.float32)
    values = nanstats.zero_filled(table.matrix[:, columns])
    np.clip(values, -_MAX_INPUT, _MAX_INPUT, out=design[:, :-1])
    return design


def _relative_penalties(table: DailyFeatureTable, columns: list[int]) -> Floats:
    """Each coefficient's ridge penalty, per unit of row weight and of squared typical error."""
    is_shared = np.array([*(table.names[at].startswith(_SHARED_FAMILIES) for at in columns), True])
    prior_days = np.where(is_shared, RIDGE_SHARED_DAYS, RIDGE_DAYS)
    return RIDGE_SERIES_DAYS / _series_days(table) + prior_days / len(np.unique(table.day))


def _fit_regression(
    table: DailyFeatureTable, columns: list[int], labels: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The coefficients, then the predictions in sample and out of fold, each (row,)."""
    design = _design(table, columns)
    priors = np.array([*(_PRIORS.get(table.names[at], 0) for at in columns), 0], np.float32)
    # Ridge shrinks toward zero, so it is fitted on what the priors leave unexplained.
    fitted = design @ priors
    residuals = labels - fitted
    folds = (table.day - table.day.min()) * FOLDS // (np.ptp(table.day) + 1)
    relative_penalties = _relative_penalties(table, columns)
    for _ in range(_HUBER_ITERATIONS):
        errors = labels - fitted
        typical_error = huber.typical_error(errors, weights)
        robust = huber.reweight(errors, weights, HUBER_THRESHOLD * typical_error)
        sums = ridge.sums_by_group(folds, FOLDS, design, residuals, robust)
        total = sums.sum(axis=0)
        penalties = relative_penalties * robust.sum() * typical_error**2 + 1e-6  # never zero
        coefficients = priors + ridge.solve(total, penalties)
        fitted = design @ coefficients
    by_fold = priors + ridge.solve(total - sums, penalties)
    return coefficients, fitted, ridge.predict(design, by_fold, folds)
