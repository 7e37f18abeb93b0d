"""The embedded runner's front door: checks readings, stores them, and notes what they changed."""

import logging
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.features.core.arrival import arrivals, hours_of
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.importer import Batch, Importer
from meshcast.stream.runtime.metrics import Metrics
from meshcast.stream.runtime.service import Accepted, checked_message
from meshcast.stream.runtime.service_clock import Playback, ServiceClock, has_recent_readings
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import KINDS, POPULATION, POS, Kind
from meshcast.workspace.watched import Tiles, places_stamp

log = logging.getLogger(__name__)

_PLAYBACK_FACTS = ("playback_start", "playback_position")


@dataclass
class Changes:
    """What has changed since the engine last asked."""

    hours: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    places: bool = False  # sites, cells or zones


class Ingestor:
    """Safe to call from any thread."""

    def __init__(self, workspace: WorkspaceDir, metrics: Metrics, *, may_play_back: bool) -> None:
        self._workspace, self._metrics, self._importer = workspace, metrics, Importer(workspace)
        self._lock = threading.Lock()
        self._news, self._stamp = Changes(), places_stamp(workspace)
        self.tiles = Tiles(workspace)
        self.received_at: float | None = None  # of the newest population or POS
        extents = {feed: workspace.history.extent(KINDS[feed]) for feed in FEEDS}
        self.newest = {feed: extent.last for feed, extent in extents.items() if extent}
        self.clock = self._resumed_clock(may_play_back=may_play_back)

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        """Take a JSON message. When this returns, its readings are on disk."""
        with self._metrics.counting_refusals(kind.name), self._lock:
            batch = checked_message(self._importer, kind, body, only_site)
            return self._store_batch(batch, journal=True)

    def take_file(self, kind: Kind, path: Path) -> None:
        with self._metrics.counting_refusals(kind.name), self._lock:
            accepted = self._store_batch(self._importer.check_file(kind, path), journal=False)
        log.info("Inbox: %s gave %s %s rows", path.name, f"{accepted.accepted:,}", kind.name)

    def collect(self) -> tuple[ServiceClock, Changes]:
        """The clock, and all that was stored up to the time it shows."""
        with self._lock:
            news, self._news = self._news, Changes()
            if (stamp := places_stamp(self._workspace)) != self._stamp:
                # Another process imported something.
                news.places, self._stamp, self.tiles = True, stamp, Tiles(self._workspace)
            return self.clock, news

    def _store_batch(self, batch: Batch, *, journal: bool) -> Accepted:
        if batch.rows.empty:
            return Accepted(0, 0, batch.notes)
        history, feed = self._workspace.history, batch.kind.name
        clock = self.clock.after(self._times_shown(batch), pd.Timestamp.now("UTC"))
        if clock.playback and not self.clock.playback:
            # A recording starts at the first tick that can use it, which for receipts is later.
            workspace = self._workspace
            usable = arrivals(feed, batch.rows, workspace.clock, workspace.settings.delays).min()
            start = workspace.clock.timestamp(int(usable))
            clock = replace(clock, playback=replace(clock.playback, start=start))
        facts = _facts(clock.playback)
        new_mesh = batch.mesh_level != history.metadata(MESH_LEVEL)
        if journal:
            self._importer.journal(batch, facts)
        else:
            changed = history.write(batch.tables, batch.facts, merged=True)
            self._stamp = self._stamp[0] + changed, self._stamp[1]
            history.append({}, facts)
        if (clock.playback is None) != (self.clock.playback is None):
            log.warning(
                "Readings are over a week old: the clock now follows them, as a recording."
                if clock.playback
                else "Recent readings have arrived: back on the wall clock."
            )
        self.clock = clock
        self._news.places |= feed not in FEEDS or bool(batch.new_sites) or new_mesh
        self._news.places |= batch.kind is POPULATION and self.tiles.note(batch.rows["cell"])
        late = self._note(feed, batch.rows) if feed in FEEDS else 0
        return Accepted(len(batch.rows), late, batch.notes)

    def _note(self, feed: str, rows: pd.DataFrame) -> int:
        """Note the hours that changed, and count the readings. Returns how many were late."""
        workspace = self._workspace
        self._news.hours[feed].update(
            np.unique(hours_of(feed, rows["time"], workspace.clock)).tolist()
        )
        newest = (rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]).max()
        self.newest[feed] = max(newest, self.newest.get(feed, newest))
        if feed != "weather":
            self.received_at = time.time()
        published = workspace.results.last_tick
        if published is not None and published > self.clock.now(pd.Timestamp.now("UTC")):
            published = None  # on the wall clock, before a recording began
        return self._metrics.count_readings(workspace, feed, rows, published)

    def _times_shown(self, batch: Batch) -> list[pd.Timestamp]:
        """The times that a batch proves to have passed, in order."""
        delays, times = self._workspace.settings.delays, batch.rows.get("time")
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
        if not may_play_back or has_recent_readings(self._workspace):
            return ServiceClock(may_play_back=False)
        start, position = (self._workspace.history.metadata(name) for name in _PLAYBACK_FACTS)
        if start is None or position is None:
            return ServiceClock(may_play_back=True)
        times = (pd.Timestamp(seconds, unit="s", tz="UTC") for seconds in (start, position))
        return ServiceClock(True, Playback(next(times), next(times), wall))


def _facts(playback: Playback | None) -> dict[str, int | None]:
    if playback is None:
        return dict.fromkeys(_PLAYBACK_FACTS)
    seconds = (int(moment.timestamp()) for moment in (playback.start, playback.position))
    return dict(zip(_PLAYBACK_FACTS, seconds, strict=True))
