"""What a workspace holds, where its gaps are, and what to do next."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.geo.nearest import NONE
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.registry import model_in_use
from meshcast.models.hourly.training import FEWEST_DAYS
from meshcast.models.retune.drift import drift_advice
from meshcast.workspace import zone_store
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import markings_in_force
from meshcast.workspace.history.store import Extent
from meshcast.workspace.schema import KINDS, POPULATION, POS

STALE_MODEL = 14 * DAY
_ONLY_DAYS = (
    "The latest POS is daily totals, for `meshcast daily`. Hourly forecasts need hours or receipts."
)
_NO_ZONES = "To count people in areas, import them: `meshcast import zones FILE.geojson`."
_CROWD_READY = "Zones are ready: `meshcast crowd --from TIME`, or `meshcast serve` for the map."
# A shorter stretch without POS is a night.
_SHORTEST_GAP_HOURS = {"population": 1, "weather": 1, "pos": 24}


@dataclass(frozen=True)
class Gap:
    start: pd.Timestamp
    hours: int


@dataclass(frozen=True)
class Status:
    extents: dict[str, Extent | None]
    gaps: dict[str, list[Gap]]  # longest first
    model: HourlyModel | None
    earlier_models: list[str]
    advice: list[str]


def status(workspace: WorkspaceDir) -> Status:
    extents = {name: workspace.history.extent(kind) for name, kind in KINDS.items()}
    gaps = {
        feed: _gaps(extent, shortest)
        for feed, shortest in _SHORTEST_GAP_HOURS.items()
        if (extent := extents[feed])
    }
    advice, model = [], None
    try:
        model = model_in_use(workspace) if workspace.models.current else None
    except MeshcastError as error:
        advice.append(str(error))
    if extents["population"] and extents["pos"] is None:
        has_zones = (workspace.folder / zone_store.FILE).exists()
        advice.append(workspace.unplaced_population() or (_CROWD_READY if has_zones else _NO_ZONES))
    if (pos := extents["pos"]) is None:
        advice.append("Import sales: `meshcast import pos FILE`. Forecasts need nothing else.")
    else:
        recent = workspace.history.read(POS, pos.last - 7 * DAY)
        advice += _data_advice(workspace, recent, extents["population"])
        try:
            only_days = (recent["grain"] == "day").all()
            advice += [_ONLY_DAYS] if only_days else _model_advice(workspace, pos, model)
            advice += drift_advice(workspace, pos)
        except MeshcastError as error:
            advice.append(str(error))
    return Status(extents, gaps, model, workspace.models.lineage()[1:], advice)


def _gaps(extent: Extent, shortest: int) -> list[Gap]:
    lengths = np.diff(extent.hours) - 1
    found = [
        Gap(pd.Timestamp(int(extent.hours[at]) + 1, unit="h", tz="UTC"), int(lengths[at]))
        for at in np.flatnonzero(lengths >= shortest)
    ]
    return sorted(found, key=lambda gap: -gap.hours)


def _data_advice(
    workspace: WorkspaceDir, recent: pd.DataFrame, population: Extent | None
) -> list[str]:
    places, advice = workspace.neighbourhoods(), []
    sites = places.sites
    if len(silent := sites.index.difference(pd.Index(recent["site"]))):
        advice.append(f"No POS in the last week of data from: {listing(silent)}.")
    if len(unplaced := sites.index[sites["lat"].isna()]):
        advice.append(
            f"Without a position, these see no crowd and no neighbours: {listing(unplaced)}. "
            "Give lat and lon with `meshcast import sites FILE`."
        )
    if population is not None:
        latest = workspace.history.read(POPULATION, population.last - 3 * HOUR)
        reporting = np.append(places.cells.isin(latest["cell"].unique()), False)
        reached = (reporting[places.cells_of_site] & (places.cells_of_site != NONE)).any(axis=1)
        if len(alone := sites.index[~reached & sites["lat"].notna()]):
            advice.append(
                f"The latest population has no cell near: {listing(alone)}. "
                "Cells that are not JIS codes need `meshcast import cells FILE`."
            )
    return advice


def _model_advice(workspace: WorkspaceDir, pos: Extent, model: HourlyModel | None) -> list[str]:
    if model is None or model.until is None:
        if pos.last - pos.first < (FEWEST_DAYS + 1) * DAY - HOUR:
            return [f"Training needs {FEWEST_DAYS + 1} days of POS. Until then: the usual level."]
        return ["Train a model: `meshcast train`."]
    settings, facts = workspace.settings, model.facts
    if (facts["delays"], facts["population_step_minutes"]) != (
        settings.delays.model_dump(),
        settings.population_step_minutes,
    ):
        return ["Delays or the population step have changed since training: `meshcast train`."]
    if model.markings not in (None, markings_in_force(workspace)):
        return ["Event days have changed since training: `meshcast train`."]
    if pos.last - model.until > STALE_MODEL:
        return [f"POS runs {(pos.last - model.until).days} days past the model: `meshcast train`."]
    return ["Ready: `meshcast forecast`, or `meshcast serve`."]
