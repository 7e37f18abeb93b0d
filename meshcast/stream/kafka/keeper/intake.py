"""What enters a cluster through its keeper: inbox files, and the polls of connected sources.

An import makes every worker fetch the hours that it changed and rebuild its engine, which takes
seconds at a national scale. What comes regularly therefore goes to the workers directly.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.feeds.importer import Batch, Importer
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.sources.running.delivery import Delivery
from meshcast.sources.running.storing import import_delivery
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.inputs import InputEncoder, TooLargeError
from meshcast.stream.kafka.client.records import Watermark
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.imports import ImportGate
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.keeper.corrections import Corrections
from meshcast.stream.kafka.router.routing import routed_readings
from meshcast.stream.runtime.importing import import_inbox_file
from meshcast.stream.runtime.playback import CLOCK_FEEDS, has_recent_readings, is_recent
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import CELLS, KINDS, POPULATION, POS, WEATHER, Kind

log = logging.getLogger(__name__)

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
        encoder: InputEncoder,
        send: Callable[[Iterable[OutgoingRecord]], None],
        snapshot: Callable[[], ClusterSnapshot | None],
    ) -> None:
        """`send` returns once the brokers have the records. `snapshot` gives the newest one."""
        self._workspace = workspace
        self._gate = gate
        self._corrections = corrections
        self._encoder = encoder
        self._send = send
        self._snapshot = snapshot
        self._importer = Importer(workspace)
        self._importer_lock = threading.Lock()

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
        """Publish a source's poll to the input topics, or import it if that would not be safe."""
        feeds = {kind: rows for kind, rows in delivery.tables.items() if kind.name in topics.INPUTS}
        places = {kind: rows for kind, rows in delivery.tables.items() if kind not in feeds}
        could_start_playback = _has_old_readings(delivery) and not self._is_live()
        # Routers refuse the readings of cells that the config topic has not brought them yet.
        if delivery.backfill or could_start_playback or CELLS in places:
            import_delivery(self._workspace, delivery)
            return
        if places:  # the config topic carries them, and only a partition that gains one backfills
            with self._gate.holding():
                if self._workspace.history.write(places, {}, merged=True):
                    self._gate.count_as_sent()
        rows_by_feed = {kind.name: rows for kind, rows in feeds.items()}
        try:
            # One key keeps a source's messages in order, and its "complete until" behind its rows.
            messages = self._encoder.records(rows_by_feed, delivery.complete_until, delivery.source)
            refusal = self._refusal(messages)
        except TooLargeError as error:
            refusal = str(error)
        if refusal:
            # The whole message would be dropped, and the source's cursor would move on.
            log.warning("Source %s: a poll is imported instead. %s", delivery.source, refusal)
            import_delivery(self._workspace, delivery)
        else:
            self._send(messages)

    def _refusal(self, messages: list[OutgoingRecord]) -> str | None:
        """Why a router would refuse one of the messages, if it would."""
        with self._importer_lock:
            context = self._importer.context()
        for message in messages:
            kind = KINDS[message.topic.name]
            if errors := decode_messages(kind, [message.value], context).errors:
                return errors[0]
        return None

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
