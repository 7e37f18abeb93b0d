"""The embedded runner: one process that moves stored readings through the engine on the clock.

A crash at any point loses nothing and repeats nothing:

1. `Ingestor` journals a reading, and only then is it acknowledged. Before that the sender retries.
2. The engine reads it from the store. Its window is never saved: a restart rebuilds it from there.
3. A tick's forecasts, its alerts, their letters and the mark "published up to here" are stored in
   one transaction. Before that a restart computes the tick again; after it, it carries on.
4. The courier empties the outbox in threads of its own.
"""

import time
from dataclasses import dataclass

import pandas as pd
from filelock import FileLock, Timeout

from meshcast.alerts.delivery.dispatcher import AlertDispatcher, StoredOutbox, letters
from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.features.panel.loader import HistoryLoader
from meshcast.stream.embedded.current_model import CurrentModel
from meshcast.stream.embedded.ingest import Changes, Ingestor
from meshcast.stream.engine import Engine
from meshcast.stream.runtime.inbox import Inbox
from meshcast.stream.runtime.scheduler import Scheduler
from meshcast.stream.runtime.service import Accepted, PeriodicTask, Service
from meshcast.stream.runtime.service_clock import LONGEST_CATCH_UP, RECORDING_AGE, ServiceClock
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.watched import watched_area


@dataclass
class _Running:
    engine: Engine
    loader: HistoryLoader
    playback_start: pd.Timestamp | None


class EmbeddedService(Service):
    def __init__(self, workspace: WorkspaceDir, *, may_play_back: bool = True) -> None:
        super().__init__(workspace)
        self.ingestor = Ingestor(workspace, self.metrics, may_play_back=may_play_back)
        self._problem: str | None = "starting"
        self._model, self._scheduler = CurrentModel(workspace), Scheduler(workspace, self.metrics)
        self._running: _Running | None = None
        self._lock = FileLock(workspace.folder / "serve.lock", thread_local=False)
        self.metrics.watch(
            self.now,
            lambda: self.is_recording,
            lambda: workspace.results.last_tick,
            self.ingestor.newest.get,
            lambda: self._model.last.until if self._model.last else None,
        )

    @property
    def problem(self) -> str | None:
        return self._problem

    @property
    def is_recording(self) -> bool:
        return self.ingestor.clock.playback is not None

    def now(self) -> pd.Timestamp:
        return self.ingestor.clock.now(pd.Timestamp.now("UTC"))

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        return self.ingestor.post(kind, body, only_site)

    def chores(self) -> list[PeriodicTask]:
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise MeshcastError(f"Another meshcast is serving {self.workspace.folder}.") from None
        outbox = StoredOutbox(self.workspace.results)
        dispatcher = AlertDispatcher(self.workspace.settings, outbox, self.metrics.count_delivery)
        self.metrics.outbox.set_function(outbox.__len__)
        return [
            PeriodicTask("engine", self.step, 0.1),
            PeriodicTask("upkeep", self.keep_up, 1, self._scheduler.stop),
            PeriodicTask(
                "inbox",
                Inbox(
                    self.workspace.inbox, self.ingestor.take_file, self.workspace.settings.imports
                ).poll,
                0.5,
            ),
            PeriodicTask("tidying", self._tidy, 600),
            PeriodicTask("courier", dispatcher.poll, 0.1, dispatcher.close),
        ]

    def close(self) -> None:
        self._lock.release()

    def step(self) -> None:
        """Bring the engine up to date and publish every tick that is due."""
        try:
            clock, news = self.ingestor.collect()
            now = clock.now(pd.Timestamp.now("UTC"))
            running = self._updated(clock, news, now)
            while not self.stopping.is_set():
                running.loader.advance(running.engine.hour)
                if not running.engine.is_due(now):
                    break
                self._publish(running)
            self._problem = None
        except Exception as error:
            self._running = None  # it may have missed news; the store has not
            self._problem = (
                str(error) if isinstance(error, MeshcastError) else "the last tick failed"
            )
            raise

    def keep_up(self) -> None:
        # Not before the clock is settled, or a model might learn from the future of a recording.
        if self.ingestor.clock.is_settled and self._model.last is not None:
            self._scheduler.poll(self.now(), self._model.last)

    def _updated(self, clock: ServiceClock, news: Changes, now: pd.Timestamp) -> _Running:
        running, model = self._running, self._model.get(places_changed=news.places)
        playback_start = clock.playback.start if clock.playback else None
        same_clock = running is not None and running.playback_start == playback_start
        if running is None or not same_clock or now - running.engine.next_tick > LONGEST_CATCH_UP:
            first_tick = self._first_tick(clock, now)
        elif news.places or not running.engine.forecaster.can_adopt(model):
            first_tick = running.engine.next_tick
        else:
            running.engine.forecaster.adopt(model)
            for feed, hours in news.hours.items():
                running.loader.amend(feed, hours)
            return running
        self._running = running = None  # two engines need not fit in memory at once
        workspace, area = self.workspace, watched_area(self.workspace, self.ingestor.tiles.codes)
        engine = Engine.watching(
            area, model, workspace.settings, first_tick, workspace.results.episodes
        )
        engine.forecaster.record.restore(workspace.results, engine.hour)
        loader = HistoryLoader(
            workspace, model.target, engine.forecaster.panel, engine.hour, engine.take
        )
        self.metrics.sites.set(len(area.places.sites))
        self._running = _Running(engine, loader, playback_start)
        return self._running

    def _first_tick(self, clock: ServiceClock, now: pd.Timestamp) -> pd.Timestamp:
        """A recording resumes where it stopped. Live, ticks missed while down are of no use."""
        settings, published = self.workspace.settings, self.workspace.results.last_tick
        step = pd.Timedelta(minutes=settings.population_step_minutes)
        first = now - step - min(step, pd.Timedelta(seconds=settings.serving.deadline_seconds))
        if clock.playback is not None:
            first = clock.playback.start
            if published is not None and published > pd.Timestamp.now("UTC") - RECORDING_AGE / 2:
                published = None
        if published is not None:
            first = max(first, published + step)
        return first if now - first <= LONGEST_CATCH_UP else now - step

    def _publish(self, running: _Running) -> None:
        engine, began = running.engine, time.monotonic()
        tick = engine.tick()
        live = running.playback_start is None
        to_send = letters(self.workspace.settings.alerts, tick.alerts) if live else ()
        if self.workspace.results.publish(tick, engine.episodes, to_send) or tick.forecasts.empty:
            self.metrics.count_tick(tick, time.monotonic() - began, self.ingestor.received_at)
        if tick.issued.minute == 0:
            self.metrics.show_scores([engine.score()])

    def _tidy(self) -> None:
        self.workspace.history.compact()
        # By the service's own clock: a recording must not lose what it has just published.
        if self.ingestor.clock.is_settled:
            keep = self.workspace.settings.serving.keep_forecast_days * DAY
            self.workspace.results.forget_before(self.now() - keep)
