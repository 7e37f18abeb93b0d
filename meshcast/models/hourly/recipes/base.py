"""What a recipe must offer: features, a fit, estimates, and a way to be stored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from meshcast.arrays import Bools, Floats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import Panel
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.common.trees import Parameters, Trees
from meshcast.progress import Progress
from meshcast.workspace.results import CAUSES
from meshcast.workspace.settings import Settings


@dataclass(frozen=True)
class Estimates:
    """One value per row, in the units of sales."""

    s1a: Floats
    s1b: Floats
    forecast: Floats
    lower: Floats  # before online calibration, and possibly negative
    upper: Floats
    surge_probability: Floats
    causes: Floats  # (cause, row), adding up to the forecast less the usual level


class Ensemble(ABC):
    """Two regressors and two classifiers, joined by Stage 3."""

    recipe: ClassVar[str]
    defaults: ClassVar[Parameters]  # of the regressors; a search varies them
    draws: ClassVar[int]  # how many times each training hour is seen, from different issue times

    def __init__(self, trees: dict[str, Trees], tables: dict[str, Any]) -> None:
        """`tables` is whatever else was fitted, as plain JSON values."""
        self.trees, self.tables = trees, tables

    @classmethod
    @abstractmethod
    def panel(cls, settings: Settings, places: Neighbourhoods, span_hours: int) -> Panel: ...

    @classmethod
    @abstractmethod
    def features(cls, panel: Panel, requests: ForecastRequests) -> dict[str, Floats]: ...

    @classmethod
    @abstractmethod
    def fit(cls, rows: FeatureTable, parameters: Parameters, progress: Progress) -> Self:
        """The rows have an `actual` beside their features."""

    @abstractmethod
    def estimate(self, rows: FeatureTable) -> Estimates: ...

    def importance(self) -> dict[str, float]:
        """Each feature's share in what the regressors have learnt."""
        gains: dict[str, float] = {}
        for name in ("s1a", "s1b"):
            for feature, gain in self.trees[name].gains().items():
                gains[feature] = gains.get(feature, 0.0) + gain
        return {feature: gain / (sum(gains.values()) or 1) for feature, gain in gains.items()}


def without_unseen(causes: Floats, unseen: dict[str, Bools]) -> Floats:
    """A feed that said nothing is no reason. What the trees make of its absence is history's."""
    causes = causes.copy()
    for cause, absent in unseen.items():
        moved = causes[CAUSES.index(cause)] * absent
        causes[CAUSES.index(cause)] -= moved
        causes[CAUSES.index("history")] += moved
    return causes
