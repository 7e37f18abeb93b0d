"""A crowd model: trees that correct the fixed formula, and trees for the range around it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats
from meshcast.features.core import nanstats
from meshcast.features.crowd_features import Places, cells_of, crowd_features, zones_of
from meshcast.features.crowd_state import Crowd, CrowdState, ZoneForecast
from meshcast.models.common.trees import Trees
from meshcast.models.crowd import ranges

_MANIFEST = "model.json"


@dataclass(frozen=True)
class CrowdModel:
    """Forecasts the people in cells and zones. Without trees it is the fixed formula.

    Trees predict log ratios: `corrections` to the formula, and `bounds` to the corrected forecast.
    """

    id: str
    until: pd.Timestamp | None = None  # it has seen no reading that arrived later
    corrections: Sequence[Trees] = ()  # they are averaged
    bounds: Sequence[Trees] = ()  # the lower and the upper
    corrected: Sequence[str] = ()  # of "cells" and "zones", those that take the correction
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def cells(self, state: CrowdState) -> Crowd:
        """The crowd in each of the area's cells."""
        crowd = state.cells()
        if "cells" not in self.corrected:
            return crowd
        places = cells_of(state)
        features = crowd_features(state, places, crowd)
        return replace(crowd, forecast=self._corrected(crowd, places, features))

    def zones(self, state: CrowdState) -> ZoneForecast:
        """The crowd in each of the area's zones, with its range and its chance of capacity."""
        crowd = state.zones()
        places = zones_of(state)
        below, above = ranges.formula_widths(state, places, crowd)
        if self.bounds and len(state.area.zones):
            features = crowd_features(state, places, crowd)
            is_learnt = _is_learnt(crowd)
            lower, upper = (_predict(trees, features, is_learnt) for trees in self.bounds)
            below = np.where(is_learnt, -lower, below)
            above = np.where(is_learnt, upper + ranges.upper_margin(places, crowd), above)
            if "zones" in self.corrected:
                crowd = replace(crowd, forecast=self._corrected(crowd, places, features))
        capacities = state.area.zones["capacity"].to_numpy(np.float32)
        return ranges.with_range(crowd, below, above, places.offset, capacities)

    def to_files(self) -> dict[str, str]:
        manifest = {
            "until": None if self.until is None else self.until.isoformat(),
            "corrected": list(self.corrected),
            "metadata": self.metadata,
        }
        files = {_MANIFEST: json.dumps(manifest, indent=1)}
        for kind, boosters in {"correction": self.corrections, "bound": self.bounds}.items():
            files |= {f"{kind}-{number}.txt": trees.text for number, trees in enumerate(boosters)}
        return files

    @classmethod
    def from_files(cls, model_id: str, files: Mapping[str, str]) -> Self:
        def boosters(kind: str) -> list[Trees]:
            return [Trees(files[name]) for name in sorted(files) if name.startswith(kind)]

        manifest = json.loads(files[_MANIFEST])
        return cls(
            model_id,
            until=pd.Timestamp(manifest["until"]) if manifest["until"] else None,
            corrections=boosters("correction"),
            bounds=boosters("bound"),
            corrected=manifest["corrected"],
            metadata=manifest["metadata"],
        )

    def _corrected(self, crowd: Crowd, places: Places, features: Mapping[str, Floats]) -> Floats:
        is_learnt = _is_learnt(crowd)
        by_half = [_predict(trees, features, is_learnt) for trees in self.corrections]
        correction = nanstats.mean(np.stack(by_half))
        forecast = nanstats.from_log_ratio(correction, crowd.forecast, places.offset)
        return np.where(is_learnt, forecast, crowd.forecast)


FORMULA = CrowdModel("formula")


def _is_learnt(crowd: Crowd) -> Bools:
    """Where the trees apply, (time, place): they have seen no place without a reading or usual."""
    return np.asarray(np.isfinite(crowd.people + crowd.usual_ahead))


def _predict(trees: Trees, features: Mapping[str, Floats], wanted: Bools) -> Floats:
    """The trees' sum where it is wanted, and missing elsewhere. All arrays are (time, place)."""
    raw = np.full(wanted.shape, nanstats.MISSING)
    if wanted.any():
        raw[wanted] = trees.raw(
            np.column_stack([features[name][wanted] for name in trees.features])
        )
    return raw
