"""The model in use, reloaded after `train`, `rollback` or retraining."""

import logging

from meshcast.errors import MeshcastError
from meshcast.models.hourly.model import USUAL_LEVEL, HourlyModel
from meshcast.models.hourly.registry import model_in_use, usual_level_model
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)


class CurrentModel:
    """Caches the workspace's model. If a new one cannot be loaded, the old one stays in use."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace
        self._id: str | None = None
        self._is_lineage_damaged = False
        self.last: HourlyModel | None = None  # what `get` last returned

    def get(self, *, places_changed: bool = False) -> HourlyModel:
        """`places_changed` rebuilds the untrained, usual-level model for the new places."""
        model_id = self._workspace.models.current
        model = self.last
        damage = self._workspace.models.lineage_damage() if model_id is None else None
        if damage and not self._is_lineage_damaged:
            log.error("%s Carrying on with %s.", damage, model.id if model else USUAL_LEVEL)
        self._is_lineage_damaged = damage is not None
        if damage and model is not None and model.ensemble is not None:
            return model
        if model is None or model_id != self._id or (places_changed and model.ensemble is None):
            try:
                model = model_in_use(self._workspace)
                log.info("Forecasting with %s", model.id)
            except MeshcastError as error:
                model = model or usual_level_model(self._workspace)
                log.error("%s Carrying on with %s.", error, model.id)
            self._id = model_id
            self.last = model
        return model
