"""The interface of a recipe: its features, how it is fitted, and how it predicts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from meshcast.arrays import Bools, Floats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import FEATURE_VERSION, Panel
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.common.trees import Parameters, Trees
from meshcast.progress import Progress
from meshcast.workspace.results import CAUSES
from meshcast.workspace.settings import Settings


@dataclass(frozen=True)
class Estimates:
    """A recipe's predictions. Each is (row,) and in units of sales, unless noted."""

    s1a: Floats  # Stage 1's first regressor
    s1b: Floats  # Stage 1's second regressor
    forecast: Floats  # Stage 3's mix of the two
    lower: Floats  # before online calibration, and possibly negative
    upper: Floats
    surge_probability: Floats  # from 0 to 1
    causes: Floats  # (cause, row), adding up to the forecast less the usual level


class Ensemble(ABC):
    """Two regressors and two classifiers, joined by Stage 3.

    A subclass is a recipe, and an instance is that recipe fitted. An instance is stored as its
    `trees` and `tables`, so it must keep everything that it has learnt in those two.
    """

    recipe: ClassVar[str]  # the name in `--recipe` and in stored models
    defaults: ClassVar[Parameters]  # the regressors' parameters, which a search varies
    draws: ClassVar[int]  # how many times each training hour is seen, from different issue times

    def __init__(self, trees: dict[str, Trees], tables: dict[str, Any]) -> None:
        """`tables` is whatever else was fitted, as plain JSON values."""
        self.trees = trees
        self.tables = tables

    @classmethod
    @abstractmethod
    def panel(
        cls,
        settings: Settings,
        places: Neighbourhoods,
        span_hours: int,
        feature_version: int = FEATURE_VERSION,
    ) -> Panel:
        """An empty panel that keeps as much history as the recipe's features read."""

    @property
    def feature_version(self) -> int:
        """That of the panel that it was trained on. Models of format version 1 do not store it."""
        return int(self.tables.get("feature_version", 1))

    @classmethod
    @abstractmethod
    def features(cls, panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
        """Arrays that broadcast to (request, site), including those of `baseline_features`."""

    @classmethod
    @abstractmethod
    def fit(cls, table: FeatureTable, parameters: Parameters, progress: Progress) -> Self:
        """Fit on a table that has the column `actual` as well as the features."""

    @abstractmethod
    def estimate(self, table: FeatureTable) -> Estimates:
        """Predict every row of a table of the recipe's features."""

    def importance(self) -> dict[str, float]:
        """Each feature's share of the regressors' total split gain."""
        gains: dict[str, float] = {}
        for name in ("s1a", "s1b"):
            for feature, gain in self.trees[name].gains().items():
                gains[feature] = gains.get(feature, 0.0) + gain
        total = sum(gains.values()) or 1
        return {feature: gain / total for feature, gain in gains.items()}


def floored_std(std: Floats, table: FeatureTable) -> Floats:
    """A standard deviation of sales, (row,), kept above zero for hours that have never varied."""
    return np.maximum(std, table["offset"] / 4)


def reassign_silent_causes(causes: Floats, silent: dict[str, Bools]) -> Floats:
    """Move a cause's contribution to "history" in the rows where its feed is silent.

    Trees also split on missing values, but users should not be given a feed without data as a
    reason. `causes` is (cause, row), and `silent` has a (row,) mask for each cause with a feed.
    """
    causes = causes.copy()
    for cause, absent in silent.items():
        moved = np.where(absent, causes[CAUSES.index(cause)], 0)
        causes[CAUSES.index(cause)] -= moved
        causes[CAUSES.index("history")] += moved
    return causes
