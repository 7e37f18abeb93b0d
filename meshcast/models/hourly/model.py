"""A trained hourly model, and its form on disk: LightGBM text and JSON."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.panel.panel import FEATURE_VERSION
from meshcast.features.panel.priors import SiteProfiles
from meshcast.models.common.json_arrays import from_json, to_json
from meshcast.models.common.trees import Parameters, Trees
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.recipes.paper import Paper
from meshcast.workspace.events import EventRule

RECIPES: dict[str, type[Ensemble]] = {recipe.recipe: recipe for recipe in (Live, Paper)}
USUAL_LEVEL = "usual-level"  # the id of the model that is used before any training
_DESCRIPTION_FILE = "model.json"


def recipe_named(name: str) -> type[Ensemble]:
    if name not in RECIPES:
        raise MeshcastError(f'"{name}" is not a recipe; use {" or ".join(RECIPES)}.')
    return RECIPES[name]


@dataclass(frozen=True)
class HourlyModel:
    """All that is needed to forecast. A model without an ensemble forecasts the usual level."""

    id: str
    target: str  # the POS column that it forecasts
    profiles: SiteProfiles  # the fallback for the usual level
    sites_by_feed: dict[str, list[str]]  # for population and weather: the sites that had any
    ensemble: Ensemble | None = None
    until: pd.Timestamp | None = None  # training saw nothing that arrived later
    parameters: Parameters = field(default_factory=dict)  # of the regressors
    metadata: dict[str, Any] = field(default_factory=dict)  # training's size, settings and search

    @property
    def recipe(self) -> type[Ensemble]:
        return Live if self.ensemble is None else type(self.ensemble)

    @property
    def feature_version(self) -> int:
        return FEATURE_VERSION if self.ensemble is None else self.ensemble.feature_version

    @property
    def panel_kind(self) -> str:
        """Models of one kind can share a panel. It is stored in Kafka's checkpoints."""
        version = self.feature_version
        return self.recipe.recipe if version == 1 else f"{self.recipe.recipe}-{version}"

    @property
    def event_rules(self) -> list[EventRule] | None:
        """The event days that it was trained with; None if its recipe does not use events."""
        return self.ensemble.event_rules if isinstance(self.ensemble, Live) else None

    def to_files(self) -> dict[str, str]:
        """The text of each file, by name: `model.json`, and a `.txt` for each booster."""
        profiles = self.profiles
        ensemble = self.ensemble
        description = {
            "recipe": ensemble and ensemble.recipe,
            "target": self.target,
            "until": self.until and self.until.isoformat(),
            "parameters": self.parameters,
            "facts": self.metadata,
            "sites_fed": self.sites_by_feed,
            "profiles": {
                "sites": list(profiles.sites),
                "weeks": to_json(profiles.weeks),
                "seats": to_json(profiles.seats),
            },
            "tables": ensemble and ensemble.tables,
        }
        trees = ensemble.trees if ensemble else {}
        boosters = {f"{name}.txt": booster.text for name, booster in trees.items()}
        return {_DESCRIPTION_FILE: json.dumps(description, allow_nan=False), **boosters}

    @classmethod
    def from_files(cls, model_id: str, files: dict[str, str]) -> "HourlyModel":
        """The inverse of `to_files`."""
        stored = json.loads(files[_DESCRIPTION_FILE])
        trees = {
            name.removesuffix(".txt"): Trees(text)
            for name, text in files.items()
            if name.endswith(".txt")
        }
        profiles = stored["profiles"]
        return cls(
            model_id,
            stored["target"],
            SiteProfiles(
                pd.Index(profiles["sites"], dtype="str"),
                from_json(profiles["weeks"]),
                from_json(profiles["seats"]),
            ),
            stored["sites_fed"],
            stored["recipe"] and recipe_named(stored["recipe"])(trees, stored["tables"]),
            stored["until"] and pd.Timestamp(stored["until"]),
            stored["parameters"],
            stored["facts"],
        )
