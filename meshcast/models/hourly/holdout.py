"""Judges a recipe on the latest part of its training rows, after fitting it on the rest."""

import numpy as np

from meshcast.features.core.feature_table import FeatureTable
from meshcast.models.common.trees import Parameters
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.progress import quietly

VALIDATION_SHARE = 0.2  # of the rows, the latest
_MOST_FITTED_ROWS = 50_000  # bounds the cost of `against_usual_level`


def split(table: FeatureTable) -> tuple[FeatureTable, FeatureTable]:
    """The rows to fit on, and the later ones to judge by."""
    later = table.target > np.quantile(table.target, 1 - VALIDATION_SHARE)
    return table.where(~later), table.where(later)


def against_usual_level(
    recipe: type[Ensemble], table: FeatureTable, parameters: Parameters
) -> dict[str, float] | None:
    """`error` and `usual_error`, as shares of sales. None if the latest rows have no sales."""
    fitted, judged = split(table)
    sales = float(judged["actual"].sum())
    if not sales > 0:
        return None
    sampled = np.random.default_rng(0).random(len(fitted)) < _MOST_FITTED_ROWS / len(fitted)
    forecast = recipe.fit(fitted.where(sampled), parameters, quietly).estimate(judged).forecast
    return {
        name: float(np.abs(values - judged["actual"]).sum()) / sales
        for name, values in {"error": forecast, "usual_error": judged["usual"]}.items()
    }


def usual_level_warning(model: HourlyModel) -> str | None:
    """What to tell the user if a model that was trained with `check` lost to the usual level."""
    errors = model.metadata.get("holdout")
    if not errors or errors["error"] <= errors["usual_error"]:
        return None
    return (
        "This model is no better than the usual level, which needs no training: on the latest "
        f"fifth of the history its error was {errors['error']:.1%} of sales, against "
        f"{errors['usual_error']:.1%}. That is common with few weeks of history or few sales an "
        "hour. Trust `usual` as much as `forecast`, and train again when there is more history."
    )
