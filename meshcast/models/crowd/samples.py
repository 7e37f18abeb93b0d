"""Training rows for the crowd model, sampled from history in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.clock import HOUR
from meshcast.features.core import nanstats
from meshcast.features.crowd_features import Places, cells_of, crowd_features, zones_of
from meshcast.features.crowd_state import Crowd, CrowdState
from meshcast.geo.area import Area
from meshcast.models.crowd.history import walk_crowds, zone_actuals
from meshcast.progress import Progress
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION

# Twice as many rows cut the error by under 1% more.
_MOST_CELL_ROWS = 110_000
_MOST_ZONE_ROWS = 50_000
# These bound the time that features take: steps are left out at random to keep within them.
_MOST_CELLS = 300
_MOST_CELL_STEPS = 300_000
_MOST_ZONE_CELL_STEPS = 2_000_000
_REPORTING_HOURS = 7 * 24
# Rare rows are likelier to be kept, by this much per unit of departure and for an event nearby.
_UNUSUAL_PREFERENCE = 3
_EVENT_PREFERENCE = 2
_SEED = 1


@dataclass(frozen=True)
class Sample:
    """Rows of one kind of place. Each array is (row,)."""

    features: pd.DataFrame
    issued: Ints  # clock minutes
    label: Floats  # the log ratio of the people that came to the formula's forecast
    size: Floats  # the formula's forecast plus the offset, in people
    weight: Floats  # how much the row's error matters
    stands_for: Floats  # the number of rows in the history that it represents


class _Reservoir:
    """Keeps a fixed number of rows by priority sampling, which leaves weighted sums unbiased."""

    def __init__(self, most_rows: int) -> None:
        self._most_rows = most_rows
        self._random = np.random.default_rng(_SEED)
        self._columns: dict[str, np.ndarray] = {}
        self._threshold = 0.0  # the highest priority that has been dropped

    def __len__(self) -> int:
        return len(self._columns.get("priority", ()))

    def add(self, columns: Mapping[str, np.ndarray], preference: Floats) -> None:
        """All arrays have one shape. Rows whose `preference` is missing are skipped."""
        priority = preference / (1 - self._random.random(preference.shape))
        chosen = priority > self._threshold
        offered = {**columns, "preference": preference, "priority": priority}
        for name, values in offered.items():
            held = [self._columns[name]] if name in self._columns else []
            self._columns[name] = np.concatenate([*held, values[chosen]])
        priority = self._columns["priority"]
        if len(priority) > self._most_rows:
            self._threshold = np.sort(priority)[-self._most_rows - 1]
            kept = priority > self._threshold
            self._columns = {name: values[kept] for name, values in self._columns.items()}

    def sample(self) -> Sample:
        columns = dict(self._columns)
        del columns["priority"]
        stands_for = np.maximum(1, self._threshold / columns.pop("preference"))
        fields = {
            name: columns.pop(f"row_{name}") for name in ("issued", "label", "size", "weight")
        }
        return Sample(pd.DataFrame(columns), stands_for=stands_for, **fields)


def sample_history(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress
) -> dict[str, Sample]:
    """The samples of "cells" and of "zones" at these issue times. An empty one is left out."""
    reservoirs = {
        "cells": _sample_cells(workspace, area, steps, progress),
        "zones": _sample_zones(workspace, area, steps, progress),
    }
    return {kind: reservoir.sample() for kind, reservoir in reservoirs.items() if len(reservoir)}


def _sample_cells(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress
) -> _Reservoir:
    """Some of the cells, at some of the steps."""
    random = np.random.default_rng(_SEED)
    chosen = np.zeros(len(area.cells), bool)
    chosen[random.permutation(_reporting_cells(workspace, area, steps[-1]))[:_MOST_CELLS]] = True
    area = area.with_halo(np.zeros_like(area.own_sites), chosen, np.zeros(len(area.zones), bool))
    wanted = random.random(len(steps)) * len(steps) * len(area.cells) < _MOST_CELL_STEPS
    reservoir = _Reservoir(_MOST_CELL_ROWS)
    for _, state, actual in walk_crowds(workspace, area, steps, progress, wanted):
        # A halo cell lacks some of its neighbours, so its features are not those of a forecast.
        own_actual = np.where(area.cells["own"].to_numpy(), actual, nanstats.MISSING)
        _offer(reservoir, state, cells_of(state), state.cells(), own_actual)
    return reservoir


def _reporting_cells(workspace: WorkspaceDir, area: Area, minute: int) -> Ints:
    """The positions of the cells with a reading shortly before a clock minute, or else of all.

    An area holds whole map tiles, of which a feed may cover little.
    """
    end = workspace.clock.timestamp(minute)
    hours = workspace.history.hours_at_once(POPULATION, _REPORTING_HOURS)
    seen = workspace.history.read(POPULATION, end - hours * HOUR, end)["cell"].unique()
    reporting = np.flatnonzero(area.cells.index.isin(seen))
    return reporting if len(reporting) else np.arange(len(area.cells))


def _sample_zones(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress
) -> _Reservoir:
    """Every zone, and if they are few at every step, since the hours that matter are rare."""
    reservoir = _Reservoir(_MOST_ZONE_ROWS)
    no_cells = np.zeros(len(area.cells), bool)
    area = area.with_halo(np.zeros_like(area.own_sites), no_cells, np.ones(len(area.zones), bool))
    if not len(area.cells):
        return reservoir
    draws = np.random.default_rng(_SEED).random(len(steps))
    wanted = draws * len(steps) * len(area.cells) < _MOST_ZONE_CELL_STEPS
    for _, state, actual in walk_crowds(workspace, area, steps, progress, wanted):
        _offer(reservoir, state, zones_of(state), state.zones(), zone_actuals(state, actual))
    return reservoir


def _offer(
    reservoir: _Reservoir, state: CrowdState, places: Places, crowd: Crowd, actual: Floats
) -> None:
    features = crowd_features(state, places, crowd)
    size = crowd.forecast + places.offset
    # The error in people is about the error in the log ratio times the mean of forecast and
    # actual. The square root is a compromise between counting each person and each place alike.
    weight: Floats = (size + actual + places.offset) / 2 / np.sqrt(places.offset)
    weight = nanstats.where_known(weight, crowd.people + crowd.usual_ahead)
    fields = {
        "row_issued": np.broadcast_to(state.issued[:, None], actual.shape),
        "row_label": nanstats.log_ratio(actual, crowd.forecast, places.offset),
        "row_size": size,
        "row_weight": weight,
    }
    departure = np.abs(nanstats.zero_filled(features["now"]))
    has_event = np.isfinite(features["event_km"])
    preference = weight * (1 + _UNUSUAL_PREFERENCE * departure + _EVENT_PREFERENCE * has_event)
    reservoir.add(features | fields, preference)
