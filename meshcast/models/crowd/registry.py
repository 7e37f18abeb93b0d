"""Which crowd model a workspace forecasts with, and how a new one is put in use."""

import logging
from dataclasses import replace

import pandas as pd

from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.models.crowd.model import FORMULA, CrowdModel
from meshcast.models.crowd.training import train_crowd
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.schema import POPULATION, POS
from meshcast.workspace.watched import Tiles, watched_area

log = logging.getLogger(__name__)


def crowd_models(workspace: WorkspaceDir) -> ModelStore:
    return ModelStore(workspace.folder / "models" / "crowd")


class CurrentCrowdModel:
    """Caches the workspace's model. If a new one cannot be loaded, the old one stays in use."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._store = crowd_models(workspace)
        self._id: str | None = None
        self._model = FORMULA

    def get(self) -> CrowdModel:
        """The stored model or, before the first training, the fixed formula."""
        model_id = self._store.current
        if model_id is not None and model_id != self._id:
            self._id = model_id
            try:
                self._model = CrowdModel.from_files(model_id, self._store.read(model_id))
            except MeshcastError as error:
                log.error("%s Crowds carry on with %s.", error, self._model.id)
        return self._model


def learn_crowd(
    workspace: WorkspaceDir, until: pd.Timestamp | None = None, progress: Progress = quietly
) -> CrowdModel:
    """Train a model and put it in use. It is returned with the id that it was stored under."""
    area = watched_area(workspace, Tiles(workspace).codes)
    model = train_crowd(workspace, area, until, progress)
    return replace(model, id=crowd_models(workspace).add(model.id, model.to_files()))


def retrain_crowd(workspace: WorkspaceDir, now: pd.Timestamp) -> tuple[str, str]:
    """The scheduled job. Returns "made" or "skipped", and a sentence for the log."""
    try:
        return "made", describe(learn_crowd(workspace, now))
    except TooLittleHistoryError as error:
        return "skipped", str(error)


def describe(model: CrowdModel) -> str:
    """What was trained, and how it did against the formula on days that it had not seen."""
    sentences = [f"Trained {model.id} on {model.metadata['rows']:,} rows of population."]
    for kind, ratio in model.metadata["error_ratios"].items():
        if kind in model.corrected:
            sentences.append(f"In {kind}, its error is {1 - ratio:.0%} below the fixed formula's.")
        else:
            sentences.append(f"The {kind} keep the fixed formula.")
    return " ".join(sentences)


def has_only_population(workspace: WorkspaceDir) -> bool:
    """Whether the crowd is all that there is to learn, as for a venue without a till."""
    return bool(workspace.history.extent(POPULATION)) and not workspace.history.extent(POS)


def learn_crowd_if_possible(
    workspace: WorkspaceDir, until: pd.Timestamp | None = None, progress: Progress = quietly
) -> CrowdModel | None:
    """`learn_crowd`, or None if there is too little population."""
    if not workspace.history.extent(POPULATION):
        return None
    try:
        return learn_crowd(workspace, until, progress)
    except TooLittleHistoryError:
        return None
