"""A random search of the regressors' parameters, scored on the end of the training period."""

from typing import Any

import numpy as np

from meshcast.features.core.feature_table import FeatureTable
from meshcast.models.common.trees import Parameters
from meshcast.models.hourly.holdout import split
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.progress import Progress, quietly


def best_parameters(
    recipe: type[Ensemble],
    table: FeatureTable,
    current: Parameters,
    trials: int,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The best of the current parameters and `trials` random ones, and a summary of the search.

    The summary has `trials`, and the mean absolute errors `error_before` and `error_after`.
    """
    random = np.random.default_rng(0)
    candidates = [dict(current), *(_random_candidate(current, random) for _ in range(trials))]
    training, validation = split(table)
    errors = []
    for candidate in progress(candidates, "Searching"):
        forecast = recipe.fit(training, candidate, quietly).estimate(validation).forecast
        errors.append(float(np.abs(forecast - validation["actual"]).mean()))
    summary = {"trials": trials, "error_before": errors[0], "error_after": min(errors)}
    return candidates[int(np.argmin(errors))], summary


def _random_candidate(around: Parameters, random: np.random.Generator) -> dict[str, Any]:
    """A candidate. Its learning rate and rounds stay within a few times those of `around`."""

    def log_uniform(low: float, high: float) -> float:
        """A random value, to three significant digits."""
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    return {
        **around,
        "learning_rate": log_uniform(around["learning_rate"] / 3, around["learning_rate"] * 2),
        "rounds": round(log_uniform(around["rounds"] / 2, around["rounds"] * 3)),
        "num_leaves": round(log_uniform(12, 160)),
        "max_depth": round(log_uniform(5, 20)),
        "min_data_in_leaf": round(log_uniform(10, 400)),
        "feature_fraction": log_uniform(0.2, 1),
        "lambda_l2": log_uniform(0.1, 100),
    }
