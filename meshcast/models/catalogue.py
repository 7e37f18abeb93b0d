"""Which model a workspace forecasts with."""

from dataclasses import replace

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.models.hourly import USUAL_LEVEL, HourlyModel
from meshcast.models.profiles import site_profiles
from meshcast.workspace.schema import POPULATION, WEATHER
from meshcast.workspace.store import Store


def model_in_use(store: Store, at: pd.Timestamp | None = None) -> HourlyModel:
    """The stored model or, before the first training, the usual level as known at a time."""
    model_id = store.models.current
    if model_id is None:
        return usual_level_model(store, at)
    model = HourlyModel.from_files(model_id, store.models.read(model_id))
    if model.target != store.target():
        raise MeshcastError(
            f"The model forecasts {model.target}, and the workspace now {store.target()}. "
            f'Run `meshcast train`, or set target = "{model.target}" in meshcast.toml.'
        )
    return model


def usual_level_model(store: Store, at: pd.Timestamp | None = None) -> HourlyModel:
    target = store.target()
    delay = pd.Timedelta(minutes=store.settings.delays.pos_minutes)
    profiles = site_profiles(store, target, None if at is None else at - delay)
    placed = list(store.neighbourhoods().sites["lat"].dropna().index)
    fed = {kind.name: placed * bool(store.history.extent(kind)) for kind in (POPULATION, WEATHER)}
    return HourlyModel(USUAL_LEVEL, target, profiles, fed)


def put_in_use(store: Store, model: HourlyModel) -> HourlyModel:
    return replace(model, id=store.models.add(model.id, model.to_files()))
