"""The embedded runner: one process that moves stored readings through the engine on the clock.

A crash at any point loses nothing and repeats nothing:

1. `Reception` journals a reading, and only then is it acknowledged. Before that the sender retries.
2. The engine reads it from the store. Its state is never saved: a restart rebuilds it from there.
3. A tick's forecasts and the mark "published up to here" are stored in one transaction. Before
   that a restart computes the tick again; after it, the restart carries on with the next.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pandas as pd
from filelock import FileLock, Timeout

from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.features.feeder import Feeder
from meshcast.features.moments import FEEDS
from meshcast.models.catalogue import model_in_use, usual_level_model
from meshcast.models.forecaster import Forecaster
from meshcast.models.hourly import HourlyModel
from meshcast.stream.engine import Engine
from meshcast.stream.inbox import Inbox
from meshcast.stream.metrics import Metrics
from meshcast.stream.reception import News, Reception
from meshcast.stream.retraining import Retraining
from meshcast.stream.service_clock import RECORDING_AGE, ServiceClock
from meshcast.workspace.store import Store

log = logging.getLogger(__name__)

_ROUND_SECONDS = 0.1
_INBOX_SECONDS = 0.5
_TIDY_SECONDS = 600.0
_RETRY_SECONDS = 5.0
_LONGEST_CATCH_UP = 2 * DAY


@dataclass
class _Running:
    engine: Engine
    feeder: Feeder
    playback_start: pd.Timestamp | None


class Service:
    def __init__(self, store: Store, *, may_play_back: bool = True) -> None:
        self.store, self.metrics = store, Metrics()
        self.reception = Reception(store, self.metrics, may_play_back=may_play_back)
        self.problem: str | None = "starting"  # why the service is not ready, if it is not
        self._inbox = Inbox(store.inbox, self.reception.take_file)
        self._retraining = Retraining(store, self.metrics)
        self._running: _Running | None = None
        self._model: HourlyModel | None = None
        self._model_id: str | None = None
        self._threads: list[threading.Thread] = []
        self._stopping = threading.Event()
        self._watch_ages()

    @property
    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def now(self) -> pd.Timestamp:
        return self.reception.clock.now(pd.Timestamp.now("UTC"))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Tick, watch the inbox and tidy the store in the background until the block ends."""
        lock = FileLock(self.store.folder / "serve.lock", thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise MeshcastError(f"Another meshcast is serving {self.store.folder}.") from None
        chores = {
            self.step: _ROUND_SECONDS,
            self._inbox.poll: _INBOX_SECONDS,
            self._tidy: _TIDY_SECONDS,
        }
        self._threads = [
            threading.Thread(target=self._repeat, args=chore) for chore in chores.items()
        ]
        for thread in self._threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            for thread in self._threads:
                thread.join()
            self._retraining.stop()
            lock.release()

    def step(self) -> None:
        """Bring the engine up to date and publish every tick that is due."""
        try:
            clock, news = self.reception.collect()
            now = clock.now(pd.Timestamp.now("UTC"))
            running = self._updated(clock, news, now)
            while not self._stopping.is_set():
                running.feeder.advance(running.engine.hour)
                if not running.engine.is_due(now):
                    break
                self._publish(running.engine)
            self.problem = None
            if clock.is_settled:  # or a model might learn from the future of a recording
                self._retraining.poll(now, running.engine.forecaster.model)
        except Exception as error:
            self._running = None  # it may have missed news; the store has not
            self.problem = (
                str(error) if isinstance(error, MeshcastError) else "the last tick failed"
            )
            raise

    def _updated(self, clock: ServiceClock, news: News, now: pd.Timestamp) -> _Running:
        running, model = self._running, self._current_model(refresh=news.places)
        playback_start = clock.playback.start if clock.playback else None
        same_clock = running is not None and running.playback_start == playback_start
        if running is None or not same_clock or now - running.engine.next_tick > _LONGEST_CATCH_UP:
            first_tick = self._first_tick(clock, now)
        elif news.places or not running.engine.forecaster.can_adopt(model):
            first_tick = running.engine.next_tick
        else:
            running.engine.forecaster.adopt(model)
            for feed, hours in news.hours.items():
                running.feeder.amend(feed, hours)
            return running
        self._running = running = None  # two engines need not fit in memory at once
        forecaster = Forecaster(model, self.store.settings, self.store.neighbourhoods())
        engine = Engine(forecaster, first_tick)
        forecaster.record.restore(self.store.served, engine.hour)
        feeder = Feeder(self.store, model.target, forecaster.panel, engine.hour, engine.take)
        self.metrics.sites.set(len(forecaster.panel.places.sites))
        self._running = _Running(engine, feeder, playback_start)
        return self._running

    def _first_tick(self, clock: ServiceClock, now: pd.Timestamp) -> pd.Timestamp:
        """A recording resumes where it stopped. Live, ticks missed while down are of no use."""
        settings, published = self.store.settings, self.store.served.last_tick
        step = pd.Timedelta(minutes=settings.population_step_minutes)
        first = now - step - min(step, pd.Timedelta(seconds=settings.serving.deadline_seconds))
        if clock.playback is not None:
            first = clock.playback.start
            if published is not None and published > pd.Timestamp.now("UTC") - RECORDING_AGE / 2:
                published = None
        if published is not None:
            first = max(first, published + step)
        return first if now - first <= _LONGEST_CATCH_UP else now - step

    def _current_model(self, *, refresh: bool) -> HourlyModel:
        """Follows `train`, `rollback` and retraining. A bad new model leaves the old at work."""
        model_id = self.store.models.current
        untrained = self._model is not None and self._model.ensemble is None
        if self._model is None or model_id != self._model_id or (refresh and untrained):
            try:
                self._model = model_in_use(self.store)
                log.info("Forecasting with %s", self._model.id)
            except MeshcastError as error:
                self._model = self._model or usual_level_model(self.store)
                log.error("%s Carrying on with %s.", error, self._model.id)
            self._model_id = model_id
        return self._model

    def _publish(self, engine: Engine) -> None:
        with self.metrics.tick_seconds.time():
            tick = engine.tick()
            new = self.store.served.publish(tick.issued, tick.forecasts)
        if new:
            degraded = int(tick.forecasts["degraded"].sum())
            self.metrics.forecasts.labels("true").inc(degraded)
            self.metrics.forecasts.labels("false").inc(len(tick.forecasts) - degraded)
        if tick.issued.minute == 0:
            self.metrics.show_score(engine.forecaster.record.score(engine.hour))

    def _tidy(self) -> None:
        self.store.history.fold_journal()
        # By the service's own clock: a recording must not lose what it has just published.
        if self.reception.clock.is_settled:
            keep = self.store.settings.serving.keep_forecast_days * DAY
            self.store.served.forget_before(self.now() - keep)

    def _repeat(self, chore: Callable[[], None], pause_seconds: float) -> None:
        while not self._stopping.is_set():
            try:
                chore()
            except Exception as error:
                self.metrics.failures.inc()
                expected = isinstance(error, MeshcastError | OSError)
                log.error("%s; trying again shortly", error, exc_info=not expected)
                self._stopping.wait(_RETRY_SECONDS)
            self._stopping.wait(pause_seconds)

    def _watch_ages(self) -> None:
        def age(of: Callable[[], pd.Timestamp | None]) -> Callable[[], float]:
            return lambda: (
                math.nan if (then := of()) is None else (self.now() - then).total_seconds()
            )

        self.metrics.tick_age.set_function(age(lambda: self.store.served.last_tick))
        self.metrics.model_age.set_function(age(lambda: self._model.until if self._model else None))
        self.metrics.playback.set_function(lambda: self.reception.clock.playback is not None)
        for feed in FEEDS:
            newest = partial(self.reception.newest.get, feed)
            self.metrics.feed_age.labels(feed).set_function(age(newest))
