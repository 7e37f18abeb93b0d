"""The `paper` recipe: Shinoda et al. (2022) as published, with POS two weeks old.

1. Two regressors, S1a and S1b, predict sales, standardised per site and hour of the day.
2. Two classifiers see whether those predictions are high or low for the hour of the week, and
   give the probabilities that the actual sales will be.
3. Those probabilities decide between the two regressors (`stage3.py`).
"""

from functools import cached_property, partial
from itertools import product
from typing import Self

import numpy as np
from scipy.special import expit

from meshcast.arrays import Floats, Ints
from meshcast.features.baseline import SURGE_SIGMAS
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.hourly import paper as features
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.reported import SETTLING_HOURS
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Parameters, Trees, run_in_parallel
from meshcast.models.hourly.recipes import stage3
from meshcast.models.hourly.recipes.base import Ensemble, Estimates, reassign_silent_causes
from meshcast.models.hourly.recipes.paper_inputs import PaperInputs
from meshcast.models.hourly.recipes.scaling import Scaler
from meshcast.progress import Progress
from meshcast.workspace.results import CAUSES
from meshcast.workspace.settings import Settings

CLASSIFIER_PARAMETERS = {
    "objective": "binary",
    "metric": "auc",
    "learning_rate": 0.02,
    "num_leaves": 20,
    "max_depth": 5,
    "rounds": 200,
}
REGRESSORS = ("s1a", "s1b")
# Stage 2 classes each regressor's prediction against the distribution of each of these.
DISTRIBUTIONS = ("actual", *REGRESSORS)
_STAGE_2_FEATURES = [
    *(f"{name}_under_{distribution}" for name, distribution in product(REGRESSORS, DISTRIBUTIONS)),
    "difference",
]
_HIGH, _LOW = 1, -1  # values of `demand_class`
_HOURS_PER_WEEK = 7 * 24


def demand_class(sales: Floats, mean: Floats, std: Floats) -> Floats:
    """The paper's f: 1 for a high hour, -1 for a low one, else 0."""
    # Without the second test, an hour that has never varied would be high every time.
    high = (sales >= mean + SURGE_SIGMAS * std) & (sales > mean)
    low = sales < mean - SURGE_SIGMAS * std
    return high.astype(np.float32) - low.astype(np.float32)


def is_s1b_feature(name: str) -> bool:
    """S1b lacks the long-run sales statistics, so it depends more on current conditions."""
    return not name.startswith("history_") or name.startswith(
        ("history_last_month", "history_store")
    )


class Paper(Ensemble):
    """The published method, kept for comparison. The module's docstring describes its stages."""

    recipe = "paper"
    draws = 1
    defaults = {"learning_rate": 0.02, "num_leaves": 85, "max_depth": 15, "rounds": 300}  # noqa: RUF012

    @classmethod
    def panel(
        cls, settings: Settings, places: Neighbourhoods, span_hours: int, feature_version: int = 1
    ) -> Panel:
        del feature_version  # the published features have only one
        # The longest delay at which the same hour two weeks ago is still known at every lead.
        delay_minutes = (features.POS_AGE_DAYS * 24 - SETTLING_HOURS) * 60
        settings = settings.with_pos_delay(max(settings.delays.pos_minutes, delay_minutes))
        return Panel(
            settings,
            places,
            sales_days=features.OLDEST_DAY - features.POS_AGE_DAYS + 1,
            weather_days=features.YEAR_DAYS + settings.delays.pos_minutes // 1440 + 2,
            span_hours=span_hours,
        )

    @classmethod
    def features(cls, panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
        return features.paper_features(panel, requests)

    @classmethod
    def fit(cls, table: FeatureTable, parameters: Parameters, progress: Progress) -> Self:
        inputs = PaperInputs.fit(table)
        mean, std = inputs.sales_scale(table)
        columns = inputs.columns(table)
        labels = (table["actual"] - mean) / std

        # Stage 1
        trees = {}
        held_out = {}
        for name in progress(REGRESSORS, "Fitting"):
            used = {key: columns[key] for key in columns if name == "s1a" or is_s1b_feature(key)}
            trees[name], held_out[name] = _fit_regressor(used, labels, table.target, parameters)

        # Stage 2, on Stage 1's out-of-fold predictions. Stage 3 has nothing to fit.
        sales = {"actual": table["actual"]} | {
            name: mean + std * held_out[name] for name in REGRESSORS
        }
        week_hour = table["hour_of_week"].astype(int)
        by_week = {
            name: Scaler.fit(values, table.site, week_hour, len(table.sites), _HOURS_PER_WEEK)
            for name, values in sales.items()
        }
        classes = demand_class(table["actual"], *by_week["actual"].at(table.site, week_hour))
        matrix = _stage_2_inputs(sales, std, by_week, table.site, week_hour)
        trees["s2a"], trees["s2b"] = _fit_classifiers(matrix, classes)

        errors = labels - (held_out["s1a"] + held_out["s1b"]) / 2
        tables = {
            "inputs": inputs.to_json(),
            "by_week": {name: scaler.to_json() for name, scaler in by_week.items()},
            "range": np.quantile(errors, RANGE_QUANTILES).tolist(),
        }
        return cls(trees, tables)

    def estimate(self, table: FeatureTable) -> Estimates:
        mean, std = self._inputs.sales_scale(table)
        columns = self._inputs.columns(table)

        # Stage 1
        s1a, s1a_parts = _predict(self.trees["s1a"], columns, mean, std, table["usual"])
        s1b, s1b_parts = _predict(self.trees["s1b"], columns, mean, std, table["usual"])

        # Stage 2
        site = self._inputs.site_numbers(table)
        week_hour = table["hour_of_week"].astype(int)
        matrix = _stage_2_inputs({"s1a": s1a, "s1b": s1b}, std, self._by_week, site, week_hour)
        high, low = (
            expit(self.trees[name].raw(matrix)).astype(np.float32) for name in ("s2a", "s2b")
        )

        # Stage 3
        forecast = stage3.combine(s1a, s1b, high, low)
        causes = stage3.mix_parts(s1a, s1b, high, low, (s1a_parts, s1b_parts))

        lower, upper = (forecast + np.float32(multiple) * std for multiple in self.tables["range"])
        silent = {"crowd": table["silent_population"] > 0, "weather": table["silent_weather"] > 0}
        causes = reassign_silent_causes(causes, silent)
        return Estimates(s1a, s1b, forecast, lower, upper, high, causes)

    @cached_property
    def _inputs(self) -> PaperInputs:
        return PaperInputs.from_json(self.tables["inputs"])

    @cached_property
    def _by_week(self) -> dict[str, Scaler]:
        return {name: Scaler.from_json(stored) for name, stored in self.tables["by_week"].items()}


def _fit_regressor(
    columns: dict[str, Floats], labels: Floats, target_hours: Ints, parameters: Parameters
) -> tuple[Trees, Floats]:
    """A regressor fitted on all rows, and out-of-fold predictions, (row,).

    Each half of the period is predicted by a model of the other half, which stops early on it.
    The final model gets as many rounds as the longer of those two.
    """
    parameters = {**parameters, "objective": "l2", "metric": "rmse"}
    names = list(columns)
    matrix = np.column_stack(list(columns.values()))
    later = target_hours > np.median(target_hours)
    halves = later, ~later
    jobs = [
        partial(
            Trees.fit,
            matrix[~half],
            names,
            labels[~half],
            parameters,
            validation=(matrix[half], labels[half]),
        )
        for half in halves
    ]
    models = run_in_parallel(*jobs)
    del jobs  # they hold two copies of the matrix
    held_out = np.empty(len(labels), np.float32)
    for half, model in zip(halves, models, strict=True):
        held_out[half] = model.raw(matrix[half])
    rounds = max(model.rounds for model in models)
    return Trees.fit(matrix, names, labels, {**parameters, "rounds": rounds}), held_out


def _fit_classifiers(matrix: Floats, classes: Floats) -> list[Trees]:
    """S2a for the high hours, and S2b for the low ones."""
    fit = partial(Trees.fit, matrix, _STAGE_2_FEATURES, parameters=CLASSIFIER_PARAMETERS)
    return run_in_parallel(
        partial(fit, (classes == _HIGH).astype(np.float32)),
        partial(fit, (classes == _LOW).astype(np.float32)),
    )


def _predict(
    trees: Trees, columns: dict[str, Floats], mean: Floats, std: Floats, usual: Floats
) -> tuple[Floats, Floats]:
    """A regressor's sales, (row,), and the parts of their difference from usual, (cause, row)."""
    parts = std * trees.by_cause(np.column_stack([columns[name] for name in trees.features]))
    sales = np.maximum(mean + nanstats.total(parts), 0)
    # The trees' parts are relative to the hour's long-run mean, but reasons are relative to the
    # usual level. The difference counts as history.
    parts[CAUSES.index("history")] += sales - usual - nanstats.total(parts)
    return sales, parts


def _stage_2_inputs(
    sales: dict[str, Floats], std: Floats, by_week: dict[str, Scaler], site: Ints, week_hour: Ints
) -> Floats:
    """(row, feature), in the order of `_STAGE_2_FEATURES`. `sales` is keyed by regressor."""
    classes = [
        demand_class(sales[name], *by_week[distribution].at(site, week_hour))
        for name, distribution in product(REGRESSORS, DISTRIBUTIONS)
    ]
    return np.column_stack([*classes, (sales["s1a"] - sales["s1b"]) / std])
