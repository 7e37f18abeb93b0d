"""Stage 2 of the `live` recipe: the probabilities of a surge and of a lull.

The strongest predictor of either is the margin: how far Stage 1's prediction lies past the
threshold, in units of its expected error. So each classifier starts from a logistic regression on
its margin, and trees that see every feature correct it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from meshcast.arrays import Bools, Floats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.models.common.trees import Trees, run_in_parallel

SMALL_TREES = {"num_leaves": 24, "min_data_in_leaf": 200, "feature_fraction": 0.3, "lambda_l2": 50}
CLASSIFIER_PARAMETERS = {
    **SMALL_TREES,
    "objective": "binary",
    "extra_trees": True,
    "learning_rate": 0.13,
    "rounds": 110,
}
# The feature names of `stage_1_inputs`, in order. Stored models contain them.
_INPUTS = ("history_start", "history_start_spread", "history_above_surge", "history_below_lull")
_MARGINS = slice(2, 4)
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Classifiers:
    """S2a and S2b. Their `matrix` is (row, feature), and `inputs` comes from `stage_1_inputs`."""

    surge: Trees
    lull: Trees
    logistic: Sequence[tuple[float, float]]  # slope and intercept: for a surge, then for a lull

    @classmethod
    def fit(
        cls, matrix: Floats, features: list[str], inputs: Floats, surge: Bools, lull: Bools
    ) -> "Classifiers":
        fit = partial(Trees.fit, np.hstack([matrix, inputs.T]), [*features, *_INPUTS])
        logistic = []
        jobs = []
        for happened, margin in zip((surge, lull), inputs[_MARGINS], strict=True):
            slope, intercept = _fit_logistic(margin, happened)
            logistic.append((slope, intercept))
            labels = happened.astype(np.float32)
            start = slope * margin + intercept
            jobs.append(partial(fit, labels, CLASSIFIER_PARAMETERS, start=start))
        surge_trees, lull_trees = run_in_parallel(*jobs)
        return cls(surge_trees, lull_trees, logistic)

    def probabilities(self, matrix: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Of a surge and of a lull, each (row,)."""
        matrix = np.hstack([matrix, inputs.T])
        surge, lull = (
            expit(trees.raw(matrix) + slope * margin + intercept).astype(np.float32)
            for trees, margin, (slope, intercept) in zip(
                (self.surge, self.lull), inputs[_MARGINS], self.logistic, strict=True
            )
        )
        return surge, lull


def stage_1_inputs(
    table: FeatureTable, departure: Floats, spread: Floats, *, whole_numbers: bool
) -> Floats:
    """(4, row): the linear model's departure, its spread, and its surge and lull margins."""
    surge_above = table["surge_above"]
    lull_below = table["lull_below"]
    if whole_numbers:  # a count must reach 3 to pass either 2.1 or 2.9, so both become 2.5
        surge_above = np.floor(surge_above) + 0.5
        lull_below = np.ceil(lull_below) - 0.5
    surge_margin = departure - _as_departure(table, surge_above)
    lull_margin = _as_departure(table, lull_below) - departure
    # Errors have heavier tails than the logistic curve, so arcsinh compresses large margins.
    margins = np.arcsinh(np.stack([surge_margin, lull_margin]) / spread / 2)
    return np.stack([departure, spread, *margins])


def _as_departure(table: FeatureTable, threshold: Floats) -> Floats:
    offset = table["offset"]
    # A lull threshold can be negative, and the logarithm needs a positive ratio.
    return np.log((np.maximum(threshold, -offset / 2) + offset) / (table["usual"] + offset))


def _fit_logistic(margin: Floats, happened: Bools) -> tuple[float, float]:
    """Slope and intercept of a logistic regression with a unit L2 penalty, by Newton's method."""
    design = np.column_stack([margin, np.ones(len(margin))])
    coefficients = np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        probability = expit(design @ coefficients)
        hessian = (design * (probability * (1 - probability))[:, None]).T @ design + np.eye(2)
        gradient = design.T @ (happened - probability) - coefficients
        coefficients += np.linalg.solve(hessian, gradient)
    return float(coefficients[0]), float(coefficients[1])
