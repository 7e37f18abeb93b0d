"""What a workspace holds, where its gaps are, and what to do next."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.geo.nearest import NO_NEIGHBOUR
from meshcast.models.crowd.model import CrowdModel
from meshcast.models.crowd.registry import crowd_models
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.registry import model_in_use
from meshcast.models.hourly.training import MIN_DAYS
from meshcast.models.retune.drift import drift_advice
from meshcast.workspace import zone_store
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.history.reader import Extent
from meshcast.workspace.schema import KINDS, POPULATION, POS

STALE_MODEL_AGE = 14 * DAY  # retraining is advised once POS runs this far past the model
_DAILY_TOTALS_ADVICE = (
    "The latest POS is daily totals, for `meshcast daily`. Hourly forecasts need hours or receipts."
)
_READY_ADVICE = "Ready: `meshcast forecast`, or `meshcast serve`."
_NO_ZONES_ADVICE = "To count people in areas, import them: `meshcast import zones FILE.geojson`."
_ZONES_READY_ADVICE = (
    "Zones are ready: `meshcast crowd --from TIME`, or `meshcast serve` for the map."
)
# Less than a day without POS is not reported, because sites close at night.
_SHORTEST_GAP_HOURS = {"population": 1, "weather": 1, "pos": 24}


@dataclass(frozen=True)
class Gap:
    """Consecutive hours in which a feed has no rows at all."""

    start: pd.Timestamp
    hours: int


@dataclass(frozen=True)
class Status:
    """What `meshcast status` prints."""

    extents: dict[str, Extent | None]  # by kind of data; None if there is none
    gaps: dict[str, list[Gap]]  # by feed, longest first
    model: HourlyModel | None  # the one in use
    crowd_model: CrowdModel | None  # the learnt one in use
    earlier_models: list[str]  # the ids that a rollback can return to
    advice: list[str]  # sentences for the user


def status(workspace: WorkspaceDir, *, is_damaged: bool = False) -> Status:
    """Inspect a workspace. A model that cannot be used is reported in the advice.

    One that the caller has found damaged is never called ready.
    """
    extents = {name: workspace.history.extent(kind) for name, kind in KINDS.items()}
    gaps = {
        feed: _gaps(extent, shortest)
        for feed, shortest in _SHORTEST_GAP_HOURS.items()
        if (extent := extents[feed])
    }
    advice = []
    model = None
    try:
        model = model_in_use(workspace) if workspace.models.current else None
    except MeshcastError as error:
        advice.append(str(error))
    crowd_model = None
    with suppress(MeshcastError):  # damage is reported on its own, and crowds do without the model
        crowd_model = _crowd_model(workspace)
    if extents["population"] and extents["pos"] is None:
        has_zones = (workspace.folder / zone_store.FILE).exists()
        advice.append(
            workspace.unplaced_population()
            or (_ZONES_READY_ADVICE if has_zones else _NO_ZONES_ADVICE)
        )
    pos = extents["pos"]
    if pos is None:
        advice.append("Import sales: `meshcast import pos FILE`. Forecasts need nothing else.")
    else:
        recent = workspace.history.read(POS, pos.last - 7 * DAY)
        advice += _data_advice(workspace, recent, extents["population"])
        try:
            only_days = (recent["grain"] == "day").all()
            advice += [_DAILY_TOTALS_ADVICE] if only_days else _model_advice(workspace, pos, model)
            advice += drift_advice(workspace, pos)
        except MeshcastError as error:
            advice.append(str(error))
    if is_damaged:
        advice = [text for text in advice if text not in (_READY_ADVICE, _ZONES_READY_ADVICE)]
    return Status(extents, gaps, model, crowd_model, workspace.models.lineage()[1:], advice)


def _crowd_model(workspace: WorkspaceDir) -> CrowdModel | None:
    store = crowd_models(workspace)
    model_id = store.current
    return None if model_id is None else CrowdModel.from_files(model_id, store.read(model_id))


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
    """Name the sites that lack recent POS, a position, or population nearby."""
    advice = []
    places = workspace.neighbourhoods()
    sites = places.sites
    silent = sites.index.difference(pd.Index(recent["site"]))
    if len(silent):
        advice.append(f"No POS in the last week of data from: {listing(silent)}.")
    unplaced = sites.index[sites["lat"].isna()]
    if len(unplaced):
        advice.append(
            f"Without a position, these see no crowd and no neighbours: {listing(unplaced)}. "
            "Give lat and lon with `meshcast import sites FILE`."
        )
    if population is not None:
        latest = workspace.history.read(POPULATION, population.last - 3 * HOUR)
        reporting = np.append(places.cells.isin(latest["cell"].unique()), False)
        reached = (reporting[places.cells_of_site] & (places.cells_of_site != NO_NEIGHBOUR)).any(
            axis=1
        )
        uncovered = sites.index[~reached & sites["lat"].notna()]
        if len(uncovered):
            advice.append(
                f"The latest population has no cell near: {listing(uncovered)}. "
                "Cells that are not JIS codes need `meshcast import cells FILE`."
            )
    return advice


def _model_advice(workspace: WorkspaceDir, pos: Extent, model: HourlyModel | None) -> list[str]:
    """Say whether the hourly model needs training, and why."""
    if model is None or model.until is None:
        if pos.last - pos.first < (MIN_DAYS + 1) * DAY - HOUR:
            return [f"Training needs {MIN_DAYS + 1} days of POS. Until then: the usual level."]
        return ["Train a model: `meshcast train`."]
    settings = workspace.settings
    if (
        model.metadata["delays"] != settings.delays.model_dump()
        or model.metadata["population_step_minutes"] != settings.population_step_minutes
    ):
        return ["Delays or the population step have changed since training: `meshcast train`."]
    if model.event_rules not in (None, event_rules_in_force(workspace)):
        return ["Event days have changed since training: `meshcast train`."]
    if pos.last - model.until > STALE_MODEL_AGE:
        return [f"POS runs {(pos.last - model.until).days} days past the model: `meshcast train`."]
    return [_READY_ADVICE]
