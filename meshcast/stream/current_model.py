"""Follows `train`, `rollback` and retraining. A bad new model leaves the old one at work."""

import logging

from meshcast.errors import MeshcastError
from meshcast.models.catalogue import model_in_use, usual_level_model
from meshcast.models.hourly import HourlyModel
from meshcast.workspace.store import Store

log = logging.getLogger(__name__)


class CurrentModel:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._id: str | None = None
        self.last: HourlyModel | None = None

    def get(self, *, places_changed: bool = False) -> HourlyModel:
        model_id, model = self._store.models.current, self.last
        if model is None or model_id != self._id or (places_changed and model.ensemble is None):
            try:
                model = model_in_use(self._store)
                log.info("Forecasting with %s", model.id)
            except MeshcastError as error:
                model = model or usual_level_model(self._store)
                log.error("%s Carrying on with %s.", error, model.id)
            self._id, self.last = model_id, model
        return model
