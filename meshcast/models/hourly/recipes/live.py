"""The `live` recipe: the paper's three stages, on departures from usual and with fresh POS.

The label is the departure, log((sales + offset) / (usual + offset)).

1. A linear model (`linear.py`) predicts it, and two boosters, S1a and S1b, each correct that
   prediction. S1b gives surge hours more weight.
2. Two classifiers (`live_classifiers.py`) give the probabilities of a surge and of a lull.
3. Those probabilities decide between the two regressors (`stage3.py`).

A fifth booster predicts the spread, the expected size of the error. It sets the width of the range
and is an input of the classifiers.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from meshcast.arrays import Bools, Floats
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.hourly.events import HourlyEvents
from meshcast.features.hourly.live import live_features
from meshcast.features.panel.panel import FEATURE_VERSION, Panel
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.common import huber
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Parameters, Trees, run_in_parallel
from meshcast.models.hourly.recipes import stage3
from meshcast.models.hourly.recipes.base import Ensemble, Estimates, reassign_silent_causes
from meshcast.models.hourly.recipes.linear import Linear
from meshcast.models.hourly.recipes.live_classifiers import (
    SMALL_TREES,
    Classifiers,
    stage_1_inputs,
)
from meshcast.progress import Progress
from meshcast.workspace.events import EventRule
from meshcast.workspace.results import CAUSES
from meshcast.workspace.settings import Settings

# A surge hour's weight in S1b is 2, and 1 more for each 10% of typical error: the noisier the
# sales, the less it costs on ordinary hours to bias the forecast toward surges.
SURGE_WEIGHT = 2
SURGE_WEIGHT_PER_ERROR = 10
MAX_SURGE_WEIGHT = 5
# Where the loss turns from squared to absolute, in typical errors of the linear model.
HUBER_THRESHOLD = 0.7
# Smaller training sets get (rows / FULL_SIZE_ROWS) ** ROUNDS_EXPONENT of the boosting rounds, or
# the trees would overfit.
FULL_SIZE_ROWS = 150_000
ROUNDS_EXPONENT = 0.7
# They also get up to this many times the trees, each with a smaller step, which averages out more
# chance. Below `RANDOM_SPLITS_SIZE` of the full size, the splits are drawn at random, too.
MAX_SLOWDOWN = 3.5
RANDOM_SPLITS_SIZE = 0.3
SPREAD_PARAMETERS = {**SMALL_TREES, "objective": "gamma", "learning_rate": 0.15, "rounds": 50}
_SPREAD_SAMPLE_SHARE = 0.5  # of the rows; a model this small does not need them all
_MIN_ERROR = 1e-3  # Huber's threshold and the labels of gamma loss must be positive
_QUIET_SHARE = 0.25  # the rows with the lowest usual level, which the range's quantiles leave out
_IMPORTANCE_SAMPLE_ROWS = 5000
_NEGLIGIBLE_DEPARTURE = 1e-3  # too close to zero to divide by


class Live(Ensemble):
    """The default recipe. The module's docstring describes its stages."""

    recipe = "live"
    draws = 2
    defaults = {  # noqa: RUF012
        "num_leaves": 48,
        "min_data_in_leaf": 100,
        "feature_fraction": 0.2,
        "lambda_l2": 10,
        "learning_rate": 0.14,
        "rounds": 260,
    }

    @classmethod
    def panel(
        cls,
        settings: Settings,
        places: Neighbourhoods,
        span_hours: int,
        feature_version: int = FEATURE_VERSION,
    ) -> Panel:
        return Panel(settings, places, span_hours=span_hours, feature_version=feature_version)

    @classmethod
    def features(cls, panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
        return live_features(panel, requests)

    @classmethod
    def fit(cls, table: FeatureTable, parameters: Parameters, progress: Progress) -> Self:
        steps = iter(progress(range(4), "Fitting"))
        whole_numbers = bool((table["actual"] % 1 == 0).all())

        # Stage 1: the linear model, then the two regressors that start from it.
        next(steps)
        linear, data = _fit_linear(table)
        next(steps)
        s1a, s1b = _fit_regressors(data, parameters)

        # Stage 2: the classifiers, on Stage 1's out-of-fold predictions and their spread.
        next(steps)
        spread_trees = _fit_spread(data)
        spread = _predict_spread(spread_trees, data.matrix)
        inputs = stage_1_inputs(table, data.held_out, spread, whole_numbers=whole_numbers)
        classifiers = Classifiers.fit(data.matrix, data.features, inputs, data.surge, data.lull)

        # Stage 3 is a fixed formula with nothing to fit. The range and importances remain.
        next(steps)
        trees = {
            "s1a": s1a,
            "s1b": s1b,
            "s2a": classifiers.surge,
            "s2b": classifiers.lull,
            "spread": spread_trees,
        }
        tables = {
            "feature_version": FEATURE_VERSION,
            "linear": linear.to_json(),
            "slopes": classifiers.logistic,
            "whole_numbers": whole_numbers,
            "range": _range_in_spreads(table, data.errors, spread),
        }
        model = cls(trees, tables)
        model.tables["importance"] = model._measure_importance(table)
        next(steps, None)
        return model

    def estimate(self, table: FeatureTable) -> Estimates:
        if self._events is not None:
            table = self._events.add_features(table)
        matrix = np.ascontiguousarray(table.stack(self.trees["s1a"].features).T)

        # Stage 1. Each regressor's departure is the sum of its parts, (cause, row).
        linear_parts = self._linear.by_cause(table)
        s1a_parts = linear_parts + self.trees["s1a"].by_cause(matrix)
        s1b_parts = linear_parts + self.trees["s1b"].by_cause(matrix)
        s1a_departure = nanstats.total(s1a_parts)
        s1a = np.maximum(_to_sales(table, s1a_departure), 0)
        s1b = np.maximum(_to_sales(table, nanstats.total(s1b_parts)), 0)

        # Stage 2
        spread = _predict_spread(self.trees["spread"], matrix)
        inputs = stage_1_inputs(
            table, nanstats.total(linear_parts), spread, whole_numbers=self.tables["whole_numbers"]
        )
        classifiers = Classifiers(self.trees["s2a"], self.trees["s2b"], self.tables["slopes"])
        high, low = classifiers.probabilities(matrix, inputs)

        # Stage 3
        forecast = stage3.combine(s1a, s1b, high, low)
        parts = _parts_in_sales(table, s1a_parts, s1a), _parts_in_sales(table, s1b_parts, s1b)
        causes = stage3.mix_parts(s1a, s1b, high, low, parts)

        lower, upper = (
            _to_sales(table, s1a_departure + np.float32(multiple) * spread)
            for multiple in self.tables["range"]
        )
        causes = reassign_silent_causes(causes, _silent_causes(table))
        return Estimates(s1a, s1b, forecast, lower, upper, high, causes)

    def importance(self) -> dict[str, float]:
        return dict(self.tables["importance"])

    @property
    def event_rules(self) -> list[EventRule]:
        """The event days that the model was trained with."""
        return [] if self._events is None else self._events.rules

    @cached_property
    def _linear(self) -> Linear:
        return Linear.from_json(self.tables["linear"])

    @cached_property
    def _events(self) -> HourlyEvents | None:
        return HourlyEvents.from_json(self.tables["events"]) if "events" in self.tables else None

    def _measure_importance(self, table: FeatureTable) -> dict[str, float]:
        """Each feature's share of the mean absolute contribution, on a sample of the rows.

        The linear model's contributions are exact. The trees' total is divided by split gain.
        """
        stride = max(1, len(table) // _IMPORTANCE_SAMPLE_ROWS)
        sample = table.where(np.arange(len(table)) % stride == 0)
        sizes = self._linear.mean_contributions(sample)
        trees = self.trees["s1a"]
        tree_parts = trees.by_cause(sample.stack(trees.features).T)
        trees_total = float(np.abs(tree_parts).sum(axis=0).mean())
        for name, share in super().importance().items():
            sizes[name] = sizes.get(name, 0.0) + share * trees_total
        total = sum(sizes.values()) or 1
        return {name: size / total for name, size in sizes.items()}


@dataclass(frozen=True)
class _BoostingData:
    """What the boosters are fitted on. Arrays are (row,) unless noted."""

    features: list[str]
    matrix: Floats  # (row, feature)
    labels: Floats  # the actual departures
    weights: Floats
    start: Floats  # the linear model's predictions, in sample
    held_out: Floats  # its predictions out of fold
    surge: Bools
    lull: Bools

    @cached_property
    def errors(self) -> Floats:
        """The linear model's out-of-fold errors."""
        return self.labels - self.held_out


def _fit_linear(table: FeatureTable) -> tuple[Linear, _BoostingData]:
    """Fit the linear model, and prepare the data on which the boosters improve on it."""
    actual = table["actual"]
    scale = table["usual"] + table["offset"]
    labels = np.log((actual + table["offset"]) / scale)
    # An error in a ratio costs in proportion to the sales: first the usual, then the predicted.
    weights = scale / scale.mean()
    linear, start, held_out = Linear.fit(table, labels, weights)
    features = _tree_features(table)
    return linear, _BoostingData(
        features=features,
        matrix=np.ascontiguousarray(table.stack(features).T),
        labels=labels,
        weights=weights * np.exp(start),
        start=start,
        held_out=held_out,
        surge=actual > table["surge_above"],
        lull=actual < table["lull_below"],
    )


def _tree_features(table: FeatureTable) -> list[str]:
    prefixes = tuple(f"{cause}_" for cause in CAUSES)
    return [
        name
        for name in table.names
        if name.startswith(prefixes)
        # "The nth nearest cell" is a different place for each site, and the trees are shared.
        and not name.startswith("crowd_cell_")
        and not np.isnan(table[name]).all()
    ]


def _fit_regressors(data: _BoostingData, parameters: Parameters) -> list[Trees]:
    """S1a and S1b, which differ only in the weight of surge hours."""
    typical_error = huber.typical_error(data.errors, data.weights, _MIN_ERROR)
    parameters = {
        **_scaled_to_size(parameters, len(data.labels)),
        "objective": "huber",
        "alpha": HUBER_THRESHOLD * typical_error,
    }
    surge_weight = min(SURGE_WEIGHT + SURGE_WEIGHT_PER_ERROR * typical_error, MAX_SURGE_WEIGHT)
    s1b_weights = data.weights * np.where(data.surge, surge_weight, 1)
    fit = partial(Trees.fit, data.matrix, data.features, data.labels, parameters, start=data.start)
    return run_in_parallel(partial(fit, weights=data.weights), partial(fit, weights=s1b_weights))


def _scaled_to_size(parameters: Parameters, rows: int) -> Parameters:
    """The regressors' parameters, which are meant for `FULL_SIZE_ROWS`, for so many rows."""
    size = min(1, rows / FULL_SIZE_ROWS)
    slowdown = min(MAX_SLOWDOWN, 1 / math.sqrt(size))
    return {
        "extra_trees": size < RANDOM_SPLITS_SIZE,
        **parameters,
        "rounds": math.ceil(parameters["rounds"] * size**ROUNDS_EXPONENT * slowdown),
        "learning_rate": parameters["learning_rate"] / slowdown,
        "min_data_in_leaf": math.ceil(parameters["min_data_in_leaf"] / slowdown),
        "feature_fraction": min(1, parameters["feature_fraction"] * math.sqrt(slowdown)),
    }


def _fit_spread(data: _BoostingData) -> Trees:
    """A booster for the absolute size of the linear model's out-of-fold error."""
    sampled = np.random.default_rng(0).random(len(data.labels)) < _SPREAD_SAMPLE_SHARE
    sizes = np.abs(data.errors[sampled]) + _MIN_ERROR
    return Trees.fit(data.matrix[sampled], data.features, sizes, SPREAD_PARAMETERS)


def _predict_spread(trees: Trees, matrix: Floats) -> Floats:
    return np.exp(trees.raw(matrix)).astype(np.float32)  # gamma loss has a log link


def _range_in_spreads(table: FeatureTable, errors: Floats, spread: Floats) -> list[float]:
    """The lower and upper end of the range, as multiples of a row's spread."""
    busy = table["usual"] >= np.quantile(table["usual"], _QUIET_SHARE)
    multiples: list[float] = np.quantile((errors / spread)[busy], RANGE_QUANTILES).tolist()
    return multiples


def _to_sales(table: FeatureTable, departure: Floats) -> Floats:
    return (table["usual"] + table["offset"]) * np.exp(departure) - table["offset"]


def _parts_in_sales(table: FeatureTable, parts: Floats, sales: Floats) -> Floats:
    """Rescale the parts of a departure, (cause, row), to add up to `sales` less the usual level."""
    departure = nanstats.total(parts)
    negligible = np.abs(departure) < _NEGLIGIBLE_DEPARTURE
    sales_per_unit = (sales - table["usual"]) / np.where(negligible, 1, departure)
    # As the departure goes to zero, that ratio tends to usual + offset.
    return parts * np.where(negligible, table["usual"] + table["offset"], sales_per_unit)


def _silent_causes(table: FeatureTable) -> dict[str, Bools]:
    """For each cause that depends on a feed, the rows that have no data from it.

    Users read pace as today's sales so far, so it is no reason before the first of them.
    """
    no_pace = np.isnan(table["pace_own_mean_8h"]) & np.isnan(table["pace_area_mean_8h"])
    return {
        "crowd": np.isnan(table["crowd_area"]),
        "weather": table["silent_weather"] > 0,
        "pace": no_pace | (table["silent_pos"] > 0) | (table["sold_today"] == 0),
    }
