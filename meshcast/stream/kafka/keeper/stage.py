"""The keeper stage: stores all readings in the workspace, and answers requests for backfill."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable

import msgspec
from kafka import TopicPartition

from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, EndOffsets
from meshcast.stream.kafka.client.follower import Follower
from meshcast.stream.kafka.client.records import BackfillEnd, Record
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.client.writer import Writer
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.keeper.answers import answer_requests
from meshcast.stream.kafka.keeper.archive import Archive
from meshcast.stream.kafka.keeper.corrections import Corrections
from meshcast.stream.kafka.worker.backfill import (
    REQUEST_KEY_PREFIX,
    BackfillRequest,
    BackfillWindow,
)
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)

_GATHER_SECONDS = 1.5  # to wait for more requests, since one pass over the history answers them all


class Keeper:
    """Archives the `history` topic, and sends workers corrections and the history they ask for."""

    def __init__(
        self,
        cluster: Cluster,
        config: ConfigTopic,
        workspace: WorkspaceDir,
        metrics: Metrics,
        publish_metadata: Callable[[HistoryMetadata], None],
        corrections: Corrections,
    ) -> None:
        self._config = config
        self._workspace = workspace
        self._corrections = corrections
        self._archive = Archive(workspace, corrections, publish_metadata)
        self._follower = Follower(
            cluster, topics.HISTORY, workspace.history.metadata, metrics.lag.labels("archive")
        )
        self._writer = Writer(cluster)
        # Backfill requests, as keys and values of the config topic.
        self._answered: dict[str, bytes] = {}
        self._pending: dict[str, bytes] = {}
        self._pending_changed_at = 0.0
        self._end_offsets = EndOffsets(cluster)
        # Workers may have taken any reading before this offset, so an answer must include it.
        self._must_store: dict[TopicPartition, int] = {}

    @property
    def offsets(self) -> dict[TopicPartition, int]:
        return self._follower.offsets

    def step(self, snapshot: ClusterSnapshot) -> None:
        """Store one batch of readings. Then answer the requests for backfill that are due."""
        with self._follower.batch() as (batch, offset):
            self._archive.store(batch, offset, snapshot)
        self._corrections.send(snapshot, caught_up=self._follower.caught_up)
        if snapshot.holds_history:
            self._answer_requests()

    def close(self) -> None:
        self._follower.close()
        self._end_offsets.close()
        self._writer.close()

    def _answer_requests(self) -> None:
        pending = {
            key: value
            for key, value in self._config.entries.items()
            if key.startswith(REQUEST_KEY_PREFIX) and self._answered.get(key) != value
        }
        if pending != self._pending:
            self._must_store = self._end_offsets.of(self.offsets)
            self._pending = pending
            self._pending_changed_at = time.monotonic()
        if time.monotonic() - self._pending_changed_at < _GATHER_SECONDS:
            return
        if any(self.offsets[partition] < end for partition, end in self._must_store.items()):
            return
        by_window: defaultdict[BackfillWindow, list[BackfillRequest]] = defaultdict(list)
        partition_of = {}
        for key, value in pending.items():
            request = msgspec.msgpack.decode(value, type=BackfillRequest)
            by_window[request.window].append(request)
            partition_of[request.id] = int(key.removeprefix(REQUEST_KEY_PREFIX))
        for window, requests in by_window.items():
            partitions = sorted(partition_of[request.id] for request in requests)
            log.info("Sending history to partitions %s", partitions)
            self._send(answer_requests(self._workspace, window, requests), partition_of)
            # Only now, since a worker takes an answer that has ended for complete.
            self._send(((request, BackfillEnd()) for request in requests), partition_of)
        self._answered |= pending

    def _send(
        self, answers: Iterable[tuple[BackfillRequest, Record]], partition_of: dict[str, int]
    ) -> None:
        self._writer.send(
            OutgoingRecord(
                topics.BACKFILL, records.encode(record), request.id, partition_of[request.id]
            )
            for request, record in answers
        )
