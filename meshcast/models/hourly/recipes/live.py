"""The `live` recipe: the paper's three stages, on departures from usual and with fresh POS."""

import math
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import expit

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.hourly.events import HourlyEvents
from meshcast.features.hourly.live import live_features
from meshcast.features.panel.panel import Panel
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Parameters, Trees, side_by_side
from meshcast.models.hourly.recipes import stage3
from meshcast.models.hourly.recipes.base import Ensemble, Estimates, without_unseen
from meshcast.models.hourly.recipes.linear import Linear
from meshcast.progress import Progress
from meshcast.workspace.events import EventRule
from meshcast.workspace.results import CAUSES
from meshcast.workspace.settings import Settings

# A surge hour's weight in the second regressor is 2, and 1 more for each 10% of typical error:
# the noisier the sales, the less it costs on ordinary hours to lean toward surges.
SURGE_WEIGHT, SURGE_WEIGHT_PER_ERROR, LARGEST_SURGE_WEIGHT = 2, 10, 5
HUBER = 0.7  # where the loss turns from squared to absolute, in typical errors of the linear start
FULL_SIZE_ROWS = 150_000  # fewer rows get fewer rounds, or the trees would learn their noise
_SMALL = {"num_leaves": 24, "min_data_in_leaf": 200, "feature_fraction": 0.3, "lambda_l2": 50}
SPREAD = {**_SMALL, "objective": "gamma", "learning_rate": 0.15, "rounds": 50}
CLASSIFIER = {
    **_SMALL,
    "objective": "binary",
    "extra_trees": True,
    "learning_rate": 0.13,
    "rounds": 110,
}
_STAGE_2 = ("history_start", "history_start_spread", "history_above_surge", "history_below_lull")


class Live(Ensemble):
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
    def panel(cls, settings: Settings, places: Neighbourhoods, span_hours: int) -> Panel:
        return Panel(settings, places, span_hours=span_hours)

    @classmethod
    def features(cls, panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
        return live_features(panel, requests)

    @classmethod
    def fit(cls, rows: FeatureTable, parameters: Parameters, progress: Progress) -> Self:
        steps = iter(progress(range(4), "Fitting"))
        next(steps)
        actual, scale = rows["actual"], rows["usual"] + rows["offset"]
        labels, weights = np.log((actual + rows["offset"]) / scale), scale / scale.mean()
        surge, lull = actual > rows["surge_above"], actual < rows["lull_below"]
        linear, start, held_out = Linear.fit(rows, labels, weights)
        weights = weights * np.exp(start)  # a miss in the ratio costs in proportion to the sales
        whole = bool((actual % 1 == 0).all())
        error = labels - held_out
        features = [
            name
            for name in rows.names
            if name.startswith(tuple(f"{cause}_" for cause in CAUSES))
            and not name.startswith("crowd_cell_")  # a cell's rank means something only per site
            and not np.isnan(rows[name]).all()
        ]
        matrix = np.ascontiguousarray(rows.stack(features).T)

        next(steps)
        typical = max(float(np.average(np.abs(error), weights=weights)), 1e-3)
        rounds = math.ceil(parameters["rounds"] * min(1, len(rows) / FULL_SIZE_ROWS) ** 0.7)
        regressor = {**parameters, "rounds": rounds, "objective": "huber", "alpha": HUBER * typical}
        fit = partial(Trees.fit, matrix, features, labels, regressor, start=start)
        lean = min(SURGE_WEIGHT + SURGE_WEIGHT_PER_ERROR * typical, LARGEST_SURGE_WEIGHT)
        leaning = weights * np.where(surge, lean, 1)
        s1a, s1b = side_by_side(partial(fit, weights=weights), partial(fit, weights=leaning))

        next(steps)
        half = np.random.default_rng(0).random(len(rows)) < 0.5
        spread = Trees.fit(matrix[half], features, np.abs(error[half]) + 1e-3, SPREAD)
        spreads = np.exp(spread.raw(matrix)).astype(np.float32)
        margins = _margins(rows, held_out, spreads, whole=whole)
        matrix, features = np.hstack([matrix, margins.T]), [*features, *_STAGE_2]
        slopes = [_logistic(margins[2], surge), _logistic(margins[3], lull)]
        s2a, s2b = side_by_side(
            *(
                partial(
                    Trees.fit,
                    matrix,
                    features,
                    event.astype(np.float32),
                    CLASSIFIER,
                    start=a * margin + b,
                )
                for event, margin, (a, b) in zip((surge, lull), margins[2:], slopes, strict=True)
            )
        )
        next(steps)
        busy = rows["usual"] >= np.quantile(rows["usual"], 0.25)
        tables = {
            "linear": linear.to_json(),
            "slopes": slopes,
            "whole_numbers": whole,
            "range": np.quantile((error / spreads)[busy], RANGE_QUANTILES).tolist(),
        }
        model = cls({"s1a": s1a, "s1b": s1b, "s2a": s2a, "s2b": s2b, "spread": spread}, tables)
        sample = rows.where(np.arange(len(rows)) % max(1, len(rows) // 5000) == 0)
        tables["importance"] = model._measure_importance(sample)
        next(steps, None)
        return model

    def estimate(self, rows: FeatureTable) -> Estimates:
        if self._events is not None:
            rows = self._events.added_to(rows)
        trees, offset = self.trees, rows["offset"]
        scale = rows["usual"] + offset
        matrix = np.ascontiguousarray(rows.stack(trees["s1a"].features).T)
        linear = self._linear.by_cause(rows)
        parts = linear + trees["s1a"].by_cause(matrix), linear + trees["s1b"].by_cause(matrix)
        typical, leaning = nanstats.total(parts[0]), nanstats.total(parts[1])
        spread = np.exp(trees["spread"].raw(matrix)).astype(np.float32)
        margins = _margins(rows, nanstats.total(linear), spread, whole=self.tables["whole_numbers"])
        matrix = np.hstack([matrix, margins.T])
        high, low = (
            expit(trees[name].raw(matrix) + a * margin + b).astype(np.float32)
            for name, margin, (a, b) in zip(
                ("s2a", "s2b"), margins[2:], self.tables["slopes"], strict=True
            )
        )

        def sales(departure: Floats) -> Floats:
            return scale * np.exp(departure) - offset

        s1a, s1b = np.maximum(sales(typical), 0), np.maximum(sales(leaning), 0)
        in_units = (
            _in_units(parts[0], s1a - rows["usual"], scale),
            _in_units(parts[1], s1b - rows["usual"], scale),
        )
        lower, upper = (
            sales(typical + np.float32(share) * spread) for share in self.tables["range"]
        )
        unseen = {
            "crowd": np.isnan(rows["crowd_area"]),
            "weather": rows["silent_weather"] > 0,
            "pace": np.isnan(rows["pace_own_mean_8h"]) & np.isnan(rows["pace_area_mean_8h"]),
        }
        causes = without_unseen(stage3.mix_parts(s1a, s1b, high, low, in_units), unseen)
        return Estimates(s1a, s1b, stage3.combine(s1a, s1b, high, low), lower, upper, high, causes)

    def importance(self) -> dict[str, float]:
        return dict(self.tables["importance"])

    @property
    def markings(self) -> list[EventRule]:
        """The event days that it was trained with."""
        return [] if self._events is None else self._events.markings

    @cached_property
    def _linear(self) -> Linear:
        return Linear.from_json(self.tables["linear"])

    @cached_property
    def _events(self) -> HourlyEvents | None:
        return HourlyEvents.from_json(self.tables["events"]) if "events" in self.tables else None

    def _measure_importance(self, sample: FeatureTable) -> dict[str, float]:
        """Shares of the mean contribution: the linear start's, plus the trees' split up by gain."""
        sizes = self._linear.sizes(sample)
        trees = self.trees["s1a"]
        of_trees = float(np.abs(trees.by_cause(sample.stack(trees.features).T)).sum(axis=0).mean())
        for name, share in super().importance().items():
            sizes[name] = sizes.get(name, 0.0) + share * of_trees
        return {name: size / (sum(sizes.values()) or 1) for name, size in sizes.items()}


def _margins(rows: FeatureTable, start: Floats, spread: Floats, *, whole: bool) -> Floats:
    """Stage 1 for Stage 2: the start, its spread, and its margin past each threshold."""
    offset, scale = rows["offset"], rows["usual"] + rows["offset"]
    thresholds = rows["surge_above"], rows["lull_below"]
    if whole:  # to pass 2.1 or 2.9, a count must equally reach 3
        thresholds = np.floor(thresholds[0]) + 0.5, np.ceil(thresholds[1]) - 0.5
    above, below = (
        np.log((np.maximum(threshold, -offset / 2) + offset) / scale) for threshold in thresholds
    )
    # Errors have heavier tails than the logistic curve; arcsinh reins in the far margins.
    return np.stack(
        [start, spread, *np.arcsinh(np.stack([start - above, below - start]) / spread / 2)]
    )


def _logistic(margin: Floats, event: Any) -> tuple[float, float]:
    """Slope and intercept of a logistic regression on one input, by damped Newton steps."""
    design = np.column_stack([margin, np.ones(len(margin))])
    weights = np.zeros(2)
    for _ in range(12):
        chance = expit(design @ weights)
        curvature = (design * (chance * (1 - chance))[:, None]).T @ design + np.eye(2)
        weights += np.linalg.solve(curvature, design.T @ (event - chance) - weights)
    return float(weights[0]), float(weights[1])


def _in_units(parts: Floats, difference: Floats, scale: Floats) -> Floats:
    """Contributions to a log ratio as sales, all stretched alike to add up to `difference`."""
    departure = nanstats.total(parts)
    tiny = np.abs(departure) < 1e-3
    return parts * np.where(tiny, scale, difference / np.where(tiny, 1, departure))
