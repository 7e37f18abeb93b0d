"""Which model a workspace forecasts with."""

import logging
from dataclasses import replace

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.models.hourly.model import USUAL_LEVEL, HourlyModel
from meshcast.models.hourly.profiles import site_profiles
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, WEATHER

log = logging.getLogger(__name__)


def model_in_use(workspace: WorkspaceDir, at: pd.Timestamp | None = None) -> HourlyModel:
    """The stored model or, before the first training, the usual level as known at a time."""
    model_id = workspace.models.current
    if model_id is None:
        if damage := workspace.models.lineage_damage():
            log.warning("%s Until then, forecasts are the usual level.", damage)
        return usual_level_model(workspace, at)
    model = HourlyModel.from_files(model_id, workspace.models.read(model_id))
    if model.target != workspace.target():
        raise MeshcastError(
            f"The model forecasts {model.target}, and the workspace now {workspace.target()}. "
            f'Run `meshcast train`, or set target = "{model.target}" in meshcast.toml.'
        )
    return model


def usual_level_model(workspace: WorkspaceDir, at: pd.Timestamp | None = None) -> HourlyModel:
    """An untrained model that forecasts the usual level, from the POS that was due by `at`."""
    target = workspace.target()
    delay = pd.Timedelta(minutes=workspace.settings.delays.pos_minutes)
    profiles = site_profiles(workspace, target, None if at is None else at - delay)
    placed = workspace.neighbourhoods().sites["lat"].dropna().index
    sites_fed = {
        kind.name: list(placed) if workspace.history.extent(kind) else []
        for kind in (POPULATION, WEATHER)
    }
    return HourlyModel(USUAL_LEVEL, target, profiles, sites_fed)


def put_in_use(workspace: WorkspaceDir, model: HourlyModel) -> HourlyModel:
    """Store a model as the one in use, and return it with the id that it was stored under."""
    return replace(model, id=workspace.models.add(model.id, model.to_files()))
