"""`replay --port`: stored history on the pages, as if it were live. Nothing is kept or sent."""

import time
from pathlib import Path

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.model import HourlyModel
from meshcast.stream.engine import Engine
from meshcast.stream.runtime.service import Accepted, PeriodicTask, Service
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import ResultStore
from meshcast.workspace.schema import Kind
from meshcast.workspace.watched import Tiles, watched_area


class ReplayService(Service):
    """Publishes one tick of the history after another, to a temporary result store."""

    def __init__(
        self, workspace: WorkspaceDir, model: HourlyModel, steps: range, speed: float, scratch: Path
    ) -> None:
        """`steps` are the ticks, in minutes. `speed` is in simulated seconds per real second."""
        workspace.results = ResultStore(scratch / "served.db")
        super().__init__(workspace)
        self._steps = steps
        self._seconds_per_tick = steps.step * 60 / speed
        self._now = workspace.clock.timestamp(steps.start)
        area = watched_area(workspace, Tiles(workspace).codes)
        self._engine = engine = Engine.for_area(area, model, workspace.settings, self._now, None)
        self._loader = HistoryLoader(
            workspace, model.target, engine.forecaster.panel, engine.hour, engine.take
        )

    @property
    def problem(self) -> str | None:
        return None if self.workspace.results.last_tick else "starting"

    @property
    def is_playback(self) -> bool:
        return True

    def now(self) -> pd.Timestamp:
        return self._now

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        raise MeshcastError("This is a replay, and takes no readings. Use `meshcast serve`.")

    def tasks(self) -> list[PeriodicTask]:
        return [PeriodicTask("replay", self._step, 0)]

    def close(self) -> None:
        """Nothing to close: the caller removes the scratch folder."""

    def _step(self) -> None:
        began = time.monotonic()
        if self.workspace.clock.minute(self._engine.next_tick) not in self._steps:
            self.stopping.wait()  # the pages keep showing the last tick
            return
        self._loader.advance(self._engine.hour)
        tick = self._engine.tick()
        self.workspace.results.publish(tick)
        self._now = tick.issued
        self.stopping.wait(began + self._seconds_per_tick - time.monotonic())
