"""What enters a cluster through its keeper: inbox files, and the polls of connected sources.

An import makes every worker fetch its history again, which takes minutes at a national scale. What
comes regularly therefore goes to the workers directly.
"""

import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import StorageError
from meshcast.feeds.importer import Batch
from meshcast.sources.running.delivery import Delivery
from meshcast.sources.running.storing import import_delivery
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import OutgoingRecord
from meshcast.stream.kafka.client.records import Watermark
from meshcast.stream.kafka.config.imports import ImportGate
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.keeper.corrections import Corrections
from meshcast.stream.kafka.publishing import encode_complete_until, encode_messages
from meshcast.stream.kafka.router.routing import routed_readings
from meshcast.stream.runtime.importing import import_inbox_file
from meshcast.stream.runtime.playback import CLOCK_FEEDS, has_recent_readings, is_recent
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, WEATHER, Kind

# A file is fresh if workers can take its rows as readings, at less cost than a backfill.
_MOST_FRESH_POS_ROWS = 200_000
# A worker keeps single steps of population for a day, and weather for about ten.
_OLDEST_FRESH = {POPULATION: DAY - HOUR, WEATHER: 14 * DAY}


class Intake:
    """Stores files and polls, and gets them to the workers. Any thread may call it."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        gate: ImportGate,
        corrections: Corrections,
        send: Callable[[Iterable[OutgoingRecord]], None],
        snapshot: Callable[[], ClusterSnapshot | None],
    ) -> None:
        """`send` returns once the brokers have the records. `snapshot` gives the newest one."""
        self._workspace = workspace
        self._gate = gate
        self._corrections = corrections
        self._send = send
        self._snapshot = snapshot

    def import_file(self, kind: Kind, path: Path, stopping: threading.Event) -> None:
        """Import an inbox file. If it cannot be sent on, it counts as any other import."""
        is_live = self._is_live()
        with self._gate.holding():
            result = import_inbox_file(self._workspace, kind, path, stopping)
            snapshot = self._snapshot()
            can_send = is_live and result.changed and _is_fresh(result.batch)
            if can_send and snapshot is not None and snapshot.holds_history:
                self._send_file(result.batch, snapshot)
                self._gate.count_as_sent()

    def deliver(self, delivery: Delivery) -> None:
        """Publish a source's poll to the input topics. A backfill is imported instead."""
        if delivery.backfill or (_has_old_readings(delivery) and not self._is_live()):
            import_delivery(self._workspace, delivery)  # since on a topic it could start playback
            return
        feeds = {kind: rows for kind, rows in delivery.tables.items() if kind.name in topics.INPUTS}
        if places := {kind: rows for kind, rows in delivery.tables.items() if kind not in feeds}:
            # The config topic carries them, and only a partition that gains a place backfills.
            with self._gate.holding():
                if self._workspace.history.write(places, {}, merged=True):
                    self._gate.count_as_sent()
        if self._snapshot() is None:
            raise StorageError("The cluster has not started yet.")
        timezone = self._workspace.settings.timezone
        messages = [
            (kind.name, body)
            for kind, rows in feeds.items()
            for body in encode_messages(kind.name, rows, timezone)
        ]
        messages += [("pos", body) for body in encode_complete_until(delivery.complete_until)]
        # One key keeps a source's messages in order, and so its "complete until" behind its rows.
        self._send(
            OutgoingRecord(topics.INPUTS[feed], body, delivery.source) for feed, body in messages
        )

    def _is_live(self) -> bool:
        """Whether the workers are on the wall clock for good."""
        snapshot = self._snapshot()
        return snapshot is not None and (
            not snapshot.may_play_back or has_recent_readings(self._workspace)
        )

    def _send_file(self, batch: Batch, snapshot: ClusterSnapshot) -> None:
        feed = batch.kind.name
        rows = batch.tables[batch.kind]  # with an export's voids
        if batch.kind is POS:
            self._corrections.follow_import(rows, snapshot)
        else:
            self._send(routed_readings(feed, rows, snapshot))
        produced = rows["issued"].fillna(rows["time"]) if batch.kind is WEATHER else rows["time"]
        newest = {feed: produced.max().timestamp()}  # for the feed's age in the metrics
        watermark = records.encode(Watermark(0, {}, time.time(), {}, newest))
        partitions = range(len(snapshot.regions.parts))
        self._send(OutgoingRecord(topics.REGIONS, watermark, None, n) for n in partitions)


def _is_fresh(batch: Batch) -> bool:
    if batch.kind is POS:
        return not batch.new_sites and len(batch.tables[POS]) <= _MOST_FRESH_POS_ROWS
    if batch.kind not in _OLDEST_FRESH:
        return False
    age = pd.Timestamp.now("UTC") - batch.rows["time"].min()
    return bool(age <= _OLDEST_FRESH[batch.kind])


def _has_old_readings(delivery: Delivery) -> bool:
    return any(
        not is_recent(rows["time"].min().timestamp(), time.time())
        for kind, rows in delivery.tables.items()
        if kind.name in CLOCK_FEEDS
    )
