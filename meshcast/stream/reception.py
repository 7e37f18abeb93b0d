"""The embedded runner's front door: checks readings, stores them, and notes what they changed."""

import logging
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.arrival import arrivals, hours_of
from meshcast.features.moments import FEEDS
from meshcast.feeds.intake import Batch, Intake
from meshcast.feeds.messages import read_message
from meshcast.feeds.source import ReadOptions
from meshcast.stream.metrics import Metrics
from meshcast.stream.service_clock import RECORDING_AGE, Playback, ServiceClock
from meshcast.workspace.schema import KINDS, POPULATION, POS, Kind
from meshcast.workspace.store import MESH_LEVEL, Store

log = logging.getLogger(__name__)

_PLAYBACK_FACTS = ("playback_start", "playback_position")


@dataclass(frozen=True)
class Accepted:
    accepted: int
    late: int  # of those: too late for their tick, so they amend history only
    notes: list[str]


@dataclass
class News:
    """What has changed since the engine last asked."""

    hours: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    places: bool = False  # sites or cells


class Reception:
    """Safe to call from any thread."""

    def __init__(self, store: Store, metrics: Metrics, *, may_play_back: bool) -> None:
        self._store, self._metrics, self._intake = store, metrics, Intake(store)
        self._lock = threading.Lock()
        self._news, self._revision = News(), store.history.revision
        extents = {feed: store.history.extent(KINDS[feed]) for feed in FEEDS}
        self.newest = {feed: extent.last for feed, extent in extents.items() if extent}
        self.clock = self._resumed_clock(may_play_back=may_play_back)

    def post(self, kind: Kind, body: bytes) -> Accepted:
        """Take a JSON message. When this returns, its readings are on disk."""
        try:
            source = read_message(body, kind)
            with self._lock:
                batch = self._intake.check(kind, [source], ReadOptions(), live=True)
                return self._store_batch(batch, journal=True)
        except MeshcastError:
            self._metrics.refused.labels(kind.name).inc()
            raise

    def take_file(self, kind: Kind, path: Path) -> None:
        try:
            with self._lock:
                batch = self._intake.check_file(kind, path)
                accepted = self._store_batch(batch, journal=False)
        except MeshcastError:
            self._metrics.refused.labels(kind.name).inc()
            raise
        log.info("Inbox: %s gave %s %s rows", path.name, f"{accepted.accepted:,}", kind.name)

    def collect(self) -> tuple[ServiceClock, News]:
        """The clock, and all that was stored up to the time it shows."""
        with self._lock:
            news, self._news = self._news, News()
            revision = self._store.history.revision
            news.places |= revision != self._revision  # another process imported something
            self._revision = revision
            return self.clock, news

    def _store_batch(self, batch: Batch, *, journal: bool) -> Accepted:
        if batch.rows.empty:
            return Accepted(0, 0, batch.notes)
        history, feed = self._store.history, batch.kind.name
        clock = self.clock.after(self._times_shown(batch), pd.Timestamp.now("UTC"))
        facts = _facts(clock.playback)
        new_mesh = batch.mesh_level != history.fact(MESH_LEVEL)
        if journal:
            self._intake.journal(batch, facts)
        else:
            self._revision += history.write(batch.tables, batch.facts)
            history.append({}, facts)
        if (clock.playback is None) != (self.clock.playback is None):
            log.warning(
                "Readings are over a week old: the clock now follows them, as a recording."
                if clock.playback
                else "Recent readings have arrived: back on the wall clock."
            )
        self.clock = clock
        self._news.places |= feed not in FEEDS or bool(batch.new_sites) or new_mesh
        late = self._note(feed, batch.rows) if feed in FEEDS else 0
        return Accepted(len(batch.rows), late, batch.notes)

    def _note(self, feed: str, rows: pd.DataFrame) -> int:
        """Note the hours that changed, and count the readings. Returns how many were late."""
        store = self._store
        self._news.hours[feed].update(np.unique(hours_of(feed, rows["time"], store.clock)).tolist())
        newest = (rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]).max()
        self.newest[feed] = max(newest, self.newest.get(feed, newest))
        published, late = store.served.last_tick, 0
        if published is not None and published <= self.clock.now(pd.Timestamp.now("UTC")):
            due = arrivals(feed, rows, store.clock, store.settings.delays)
            late = int((due <= store.clock.minute(published)).sum())
        self._metrics.readings.labels(feed, "late").inc(late)
        self._metrics.readings.labels(feed, "accepted").inc(len(rows) - late)
        return late

    def _times_shown(self, batch: Batch) -> list[pd.Timestamp]:
        """The times that a batch proves to have passed, in order."""
        delays, times = self._store.settings.delays, batch.rows.get("time")
        if times is None or batch.kind not in (POPULATION, POS):
            return []
        minutes = delays.population_minutes if batch.kind is POPULATION else delays.pos_minutes
        # Within a recording, an hour's total may be posted ahead of that hour's population steps.
        if batch.kind is POS and (
            self.clock.playback is None or POPULATION.name not in self.newest
        ):
            minutes += 60 * bool((batch.rows["grain"] == "hour").all())
        return list(pd.DatetimeIndex(times.unique()) + pd.Timedelta(minutes=minutes))

    def _resumed_clock(self, *, may_play_back: bool) -> ServiceClock:
        wall = pd.Timestamp.now("UTC")
        newest = [self.newest[kind.name] for kind in (POPULATION, POS) if kind.name in self.newest]
        if not may_play_back or any(time > wall - RECORDING_AGE for time in newest):
            return ServiceClock(may_play_back=False)
        start, position = (self._store.history.fact(name) for name in _PLAYBACK_FACTS)
        if start is None or position is None:
            return ServiceClock(may_play_back=True)
        times = (pd.Timestamp(seconds, unit="s", tz="UTC") for seconds in (start, position))
        return ServiceClock(True, Playback(next(times), next(times), wall))


def _facts(playback: Playback | None) -> dict[str, int | None]:
    if playback is None:
        return dict.fromkeys(_PLAYBACK_FACTS)
    seconds = (int(time.timestamp()) for time in (playback.start, playback.position))
    return dict(zip(_PLAYBACK_FACTS, seconds, strict=True))
