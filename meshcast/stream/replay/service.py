"""`replay --port`: stored history on the pages, as if it were live. Nothing is kept or sent."""

import time
from pathlib import Path

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.calendar import day_date
from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.crowd.registry import CurrentCrowdModel
from meshcast.models.daily.loading import business_day
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.week.planning import make_week
from meshcast.stream.engine import Engine
from meshcast.stream.runtime.service import Accepted, PeriodicTask, Service
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import ResultStore
from meshcast.workspace.schema import Kind
from meshcast.workspace.watched import Tiles, watched_area


class ReplayService(Service):
    """Publishes one tick of the history after another, to a temporary result store."""

    is_replay = True

    def __init__(
        self, workspace: WorkspaceDir, model: HourlyModel, steps: range, speed: float, scratch: Path
    ) -> None:
        """`steps` are the ticks, in minutes. `speed` is in simulated seconds per real second."""
        workspace.results = ResultStore(scratch / "served.db")
        super().__init__(workspace)
        self._steps = steps
        self._week_day: int | None = None
        self._seconds_per_tick = steps.step * 60 / speed
        self._now = workspace.clock.timestamp(steps.start)
        area = watched_area(workspace, Tiles(workspace).codes)
        self._engine = engine = Engine.for_area(area, model, workspace.settings, self._now, None)
        engine.use_crowd_model(CurrentCrowdModel(workspace).get())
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
        return [PeriodicTask("replay", self._step, 0), PeriodicTask("week", self._renew_week, 0.5)]

    def close(self) -> None:
        """Nothing to close: the caller removes the scratch folder."""

    def _renew_week(self) -> None:
        day = business_day(self.workspace, self._now)
        if day != self._week_day:
            self._week_day = day
            try:
                self.replayed_week = make_week(self.workspace, day_date(day))
            except MeshcastError:  # too little history before that day
                self.replayed_week = None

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
