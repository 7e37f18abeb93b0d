"""The `paper` recipe: Shinoda et al. (2022) as published, with POS two weeks old."""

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
from meshcast.features.panel.sales import SETTLING_HOURS
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Parameters, Trees, side_by_side
from meshcast.models.hourly.recipes import stage3
from meshcast.models.hourly.recipes.base import Ensemble, Estimates, without_unseen
from meshcast.models.hourly.recipes.paper_inputs import PaperInputs
from meshcast.models.hourly.recipes.scaling import Scaler
from meshcast.progress import Progress
from meshcast.workspace.results import CAUSES
from meshcast.workspace.settings import Settings

CLASSIFIER = {
    "objective": "binary",
    "metric": "auc",
    "learning_rate": 0.02,
    "num_leaves": 20,
    "max_depth": 5,
    "rounds": 200,
}
REGRESSORS = ("s1a", "s1b")
DISTRIBUTIONS = ("actual", *REGRESSORS)
_STAGE_2 = [*(f"{y}_under_{of}" for y, of in product(REGRESSORS, DISTRIBUTIONS)), "difference"]


def demand_class(sales: Floats, mean: Floats, std: Floats) -> Floats:
    """The paper's f: 1 for a high hour, -1 for a low one, else 0."""
    high, low = sales >= mean + SURGE_SIGMAS * std, sales < mean - SURGE_SIGMAS * std
    # An hour that has never varied would otherwise be high every time.
    return (high & (sales > mean)).astype(np.float32) - low


def for_s1b(name: str) -> bool:
    """S1b drops the long-run sales statistics, and so leans on what is happening now."""
    return not name.startswith("history_") or name.startswith(
        ("history_last_month", "history_store")
    )


class Paper(Ensemble):
    recipe = "paper"
    draws = 1
    defaults = {"learning_rate": 0.02, "num_leaves": 85, "max_depth": 15, "rounds": 300}  # noqa: RUF012

    @classmethod
    def panel(cls, settings: Settings, places: Neighbourhoods, span_hours: int) -> Panel:
        # The longest delay at which the same hour two weeks ago is still known at every lead.
        two_weeks = (features.POS_AGE_DAYS * 24 - SETTLING_HOURS) * 60
        settings = settings.with_pos_delay(max(settings.delays.pos_minutes, two_weeks))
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
    def fit(cls, rows: FeatureTable, parameters: Parameters, progress: Progress) -> Self:
        inputs = PaperInputs.fit(rows)
        mean, std = inputs.sales_scale(rows)
        actual, columns = rows["actual"], inputs.columns(rows)
        labels = (actual - mean) / std
        later = rows.target > np.median(rows.target)
        regressor = {**parameters, "objective": "l2", "metric": "rmse"}
        trees, held_out = {}, {}
        for name in progress(REGRESSORS, "Fitting"):
            names = [column for column in columns if name == "s1a" or for_s1b(column)]
            matrix = np.column_stack([columns[column] for column in names])
            # Each half of the period is predicted by a model of the other, and picks its rounds.
            halves = side_by_side(
                *(
                    partial(
                        Trees.fit,
                        matrix[~half],
                        names,
                        labels[~half],
                        regressor,
                        stop_on=(matrix[half], labels[half]),
                    )
                    for half in (later, ~later)
                )
            )
            held_out[name] = np.empty(len(rows), np.float32)
            for half, model in zip((later, ~later), halves, strict=True):
                held_out[name][half] = model.raw(matrix[half])
            rounds = max(model.booster.num_trees() for model in halves)
            trees[name] = Trees.fit(matrix, names, labels, regressor | {"rounds": rounds})

        outputs = {"actual": actual, **{name: mean + std * held_out[name] for name in REGRESSORS}}
        week_hour = rows["hour_of_week"].astype(int)
        by_week = {
            name: Scaler.fit(values, rows.site, week_hour, len(rows.sites), 168)
            for name, values in outputs.items()
        }
        truth = demand_class(actual, *by_week["actual"].at(rows.site, week_hour))
        matrix = _stage_2_inputs(outputs, std, by_week, rows.site, week_hour)
        trees["s2a"], trees["s2b"] = side_by_side(
            *(
                partial(Trees.fit, matrix, _STAGE_2, (truth == f).astype(np.float32), CLASSIFIER)
                for f in (1, -1)
            )
        )
        error = labels - (held_out["s1a"] + held_out["s1b"]) / 2
        tables = {
            "inputs": inputs.to_json(),
            "by_week": {name: scaler.to_json() for name, scaler in by_week.items()},
            "range": np.quantile(error, RANGE_QUANTILES).tolist(),
        }
        return cls(trees, tables)

    def estimate(self, rows: FeatureTable) -> Estimates:
        mean, std = self._inputs.sales_scale(rows)
        columns, outputs, causes = self._inputs.columns(rows), {}, []
        for name in REGRESSORS:
            trees = self.trees[name]
            parts = std * trees.by_cause(np.column_stack([columns[key] for key in trees.features]))
            outputs[name] = np.maximum(mean + nanstats.total(parts), 0)
            # The trees start from the hour's long-run mean, and reasons from the usual level.
            parts[CAUSES.index("history")] += outputs[name] - rows["usual"] - nanstats.total(parts)
            causes.append(parts)
        week_hour = rows["hour_of_week"].astype(int)
        matrix = _stage_2_inputs(outputs, std, self._by_week, self._inputs.site_of(rows), week_hour)
        high, low = (
            expit(self.trees[name].raw(matrix)).astype(np.float32) for name in ("s2a", "s2b")
        )
        s1a, s1b = outputs["s1a"], outputs["s1b"]
        forecast = stage3.combine(s1a, s1b, high, low)
        lower, upper = (forecast + np.float32(share) * std for share in self.tables["range"])
        mixed = stage3.mix_parts(s1a, s1b, high, low, (causes[0], causes[1]))
        unseen = {"crowd": rows["silent_population"] > 0, "weather": rows["silent_weather"] > 0}
        return Estimates(s1a, s1b, forecast, lower, upper, high, without_unseen(mixed, unseen))

    @cached_property
    def _inputs(self) -> PaperInputs:
        return PaperInputs.from_json(self.tables["inputs"])

    @cached_property
    def _by_week(self) -> dict[str, Scaler]:
        return {name: Scaler.from_json(stored) for name, stored in self.tables["by_week"].items()}


def _stage_2_inputs(
    outputs: dict[str, Floats], std: Floats, by_week: dict[str, Scaler], site: Ints, week_hour: Ints
) -> Floats:
    classes = [
        demand_class(outputs[name], *by_week[distribution].at(site, week_hour))
        for name, distribution in product(REGRESSORS, DISTRIBUTIONS)
    ]
    return np.column_stack([*classes, (outputs["s1a"] - outputs["s1b"]) / std])
