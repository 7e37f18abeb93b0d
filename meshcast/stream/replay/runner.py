"""Drives the engine from stored history, handing over each reading at the moment it arrived."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from meshcast.arrays import Ints, ceil_div
from meshcast.clock import HOUR
from meshcast.errors import MeshcastError
from meshcast.features.core.arrival import arrival_minutes, hours_of
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.forecaster import Forecaster
from meshcast.models.hourly.model import HourlyModel
from meshcast.progress import Progress, quietly
from meshcast.stream.engine import Engine
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS
from meshcast.workspace.tick import Tick

_READ_AHEAD_HOURS = 24  # of history that is loaded at once


def replay(
    workspace: WorkspaceDir,
    model: HourlyModel,
    start: pd.Timestamp,
    end: pd.Timestamp | None = None,
    *,
    speed: float | None = None,
    cutoffs: Mapping[str, int] | None = None,
    progress: Progress = quietly,
) -> Iterator[Tick]:
    """Every tick with start <= issued < end.

    `speed` is in simulated seconds per real second; without it, ticks come as fast as they can.
    `cutoffs` simulates outages: it gives, per feed, the minute after which nothing arrives.
    """
    ticks = steps_between(workspace, start, end)
    step = workspace.settings.population_step_minutes
    engine = Engine(Forecaster(model, workspace.settings, workspace.neighbourhoods()), start)
    queue = _ArrivalQueue(engine, step)
    loader = HistoryLoader(
        workspace, model.target, engine.forecaster.panel, engine.hour, queue.add, cutoffs
    )
    read_until = engine.hour - 1
    began = time.monotonic()
    for number in progress(range(len(ticks)), "Replaying"):
        if engine.hour > read_until:
            read_until = engine.hour + _READ_AHEAD_HOURS
            loader.advance(read_until)
        if speed:
            time.sleep(max(0.0, began + number * step * 60 / speed - time.monotonic()))
        queue.deliver()
        yield engine.tick()


def steps_between(workspace: WorkspaceDir, start: pd.Timestamp, end: pd.Timestamp | None) -> range:
    """The ticks with start <= time < end, in minutes. The default end is that of the history."""
    end = _end_of_history(workspace) if end is None else end
    first, stop = (workspace.clock.minute(time, round_up=True) for time in (start, end))
    step = workspace.settings.population_step_minutes
    steps = range(ceil_div(first, step) * step, stop, step)
    if not steps:
        raise MeshcastError(
            f"There is nothing to replay from {start.isoformat()} to {end.isoformat()}."
        )
    return steps


class _ArrivalQueue:
    """Holds readings back from the engine until the tick by which they would have arrived."""

    def __init__(self, engine: Engine, step_minutes: int) -> None:
        self._engine = engine
        self._step = step_minutes
        self._panel = engine.forecaster.panel
        # (feed, rows), by the number of their step.
        self._waiting: defaultdict[int, list[tuple[str, pd.DataFrame]]] = defaultdict(list)

    def add(self, feed: str, rows: pd.DataFrame) -> None:
        clock = self._panel.clock
        minutes = arrival_minutes(feed, rows, clock, self._panel.settings.delays)
        if feed == "pos":  # receipts come as they are rung up, and a tick reads only earlier ones
            minutes = np.where(rows["from_receipts"], minutes - 60, minutes)
        if feed == "weather":  # the engine refuses hours far ahead, so wait until they are near
            needed = (hours_of(feed, rows["time"], clock) - HOURS_AHEAD - 2) * 60
            minutes = np.maximum(minutes, needed)
        ticks: Ints = np.maximum(ceil_div(minutes, self._step), self._current_step())
        order = np.argsort(ticks, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(ticks[order])) + 1):
            self._waiting[int(ticks[positions[0]])].append((feed, rows.take(positions)))
        self.deliver()

    def deliver(self) -> None:
        """Give the engine the readings that have arrived by its next tick."""
        for feed, rows in self._waiting.pop(self._current_step(), []):
            self._engine.take(feed, rows)

    def _current_step(self) -> int:
        return self._panel.clock.minute(self._engine.next_tick) // self._step


def _end_of_history(workspace: WorkspaceDir) -> pd.Timestamp:
    extents = filter(None, (workspace.history.extent(kind) for kind in (POS, POPULATION)))
    ends = [extent.last + pd.Timedelta(seconds=1) for extent in extents]
    if pos := workspace.history.extent(POS):
        ends.append(workspace.clock.timestamp(workspace.clock.minute(pos.last) // 60 * 60) + HOUR)
    if not ends:
        raise MeshcastError("There is no history to replay. Add some with `meshcast import`.")
    return max(ends)
