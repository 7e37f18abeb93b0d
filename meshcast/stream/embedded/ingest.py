"""The embedded service's input: checks readings, stores them, and records what they changed."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.core.arrival import arrival_minutes, hours_of
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.importer import Batch, Importer
from meshcast.feeds.messages.plain_receipts import PlainReceipts, read_plain_receipts
from meshcast.sources.running.delivery import Delivery
from meshcast.sources.running.storing import import_delivery
from meshcast.stream.embedded.clock import Playback, ServiceClock
from meshcast.stream.runtime.group_commit import GroupCommit
from meshcast.stream.runtime.importing import import_inbox_file
from meshcast.stream.runtime.metrics import Metrics, late_receipts
from meshcast.stream.runtime.playback import (
    CLOCK_FEEDS,
    LONGEST_MESSAGE,
    has_recent_readings,
    is_recent,
)
from meshcast.stream.runtime.service import Accepted
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history.partitions import timestamp
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES, Kind
from meshcast.workspace.watched import Tiles, places_stamp

log = logging.getLogger(__name__)

# Stored in the history's metadata, in seconds since 1970, so that playback survives a restart.
_PLAYBACK_START = "playback_start"
_PLAYBACK_POSITION = "playback_position"
_MICROS_PER_MINUTE = 60_000_000


@dataclass
class Changes:
    """What has changed since the last `Ingestor.collect`."""

    # Per feed: the hours that have new readings.
    hours: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    complete_until: dict[str, pd.Timestamp] = field(default_factory=dict)  # by site
    places: bool = False  # sites, cells or zones, or an import that may have changed anything


class _PlainPost(NamedTuple):
    """A message of plain receipts, and what `Ingestor.post` needs if it cannot be grouped."""

    receipts: PlainReceipts
    body: bytes
    only_site: str | None


class Ingestor:
    """Stores messages, polls and files, and moves the service's clock. Any thread may call it."""

    def __init__(self, workspace: WorkspaceDir, metrics: Metrics, *, may_play_back: bool) -> None:
        self._workspace = workspace
        self._metrics = metrics
        self._importer = Importer(workspace)
        self._lock = threading.Lock()
        self._group_commit = GroupCommit(self._commit_group)
        self._minute_of_1970 = workspace.clock.minute(timestamp(0))
        self._changes = Changes()
        self._places_stamp = places_stamp(workspace)
        self._is_importing = False  # an inbox file is being stored, outside the lock
        self.tiles = Tiles(workspace)
        # When the newest population or POS came, in seconds since 1970.
        self.received_at: float | None = None
        self.newest = _newest_readings(workspace)
        self.clock = self._resumed_clock(may_play_back=may_play_back)

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        """Take a JSON message. When this returns, its readings are on disk."""
        with self._metrics.counting_refusals(kind.name), self._lock:
            batch = self._importer.check_message(kind, body, only_site)
            if batch.rows.empty and not batch.complete_until:
                return Accepted(0, 0, batch.notes)
            clock = self._clock_after(batch)
            mesh_level = self._workspace.history.metadata(MESH_LEVEL)
            changed = self._importer.append_to_journal(batch, _playback_metadata(clock.playback))
            self._set_clock(clock)
            late = self._record(batch, mesh_level)
            self._record_pos(changed, batch.complete_until)
            return Accepted(len(batch.rows), late, batch.notes)

    def enqueue(self, body: bytes, only_site: str | None = None) -> Future[Accepted] | None:
        """`post` for plain receipts, in one flush with any others. None for any other POS message.

        It never blocks. Once the future has its result, the readings are on disk.
        """
        timezone = self._workspace.settings.timezone
        receipts = read_plain_receipts(body, timezone, pd.Timestamp.now("UTC"), only_site)
        if receipts is None:
            return None
        return self._group_commit.submit(_PlainPost(receipts, body, only_site))

    def deliver(self, delivery: Delivery) -> None:
        """Store a source's poll. It never starts playback, however old its readings are."""
        workspace = self._workspace
        feeds = {kind: rows for kind, rows in delivery.tables.items() if kind.name in FEEDS}
        if delivery.backfill or len(feeds) < len(delivery.tables):
            import_delivery(workspace, delivery)  # `collect` notices it
            return
        with self._lock:
            new_sites = self._unlisted_sites(feeds[POS]) if POS in feeds else []
            sites = {SITES: SITES.conform(pd.DataFrame({"site": new_sites}))} if new_sites else {}
            changed = workspace.history.append(
                sites | feeds, {}, complete_until=delivery.complete_until
            )
            self._changes.places |= bool(new_sites)
            if POPULATION in feeds and self.tiles.add(feeds[POPULATION]["cell"]):
                self._changes.places = True
            for kind, rows in feeds.items():
                if kind is not POS:
                    self._record_hours(kind.name, rows["time"])
                self._count_readings(kind.name, rows)
            self._record_pos(changed, delivery.complete_until)
            newest = [self.newest[feed] for feed in CLOCK_FEEDS if feed in self.newest]
            if newest and is_recent(max(newest).timestamp(), time.time()):
                self._set_clock(ServiceClock(may_play_back=False))

    def import_file(self, kind: Kind, path: Path, stopping: threading.Event) -> None:
        """Store an inbox file. Posts and ticks go on meanwhile. Only one thread may call it."""
        history = self._workspace.history
        with self._lock:
            mesh_level = history.metadata(MESH_LEVEL)
            self._is_importing = True
        try:
            with self._metrics.counting_refusals(kind.name):
                result = import_inbox_file(self._workspace, kind, path, stopping)
            with self._lock:
                clock = self._clock_after(result.batch)
                history.append({}, _playback_metadata(clock.playback))
                self._set_clock(clock)
                self._record(result.batch, mesh_level)
                # Count this write, so that `collect` does not take it for another process's.
                revision, zones_modified = self._places_stamp
                self._places_stamp = revision + bool(result.changed), zones_modified
        finally:
            with self._lock:
                self._is_importing = False

    def collect(self) -> tuple[ServiceClock, Changes]:
        """The clock and the changes, taken together so that the clock is never ahead of them."""
        with self._lock:
            stamp = places_stamp(self._workspace)
            imported = stamp != self._places_stamp and not self._is_importing
            if imported:
                self._places_stamp = stamp
                self._changes.places = True
        if imported:
            self._follow_import()
        with self._lock:
            changes = self._changes
            self._changes = Changes()
            return self.clock, changes

    def _commit_group(self, posts: Sequence[_PlainPost]) -> Iterator[Accepted | Exception]:
        """The outcome of each message, the same as if they had gone to `post` one by one."""
        while posts:
            outcomes: Sequence[Accepted | Exception]
            try:
                with self._lock:
                    outcomes = self._store_leading([post.receipts for post in posts])
            except MeshcastError:
                self._metrics.refused.labels(POS.name).inc(len(posts))
                raise
            if not outcomes:
                try:
                    outcomes = [self.post(POS, posts[0].body, posts[0].only_site)]
                except Exception as error:  # it must not fail the others
                    outcomes = [error]
            yield from outcomes
            posts = posts[len(outcomes) :]

    def _store_leading(self, messages: list[PlainReceipts]) -> list[Accepted]:
        """Store the messages before the first that needs `post`, in one transaction.

        One needs it if it may add a site, be an hourly total, or start playback.
        """
        if not self.clock.is_mode_known:
            return []
        listed = self._importer.listed_sites()

        def is_routine(message: PlainReceipts) -> bool:
            return all(
                line["site"] in listed
                and ("receipt" in line or self._importer.is_receipt_site(line["site"]))
                for line in message.lines
            )

        routine = list(takewhile(is_routine, messages))
        return self._store_receipts(routine) if routine else []

    def _store_receipts(self, messages: list[PlainReceipts]) -> list[Accepted]:
        """What `post` does for each message, on integer times, since a table would be slow."""
        workspace = self._workspace
        delay_micros = workspace.settings.delays.pos_minutes * _MICROS_PER_MINUTE
        wall = pd.Timestamp.now("UTC")
        last_tick = workspace.results.last_tick
        clock = self.clock
        stated: dict[str, pd.Timestamp] = {}
        times: list[int] = []
        replies = []
        for message in messages:
            own = sorted(line["time"] for line in message.lines)
            if clock.may_play_back:
                clock = clock.after([timestamp(at + delay_micros) for at in sorted(set(own))], wall)
            late = 0
            if last_tick is not None and last_tick <= clock.now(wall):
                late = late_receipts(workspace, own, last_tick)
            replies.append(Accepted(len(own), late, message.notes))
            times += own
            for site, until in message.complete_until.items():
                stated[site] = max(until, stated.get(site, until))
        changed = workspace.history.append_lines(
            [message.lines for message in messages], _playback_metadata(clock.playback), stated
        )
        self._set_clock(clock)
        self._changes.hours[POS.name].update(
            (at // _MICROS_PER_MINUTE + self._minute_of_1970) // 60 for at in changed.union(times)
        )
        self._record_complete_until(stated)
        self._record_newest(POS.name, timestamp(max(times)))
        self.received_at = time.time()
        self._metrics.add_readings(POS.name, len(times), sum(reply.late for reply in replies))
        return replies

    def _follow_import(self) -> None:
        """Catch up with what was imported, removed or undone without this object's knowledge."""
        tiles = Tiles(self._workspace)  # slow, so outside the lock
        with self._lock:
            self.tiles = tiles
            self.newest.clear()
            self.newest.update(_newest_readings(self._workspace))
            if not self.clock.is_mode_known and has_recent_readings(self._workspace):
                self.clock = ServiceClock(may_play_back=False)

    def _record(self, batch: Batch, mesh_level_before: int | None) -> int:
        """Record what a stored batch has changed. Returns how many of its readings were late."""
        feed = batch.kind.name
        if feed not in FEEDS or batch.new_sites or batch.mesh_level != mesh_level_before:
            self._changes.places = True
        if batch.kind is POPULATION and self.tiles.add(batch.rows["cell"]):
            self._changes.places = True
        if feed not in FEEDS:
            return 0
        self._record_hours(feed, batch.tables[batch.kind]["time"])  # with an export's voids
        return self._count_readings(feed, batch.rows) if len(batch.rows) else 0

    def _record_pos(
        self, changed: pd.DatetimeIndex, complete_until: Mapping[str, pd.Timestamp]
    ) -> None:
        """`changed` has the times that receipts have left, as well as those that they came to."""
        if len(changed):
            self._record_hours("pos", changed.to_series())
        self._record_complete_until(complete_until)

    def _record_complete_until(self, complete_until: Mapping[str, pd.Timestamp]) -> None:
        stated = self._changes.complete_until
        for site, until in complete_until.items():
            stated[site] = max(until, stated.get(site, until))
            # A till that has no sales to send is not a silent feed.
            self._record_newest("pos", until)

    def _record_newest(self, feed: str, newest: pd.Timestamp) -> None:
        self.newest[feed] = max(newest, self.newest.get(feed, newest))

    def _unlisted_sites(self, pos: pd.DataFrame) -> list[str]:
        return sorted(set(pos["site"]) - set(self._workspace.history.read(SITES)["site"]))

    def _record_hours(self, feed: str, times: pd.Series) -> None:
        hours = np.unique(hours_of(feed, times, self._workspace.clock))
        self._changes.hours[feed].update(hours.tolist())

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

    def _count_readings(self, feed: str, rows: pd.DataFrame) -> int:
        """Count the readings in the metrics. Returns how many were late."""
        workspace = self._workspace
        newest = (rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]).max()
        self._record_newest(feed, newest)
        if feed in CLOCK_FEEDS:
            self.received_at = time.time()
        last_tick = workspace.results.last_tick
        if last_tick is not None and last_tick > self.clock.now(pd.Timestamp.now("UTC")):
            last_tick = None  # it was on the wall clock, before playback began
        return self._metrics.count_readings(workspace, feed, rows, last_tick)

    def _times_passed(self, batch: Batch) -> list[pd.Timestamp]:
        """The times that a batch proves to have passed, in order."""
        if batch.kind.name not in CLOCK_FEEDS or batch.rows.empty:
            return []
        delays = self._workspace.settings.delays
        minutes = delays.population_minutes if batch.kind is POPULATION else delays.pos_minutes
        if batch.kind is POS and (batch.rows["grain"] == "hour").all():
            # A total proves that its hour is over. But in playback it may be posted ahead of that
            # hour's population steps, and must not move the clock past them.
            has_population = POPULATION.name in self.newest
            if self.clock.playback is None or not has_population:
                minutes += 60
        times = pd.DatetimeIndex(batch.rows["time"].unique()) + pd.Timedelta(minutes=minutes)
        # A large file has very many times, so leave out those that cannot move the clock.
        if playback := self.clock.playback:
            return list(times[times > playback.position])
        may_start_playback = self.clock.may_play_back and times[-1] - times[0] <= LONGEST_MESSAGE
        return list(times) if may_start_playback else [times[0], times[-1]]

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


def _newest_readings(workspace: WorkspaceDir) -> dict[str, pd.Timestamp]:
    extents = {feed: workspace.history.extent(KINDS[feed]) for feed in FEEDS}
    return {feed: extent.last for feed, extent in extents.items() if extent}


def _playback_metadata(playback: Playback | None) -> dict[str, int | None]:
    if playback is None:
        return {_PLAYBACK_START: None, _PLAYBACK_POSITION: None}
    return {
        _PLAYBACK_START: int(playback.start.timestamp()),
        _PLAYBACK_POSITION: int(playback.position.timestamp()),
    }
