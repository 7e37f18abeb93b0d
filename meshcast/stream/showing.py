"""`replay --port`: stored history on the pages, as if it were live. Nothing is kept or sent."""

import time
from pathlib import Path

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.feeder import Feeder
from meshcast.models.hourly import HourlyModel
from meshcast.stream.engine import Engine
from meshcast.stream.service import Accepted, Chore, Service
from meshcast.workspace.schema import Kind
from meshcast.workspace.served import Served
from meshcast.workspace.store import Store
from meshcast.workspace.watched import Tiles, watched_area


class Showing(Service):
    def __init__(
        self, store: Store, model: HourlyModel, steps: range, speed: float, scratch: Path
    ) -> None:
        store.served = Served(scratch / "served.db")
        super().__init__(store)
        self._steps, self._pause_seconds = steps, steps.step * 60 / speed
        self._now = store.clock.timestamp(steps.start)
        area = watched_area(store, Tiles(store).codes)
        self._engine = engine = Engine.watching(area, model, store.settings, self._now, None)
        self._feeder = Feeder(
            store, model.target, engine.forecaster.panel, engine.hour, engine.take
        )

    @property
    def problem(self) -> str | None:
        return None if self.store.served.last_tick else "starting"

    @property
    def is_recording(self) -> bool:
        return True

    def now(self) -> pd.Timestamp:
        return self._now

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        raise MeshcastError("This is a replay, and takes no readings. Use `meshcast serve`.")

    def chores(self) -> list[Chore]:
        return [Chore("replay", self._step, 0)]

    def close(self) -> None:
        """The scratch folder is the caller's."""

    def _step(self) -> None:
        began = time.monotonic()
        if self.store.clock.minute(self._engine.next_tick) not in self._steps:
            self.stopping.wait()  # the last step stays on show
            return
        self._feeder.advance(self._engine.hour)
        tick = self._engine.tick()
        self.store.served.publish(tick)
        self._now = tick.issued
        self.stopping.wait(began + self._pause_seconds - time.monotonic())
