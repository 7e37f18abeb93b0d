"""The embedded service: one process that moves stored readings through the engine on the clock.

A crash at any point loses nothing and repeats nothing:

1. `Ingestor` journals a reading, and only then is it acknowledged. Before that the sender retries.
   Receipts that arrive together share one transaction.
2. The engine reads it from the store. Its window is never saved: a restart rebuilds it from there.
3. A tick's forecasts, its alerts, their outbox messages and the tick's time are stored in one
   transaction. Before that a restart computes the tick again; after it, it carries on.
4. The alert dispatcher empties the outbox in threads of its own.
"""

import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

import pandas as pd
from filelock import FileLock, Timeout

from meshcast.alerts.delivery.dispatcher import AlertDispatcher, StoredOutbox, outbox_messages
from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.features.panel.loader import HistoryLoader
from meshcast.memo import Memo
from meshcast.models.crowd.registry import CurrentCrowdModel
from meshcast.models.hourly.model import HourlyModel
from meshcast.sources.running.poller import Poller
from meshcast.stream.embedded.clock import ServiceClock
from meshcast.stream.embedded.current_model import CurrentModel
from meshcast.stream.embedded.ingest import Changes, Ingestor
from meshcast.stream.engine import Engine, deadline_seconds
from meshcast.stream.runtime.inbox import Inbox
from meshcast.stream.runtime.planned import PlannedHours
from meshcast.stream.runtime.playback import LONGEST_CATCH_UP, PLAYBACK_AGE
from meshcast.stream.runtime.scheduler import Scheduler
from meshcast.stream.runtime.service import CLEANUP_SECONDS, Accepted, PeriodicTask, Service
from meshcast.stream.runtime.source_metrics import SourceCollector
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS, POS, SITES, Kind
from meshcast.workspace.watched import watched_area

_UNNOTICED_SECONDS = 1.0  # a tick may wait this long for a new engine, to gain what was imported
_LOAD_TIME_MARGIN = 2  # the next engine may have more to load, on a busier machine
# Reading this many takes about half a second. Busy tills get there well before the next cleanup.
_MOST_JOURNAL_ENTRIES = 5000


@dataclass
class _Running:
    """An engine, and the loader that feeds it from the history."""

    engine: Engine
    loader: HistoryLoader
    playback_start: pd.Timestamp | None  # None on the wall clock
    load_seconds: float  # that building it and filling its window took
    is_outdated: bool = False  # an import has changed its history or its places
    has_just_ticked: bool = False
    changed_pos_hours: set[int] = field(default_factory=set)  # which the engine has yet to reload

    def reload_pos_if_needed(self, now: pd.Timestamp) -> None:
        """Reload changed POS only once the next tick is due, or is waiting for POS.

        A reload reads whole hours, so one after every receipt would hold up the next receipts.
        """
        engine = self.engine
        if not self.changed_pos_hours or now < engine.next_tick:
            return
        if engine.is_due(now) or "pos" in engine.incomplete_feeds():
            engine.erase_sales(self.changed_pos_hours)  # an hour may have lost its only receipt
            self.loader.reload("pos", self.changed_pos_hours)
            self.changed_pos_hours.clear()

    def should_tick_before_rebuild(self, now: pd.Timestamp) -> bool:
        """Whether building a new engine now would make the next tick noticeably late."""
        if self.playback_start is not None or self.has_just_ticked:
            return False
        needed = pd.Timedelta(seconds=_LOAD_TIME_MARGIN * self.load_seconds)
        return self.load_seconds > _UNNOTICED_SECONDS and now + needed >= self.engine.next_tick


class EmbeddedService(Service):
    """`serve` without Kafka. Only one at a time may run on a workspace."""

    def __init__(self, workspace: WorkspaceDir, *, may_play_back: bool = True) -> None:
        super().__init__(workspace)
        self.ingestor = Ingestor(workspace, self.metrics, may_play_back=may_play_back)
        self._problem: str | None = "starting"
        self._model = CurrentModel(workspace)
        self._crowd_model = CurrentCrowdModel(workspace)
        self._planned = PlannedHours(workspace)
        self._memo = Memo()
        self._scheduler = Scheduler(workspace, self.metrics)
        self._running: _Running | None = None
        self._entries_at_failure = 0  # in the journal, when an early compaction last failed
        self._lock = FileLock(workspace.folder / "serve.lock", thread_local=False)
        self.metrics.bind_gauges(
            now=self.now,
            is_playback=lambda: self.is_playback,
            last_tick=lambda: workspace.results.last_tick,
            newest_reading=self.ingestor.newest.get,
            model_until=lambda: self._model.last.until if self._model.last else None,
        )

    @property
    def problem(self) -> str | None:
        return self._problem

    @property
    def is_playback(self) -> bool:
        return self.ingestor.clock.playback is not None

    def now(self) -> pd.Timestamp:
        return self.ingestor.clock.now(pd.Timestamp.now("UTC"))

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        return self.ingestor.post(kind, body, only_site)

    def enqueue(self, kind: Kind, body: bytes, only_site: str | None) -> Future[Accepted] | None:
        return self.ingestor.enqueue(body, only_site) if kind is POS else None

    def tasks(self) -> list[PeriodicTask]:
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise MeshcastError(f"Another meshcast is serving {self.workspace.folder}.") from None
        outbox = StoredOutbox(self.workspace.results)
        dispatcher = AlertDispatcher(
            self.workspace.settings,
            outbox,
            self.metrics.count_delivery,
            folder=self.workspace.folder,
        )
        self.metrics.outbox.set_function(outbox.__len__)
        import_file = partial(self.ingestor.import_file, stopping=self.stopping)
        inbox = Inbox(self.workspace.inbox, import_file, self.workspace.settings.imports)
        poller = Poller(self.workspace, self.ingestor.deliver)
        self.metrics.registry.register(SourceCollector(self.workspace))
        return [
            PeriodicTask("engine", self.step, 0.1),
            PeriodicTask("scheduler", self.poll_scheduler, 1, self._scheduler.stop),
            PeriodicTask("inbox", inbox.poll, 0.5),
            PeriodicTask("source poller", poller.poll, 1, poller.close),
            PeriodicTask("cleanup", self._clean_up, CLEANUP_SECONDS),
            PeriodicTask("compaction", self._compact_long_journal, 1),
            PeriodicTask("alert dispatcher", dispatcher.poll, 0.1, dispatcher.close),
        ]

    def close(self) -> None:
        self._lock.release()

    def step(self) -> None:
        """Bring the engine up to date and publish every tick that is due."""
        try:
            clock, changes = self.ingestor.collect()
            now = clock.now(pd.Timestamp.now("UTC"))
            running = self._updated_engine(clock, changes, now)
            while not self.stopping.is_set():
                running.loader.advance(running.engine.hour)
                running.reload_pos_if_needed(now)
                if not running.engine.is_due(now):
                    break
                self._publish_tick(running)
            self._problem = None
        except Exception as error:
            self._running = None  # it may have missed changes, so rebuild it from the history
            self._problem = (
                str(error) if isinstance(error, MeshcastError) else "the last tick failed"
            )
            raise

    def poll_scheduler(self) -> None:
        """Start or report the scheduled jobs: retraining, the daily plan and the week."""
        # Not while playback may yet start, or a model could learn from the period to be played.
        if self.ingestor.clock.is_mode_known and self._model.last is not None:
            self._scheduler.poll(self.now(), self._model.last)

    def _updated_engine(self, clock: ServiceClock, changes: Changes, now: pd.Timestamp) -> _Running:
        """The running engine with the changes applied, or a new one if it cannot take them."""
        model = self._model.get(places_changed=changes.places)
        running = self._running
        if running is not None:
            running.is_outdated |= changes.places or not running.engine.forecaster.can_adopt(model)
        playback_start = clock.playback.start if clock.playback else None
        same_clock = running is not None and running.playback_start == playback_start
        if running is None or not same_clock or now - running.engine.next_tick > LONGEST_CATCH_UP:
            first_tick = self._first_tick(clock, now)
        elif running.is_outdated and not running.should_tick_before_rebuild(now):
            first_tick = running.engine.next_tick
        else:
            running.has_just_ticked = False
            if not running.is_outdated:
                running.engine.forecaster.adopt(model)
            for feed, hours in changes.hours.items():
                if feed == "pos":
                    running.changed_pos_hours |= hours
                else:
                    running.loader.reload(feed, hours)
            running.engine.mark_complete(changes.complete_until)
            return running
        follows_import = running is not None and running.is_outdated
        old_sites = set(running.engine.forecaster.panel.sales.sites) if running else set()
        self._running = running = None  # free the old engine, so that two need not fit in memory
        self._running = self._new_engine(model, first_tick, playback_start)
        engine = self._running.engine
        if follows_import:  # which may have been a `remove` or an `undo`
            engine.publish_actuals_again()
            self._forget_removed(old_sites - set(engine.forecaster.panel.sales.sites))
        return self._running

    def _forget_removed(self, lost_sites: set[str]) -> None:
        """Delete what the old engine published for sites after they had been removed."""
        removals = self.workspace.history.removals() if lost_sites else []
        removed = {removal.site for removal in removals if removal.kind == SITES.name}
        if sites := sorted(lost_sites & removed):
            self.workspace.results.forget_sites(sites)

    def _new_engine(
        self, model: HourlyModel, first_tick: pd.Timestamp, playback_start: pd.Timestamp | None
    ) -> _Running:
        workspace = self.workspace
        began = time.monotonic()
        area = watched_area(workspace, self.ingestor.tiles.codes)
        engine = Engine.for_area(
            area, model, workspace.settings, first_tick, workspace.results.episodes
        )
        engine.forecaster.calibrator.restore(workspace.results, engine.hour)
        loader = HistoryLoader(
            workspace, model.target, engine.forecaster.panel, engine.hour, engine.take
        )
        loader.advance(engine.hour)
        engine.mark_complete(workspace.history.complete_until())
        self.metrics.sites.set(len(area.neighbourhoods.sites))
        return _Running(engine, loader, playback_start, time.monotonic() - began)

    def _first_tick(self, clock: ServiceClock, now: pd.Timestamp) -> pd.Timestamp:
        """Playback resumes where it stopped. Live, the ticks missed while down are skipped."""
        settings = self.workspace.settings
        step = pd.Timedelta(minutes=settings.population_step_minutes)
        last_tick = self.workspace.results.last_tick
        if clock.playback is None:
            first = now - step - pd.Timedelta(seconds=deadline_seconds(settings))
        else:
            first = clock.playback.start
            # A tick this recent was on the wall clock. Half the age, since playback itself may
            # have run on past its newest reading.
            if last_tick is not None and last_tick > pd.Timestamp.now("UTC") - PLAYBACK_AGE / 2:
                last_tick = None
        if last_tick is not None:
            first = max(first, last_tick + step)
        return first if now - first <= LONGEST_CATCH_UP else now - step

    def _publish_tick(self, running: _Running) -> None:
        engine = running.engine
        began = time.monotonic()
        # `sync` in another process may have stated it without changing a row.
        engine.mark_complete(self.workspace.history.complete_until())
        engine.follow_plans(self._planned.at(engine.next_tick))
        history = self.workspace.history
        events = self._memo.get("events", history.stamp(EVENTS), lambda: history.read(EVENTS))
        engine.follow_events(events)
        engine.use_crowd_model(self._crowd_model.get())
        tick = engine.tick()
        running.has_just_ticked = True
        live = running.playback_start is None
        to_send = outbox_messages(self.workspace.settings.alerts, tick.alerts) if live else ()
        is_new = self.workspace.results.publish(tick, engine.episodes, to_send)
        if is_new or tick.forecasts.empty:
            self.metrics.count_tick(tick, time.monotonic() - began, self.ingestor.received_at)
        if tick.issued.minute == 0:
            self.metrics.set_scores([engine.score()])

    def _compact_long_journal(self) -> None:
        """After a failure it waits for as many entries again, as each attempt reads them all."""
        entries = self.workspace.history.journal_entries()
        self._entries_at_failure = min(self._entries_at_failure, entries)
        if entries > self._entries_at_failure + _MOST_JOURNAL_ENTRIES:
            self._entries_at_failure = entries
            self.workspace.history.compact()
            self._entries_at_failure = 0

    def _clean_up(self) -> None:
        self.workspace.history.compact()
        # Age goes by the service's clock, or playback would lose what it has just published.
        if self.ingestor.clock.is_mode_known:
            keep = self.workspace.settings.serving.keep_forecast_days * DAY
            self.workspace.results.forget_before(self.now() - keep)
