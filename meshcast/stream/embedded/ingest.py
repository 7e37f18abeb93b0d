"""The embedded service's input: checks readings, stores them, and records what they changed."""

import logging
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.features.core.arrival import arrival_minutes, hours_of
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.importer import Batch, Importer
from meshcast.stream.embedded.clock import Playback, ServiceClock
from meshcast.stream.runtime.metrics import Metrics
from meshcast.stream.runtime.playback import CLOCK_FEEDS, has_recent_readings
from meshcast.stream.runtime.service import Accepted
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import KINDS, POPULATION, POS, Kind
from meshcast.workspace.watched import Tiles, places_stamp

log = logging.getLogger(__name__)

# Stored in the history's metadata, in seconds since 1970, so that playback survives a restart.
_PLAYBACK_START = "playback_start"
_PLAYBACK_POSITION = "playback_position"


@dataclass
class Changes:
    """What has changed since the last `Ingestor.collect`."""

    # Per feed: the hours that have new readings.
    hours: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    places: bool = False  # sites, cells or zones


class Ingestor:
    """Stores messages and inbox files, and moves the service's clock. Any thread may call it."""

    def __init__(self, workspace: WorkspaceDir, metrics: Metrics, *, may_play_back: bool) -> None:
        self._workspace = workspace
        self._metrics = metrics
        self._importer = Importer(workspace)
        self._lock = threading.Lock()
        self._changes = Changes()
        self._places_stamp = places_stamp(workspace)
        self.tiles = Tiles(workspace)
        # When the newest population or POS came, in seconds since 1970.
        self.received_at: float | None = None
        extents = {feed: workspace.history.extent(KINDS[feed]) for feed in FEEDS}
        self.newest = {feed: extent.last for feed, extent in extents.items() if extent}
        self.clock = self._resumed_clock(may_play_back=may_play_back)

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        """Take a JSON message. When this returns, its readings are on disk."""
        with self._metrics.counting_refusals(kind.name), self._lock:
            batch = self._importer.check_message(kind, body, only_site)
            return self._store(batch, journal=True)

    def import_file(self, kind: Kind, path: Path) -> None:
        with self._metrics.counting_refusals(kind.name), self._lock:
            accepted = self._store(self._importer.check_file(kind, path), journal=False)
        log.info("Inbox: %s gave %s %s rows", path.name, f"{accepted.accepted:,}", kind.name)

    def collect(self) -> tuple[ServiceClock, Changes]:
        """The clock and the changes, taken together so that the clock is never ahead of them."""
        with self._lock:
            changes = self._changes
            self._changes = Changes()
            stamp = places_stamp(self._workspace)
            if stamp != self._places_stamp:  # another process has imported something
                self.tiles = Tiles(self._workspace)
                self._places_stamp = stamp
                changes.places = True
            return self.clock, changes

    def _store(self, batch: Batch, *, journal: bool) -> Accepted:
        if batch.rows.empty:
            return Accepted(0, 0, batch.notes)
        feed = batch.kind.name
        clock = self._clock_after(batch)
        new_mesh = batch.mesh_level != self._workspace.history.metadata(MESH_LEVEL)
        self._write(batch, _playback_metadata(clock.playback), journal=journal)
        self._set_clock(clock)
        if feed not in FEEDS or batch.new_sites or new_mesh:
            self._changes.places = True
        if batch.kind is POPULATION and self.tiles.add(batch.rows["cell"]):
            self._changes.places = True
        late = self._record_readings(feed, batch.rows) if feed in FEEDS else 0
        return Accepted(len(batch.rows), late, batch.notes)

    def _write(self, batch: Batch, metadata: dict[str, int | None], *, journal: bool) -> None:
        if journal:
            self._importer.append_to_journal(batch, metadata)
            return
        history = self._workspace.history
        changed = history.write(batch.tables, batch.metadata, merged=True)
        # Count this write, so that `collect` does not take it for another process's import.
        revision, zones_modified = self._places_stamp
        self._places_stamp = revision + changed, zones_modified
        history.append({}, metadata)

    def _clock_after(self, batch: Batch) -> ServiceClock:
        clock = self.clock.after(self._times_passed(batch), pd.Timestamp.now("UTC"))
        if clock.playback is None or self.clock.playback is not None:
            return clock
        # Playback starts at the first tick that can use the batch, which for receipts is later.
        workspace = self._workspace
        usable = arrival_minutes(
            batch.kind.name, batch.rows, workspace.clock, workspace.settings.delays
        )
        start = workspace.clock.timestamp(int(usable.min()))
        return replace(clock, playback=replace(clock.playback, start=start))

    def _set_clock(self, clock: ServiceClock) -> None:
        if clock.playback and not self.clock.playback:
            log.warning("Readings are over a week old: the clock now follows them, as a recording.")
        elif self.clock.playback and not clock.playback:
            log.warning("Recent readings have arrived: back on the wall clock.")
        self.clock = clock

    def _record_readings(self, feed: str, rows: pd.DataFrame) -> int:
        """Record the hours that changed, and count the readings. Returns how many were late."""
        workspace = self._workspace
        hours = np.unique(hours_of(feed, rows["time"], workspace.clock))
        self._changes.hours[feed].update(hours.tolist())
        newest = (rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]).max()
        self.newest[feed] = max(newest, self.newest.get(feed, newest))
        if feed in CLOCK_FEEDS:
            self.received_at = time.time()
        last_tick = workspace.results.last_tick
        if last_tick is not None and last_tick > self.clock.now(pd.Timestamp.now("UTC")):
            last_tick = None  # it was on the wall clock, before playback began
        return self._metrics.count_readings(workspace, feed, rows, last_tick)

    def _times_passed(self, batch: Batch) -> list[pd.Timestamp]:
        """The times that a batch proves to have passed, in order."""
        if batch.kind.name not in CLOCK_FEEDS:
            return []
        delays = self._workspace.settings.delays
        minutes = delays.population_minutes if batch.kind is POPULATION else delays.pos_minutes
        if batch.kind is POS and (batch.rows["grain"] == "hour").all():
            # A total proves that its hour is over. But in playback it may be posted ahead of that
            # hour's population steps, and must not move the clock past them.
            has_population = POPULATION.name in self.newest
            if self.clock.playback is None or not has_population:
                minutes += 60
        return list(pd.DatetimeIndex(batch.rows["time"].unique()) + pd.Timedelta(minutes=minutes))

    def _resumed_clock(self, *, may_play_back: bool) -> ServiceClock:
        if not may_play_back or has_recent_readings(self._workspace):
            return ServiceClock(may_play_back=False)
        start = self._workspace.history.metadata(_PLAYBACK_START)
        position = self._workspace.history.metadata(_PLAYBACK_POSITION)
        if start is None or position is None:
            return ServiceClock(may_play_back=True)
        playback = Playback(
            start=pd.Timestamp(start, unit="s", tz="UTC"),
            position=pd.Timestamp(position, unit="s", tz="UTC"),
            reached_at=pd.Timestamp.now("UTC"),
        )
        return ServiceClock(may_play_back=True, playback=playback)


def _playback_metadata(playback: Playback | None) -> dict[str, int | None]:
    if playback is None:
        return {_PLAYBACK_START: None, _PLAYBACK_POSITION: None}
    return {
        _PLAYBACK_START: int(playback.start.timestamp()),
        _PLAYBACK_POSITION: int(playback.position.timestamp()),
    }
