"""A random search of the regressors' parameters, scored on the end of the training period."""

from typing import Any

import numpy as np

from meshcast.features.core.feature_table import FeatureTable
from meshcast.models.common.trees import Parameters
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.progress import Progress, quietly

VALIDATION_SHARE = 0.2


def best_parameters(
    recipe: type[Ensemble], rows: FeatureTable, current: Parameters, trials: int, progress: Progress
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The best of the current parameters and `trials` random ones, and the figures behind it."""
    random = np.random.default_rng(0)
    candidates = [dict(current), *(_varied(current, random) for _ in range(trials))]
    later = rows.target > np.quantile(rows.target, 1 - VALIDATION_SHARE)
    past, future = rows.where(~later), rows.where(later)
    errors = []
    for candidate in progress(candidates, "Searching"):
        forecast = recipe.fit(past, candidate, quietly).estimate(future).forecast
        errors.append(float(np.abs(forecast - future["actual"]).mean()))
    account = {"trials": trials, "error_before": errors[0], "error_after": min(errors)}
    return candidates[int(np.argmin(errors))], account


def _varied(around: Parameters, random: np.random.Generator) -> dict[str, Any]:
    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    return {
        **around,
        "learning_rate": between(around["learning_rate"] / 3, around["learning_rate"] * 2),
        "rounds": round(between(around["rounds"] / 2, around["rounds"] * 3)),
        "num_leaves": round(between(12, 160)),
        "max_depth": round(between(5, 20)),
        "min_data_in_leaf": round(between(10, 400)),
        "feature_fraction": between(0.2, 1),
        "lambda_l2": between(0.1, 100),
    }
