"""Checks the input topics' messages and hands each reading to the partitions that need it.

One transaction holds a batch's routed readings, its copy for the history, its dead letters, a
watermark for every partition, and the input offsets. A crash before the commit repeats the batch.
"""

import base64
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from kafka import TopicPartition

from meshcast.arrays import ceil_div
from meshcast.features.core.arrival import arrival_minutes
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.stream.kafka.client.records import Watermark
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.router.decoding import BatchDecoder, DecodedBatch
from meshcast.stream.kafka.router.routing import routed_batch, without_daily_totals
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS

log = logging.getLogger(__name__)

# A batch ends at whichever comes first. The time bounds a reading's delay, and the size the memory.
_BATCH_SECONDS = 0.5
_BATCH_BYTES = 12 * 2**20
_RECORDS_PER_POLL = 20_000
_QUOTED_BYTES = 2**19  # of a bad message, if the dead-letter topic takes that much in Base64
_CAUSE_CHARACTERS = 2000  # a cause may quote the message
_LOG_APPEND_TIME = 1  # Kafka's code for a timestamp that the broker set
_LOGGED_ERRORS = 3  # per batch, so that a flood of bad messages does not flood the log

Offsets = dict[TopicPartition, tuple[int, str]]  # the next offset to read, and its metadata


class Router:
    """One member of the routers' consumer group. Each `step` routes one batch."""

    def __init__(
        self,
        cluster: Cluster,
        workspace: WorkspaceDir,
        metrics: Metrics,
        last_tick: Callable[[], pd.Timestamp | None],
    ) -> None:
        self._cluster = cluster
        self._workspace = workspace
        self._metrics = metrics
        self._last_tick = last_tick
        self._decoder = BatchDecoder(workspace)
        self._feeds = {cluster.name(topic): feed for feed, topic in topics.INPUTS.items()}
        self._member = GroupMember(cluster, "routers", topics.INPUTS.values())
        # The input partitions' end offsets at earlier wall-clock times, until they are reached.
        self._end_offsets: deque[tuple[float, dict[TopicPartition, int]]] = deque()
        # Set while a batch is uncommitted, so that the step after a failure reads it again.
        self._must_rewind = False
        self._polled_at: dict[str, float] = {}  # per feed: when its newest record was read
        self.offsets: dict[TopicPartition, int] = {}  # all before these has been routed

    def step(self, snapshot: ClusterSnapshot) -> None:
        consumer = self._member.consumer
        if self._must_rewind:
            if self._member.poll(200, 1) is None:
                return
            self._member.rewind()
        self._must_rewind = True
        self.offsets = self._positions()
        batch = self._poll_batch()
        if batch is None:
            return
        # After the poll, so that on quiet topics this batch's watermark reaches the present.
        if assigned := list(consumer.assignment()):
            self._end_offsets.append((time.time(), consumer.end_offsets(assigned, 10_000)))
        decoded = self._route_and_commit(batch, snapshot)
        self._must_rewind = False
        self._report_lag()
        for feed, result in decoded.items():
            self._report(feed, result, batch[feed])

    def close(self) -> None:
        self._member.close()

    def _route_and_commit(
        self, batch: dict[str, list[Any]], snapshot: ClusterSnapshot
    ) -> dict[str, DecodedBatch]:
        self._decoder.receipt_sites |= snapshot.history_metadata.receipt_sites
        consumer = self._member.consumer
        input_partitions = sum(len(consumer.partitions_for_topic(t) or ()) for t in self._feeds)
        watermark = Watermark(input_partitions, {}, 0, {}, {})
        outgoing: list[OutgoingRecord] = []
        offsets: Offsets = {}
        decoded = {}
        for feed, messages in batch.items():
            result = self._decoder.decode(KINDS[feed], [message.value for message in messages])
            decoded[feed] = result
            offsets |= self._offsets_after(messages, result.taken)
            outgoing += routed_batch(feed, result, snapshot)
            outgoing += [
                _dead_letter(messages[number], cause, self._cluster.piece_bytes(topics.DEAD_LETTER))
                for number, cause in result.errors.items()
            ]
            self._advance_watermark(watermark, feed, result, messages)
        watermark.routed_until = self._drained()
        if outgoing or offsets or watermark.routed_until:
            value = records.encode(watermark)
            partitions = range(len(snapshot.regions.parts))
            outgoing += [OutgoingRecord(topics.REGIONS, value, None, n) for n in partitions]
            self._member.commit(outgoing, offsets)
        return decoded

    def _poll_batch(self) -> dict[str, list[Any]] | None:
        """The records of each feed, or None if the poll was interrupted by a rebalance."""
        batch: dict[str, list[Any]] = defaultdict(list)
        size = 0
        deadline = time.monotonic() + _BATCH_SECONDS
        while size < _BATCH_BYTES and (left := deadline - time.monotonic()) > 0:
            if (polled := self._member.poll(int(left * 1000) + 1, _RECORDS_PER_POLL)) is None:
                return None
            for partition, messages in polled.items():
                feed = self._feeds[partition.topic]
                batch[feed] += messages
                self._polled_at[feed] = time.time()
                size += sum(message.serialized_value_size for message in messages)
        return batch

    def _offsets_after(self, messages: list[Any], taken: int) -> Offsets:
        """The offsets to commit for the first `taken` messages. Seeks back to the rest."""
        topic = messages[0].topic
        first_left = {message.partition: message.offset for message in reversed(messages[taken:])}
        for number, offset in first_left.items():
            self._member.consumer.seek(TopicPartition(topic, number), offset)
        last = {message.partition: message.offset for message in messages[:taken]}
        return {TopicPartition(topic, number): (offset + 1, "") for number, offset in last.items()}

    def _advance_watermark(
        self, watermark: Watermark, feed: str, result: DecodedBatch, messages: list[Any]
    ) -> None:
        """Record which ticks a feed's readings show to have passed, and when they were received."""
        rows = without_daily_totals(result.current)
        clock = self._workspace.clock
        settings = self._workspace.settings
        if result.complete_until:  # a till that has no sales to send is not a silent feed
            watermark.newest[feed] = max(result.complete_until.values()).timestamp()
        if rows.empty:
            return
        step = settings.population_step_minutes
        minutes = ceil_div(arrival_minutes(feed, rows, clock, settings.delays), step) * step
        if feed != "weather":
            watermark.first_ticks.append(int(minutes.min()))
        if feed == "pos":  # a receipt shows only that its own step has begun, not its hour's end
            arrived = clock.minutes(rows["time"]) + settings.delays.pos_minutes
            minutes = np.where(rows["grain"] == "receipt", arrived // step * step, minutes)
        watermark.steps_seen[feed] = pd.unique(minutes).tolist()
        produced = rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]
        watermark.newest[feed] = max(produced.max().timestamp(), watermark.newest.get(feed, 0))
        received_at = self._polled_at[feed]  # so that decoding counts towards settling
        if messages[0].timestamp_type == _LOG_APPEND_TIME:
            received_at = min(received_at, max(message.timestamp for message in messages) / 1000)
        watermark.received_at = max(watermark.received_at, received_at)

    def _drained(self) -> dict[str, float]:
        """For each input partition, the latest time up to which all its records have been read.

        Partitions that have not advanced are left out.
        """
        drained = {}
        positions = self._positions()
        for moment, ends in self._end_offsets:
            for partition, end in list(ends.items()):
                if partition not in positions:
                    del ends[partition]
                elif positions[partition] >= end:
                    drained[f"{self._feeds[partition.topic]}:{partition.partition}"] = moment
                    del ends[partition]
        self._end_offsets = deque(entry for entry in self._end_offsets if entry[1])
        return drained

    def _positions(self) -> dict[TopicPartition, int]:
        consumer = self._member.consumer
        return {at: consumer.position(at, 1000) or 0 for at in consumer.assignment()}

    def _report_lag(self) -> None:
        """Only after a commit, since until then the batch may have to be read again."""
        self.offsets = self._positions()
        ends = self._end_offsets[-1][1] if self._end_offsets else {}
        unread = sum(end - self.offsets.get(partition, end) for partition, end in ends.items())
        self._metrics.lag.labels("router").set(unread)

    def _report(self, feed: str, result: DecodedBatch, messages: list[Any]) -> None:
        self._metrics.count_readings(self._workspace, feed, result.rows, self._last_tick())
        self._metrics.dead_letters.labels(feed).inc(len(result.errors))
        for number, cause in list(result.errors.items())[:_LOGGED_ERRORS]:
            bad = messages[number]
            log.warning(
                "%s partition %d offset %d went to the dead-letter topic: %s",
                *(bad.topic, bad.partition, bad.offset, cause),
            )


def _dead_letter(message: Any, cause: str, most_bytes: int) -> OutgoingRecord:
    value = message.value or b""
    content = {
        "cause": cause[:_CAUSE_CHARACTERS].encode(errors="replace").decode(),
        "topic": message.topic,
        "partition": message.partition,
        "offset": message.offset,
        "value_base64": "",
        "truncated": False,
    }
    room = (most_bytes - len(msgspec.json.encode(content))) // 4 * 3  # Base64 makes 4 bytes of 3
    quoted = value[: min(_QUOTED_BYTES, room)]
    content |= {"value_base64": base64.b64encode(quoted).decode(), "truncated": quoted != value}
    key = f"{message.topic}|{message.partition}|{message.offset}"
    return OutgoingRecord(topics.DEAD_LETTER, msgspec.json.encode(content), key)
