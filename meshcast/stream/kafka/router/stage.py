"""Checks the input topics' messages and hands each reading to the partitions that need it.

One transaction holds a batch's routed readings, its copy for the history, its dead letters, a mark
for every partition, and the input offsets. A crash before the commit repeats the batch.
"""

import base64
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from kafka import TopicPartition

from meshcast.features.core.arrival import arrivals
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.stream.kafka.client.records import Watermark
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.router.decoding import Decoded, Decoder
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS

log = logging.getLogger(__name__)

_BATCH_SECONDS = 0.5
_BATCH_BYTES = 12 * 2**20
_QUOTED_BYTES = 2**19  # of a bad message, in its dead letter
_LOG_APPEND_TIME = 1
_LOGGED_FAULTS = 3  # per batch


class Router:
    def __init__(
        self,
        cluster: Cluster,
        workspace: WorkspaceDir,
        metrics: Metrics,
        last_tick: Callable[[], pd.Timestamp | None],
    ) -> None:
        self._cluster, self._workspace, self._metrics = cluster, workspace, metrics
        self._last_tick, self._decoder = last_tick, Decoder(workspace)
        self._feeds = {cluster.name(topic): feed for feed, topic in topics.INPUTS.items()}
        self._member = GroupMember(cluster, "routers", topics.INPUTS.values())
        self._ends: deque[tuple[float, dict[TopicPartition, int]]] = deque()
        self._lost_track = False

    def step(self, snapshot: ClusterSnapshot) -> None:
        consumer = self._member.consumer
        if self._lost_track:
            if self._member.poll(200, 1) is None:
                return
            self._member.rewind()
        self._lost_track = True
        if assigned := list(consumer.assignment()):
            self._ends.append((time.time(), consumer.end_offsets(assigned, 10_000)))
        batch = self._gather()
        if batch is None:
            return
        self._decoder.receipt_sites |= snapshot.facts.receipt_sites
        inputs = sum(len(consumer.partitions_for_topic(name) or ()) for name in self._feeds)
        mark = Watermark(inputs, {}, 0, {}, {})
        out: list[OutgoingRecord] = []
        offsets: dict[TopicPartition, tuple[int, str]] = {}
        decoded = {}
        for feed, messages in batch.items():
            decoded[feed] = result = self._decoder.decode(KINDS[feed], [m.value for m in messages])
            offsets |= self._offsets_after(messages, result.taken)
            out += self._routed(feed, result.rows, snapshot)
            out += [_dead_letter(messages[n], cause) for n, cause in result.faults.items()]
            self._note(mark, feed, result, messages)
        mark.drained = self._drained()
        if out or offsets or mark.drained:
            value = records.encode(mark)
            out += [
                OutgoingRecord(topics.REGIONS, value, None, n)
                for n in range(len(snapshot.regions.parts))
            ]
            self._member.commit(out, offsets)
        self._lost_track = False
        for feed, result in decoded.items():
            self._count(feed, result, batch[feed])

    def close(self) -> None:
        self._member.close()

    def _gather(self) -> dict[str, list[Any]] | None:
        batch: dict[str, list[Any]] = defaultdict(list)
        size, until = 0, time.monotonic() + _BATCH_SECONDS
        while size < _BATCH_BYTES and (left := until - time.monotonic()) > 0:
            if (polled := self._member.poll(int(left * 1000) + 1, 20_000)) is None:
                return None
            for partition, messages in polled.items():
                batch[self._feeds[partition.topic]] += messages
                size += sum(message.serialized_value_size for message in messages)
        return batch

    def _offsets_after(
        self, messages: list[Any], taken: int
    ) -> dict[TopicPartition, tuple[int, str]]:
        """Those of the messages that were taken. The rest will be read again."""
        topic = messages[0].topic
        for number, offset in {m.partition: m.offset for m in reversed(messages[taken:])}.items():
            self._member.consumer.seek(TopicPartition(topic, number), offset)
        last = {message.partition: message.offset for message in messages[:taken]}
        return {TopicPartition(topic, number): (offset + 1, "") for number, offset in last.items()}

    def _routed(
        self, feed: str, rows: pd.DataFrame, snapshot: ClusterSnapshot
    ) -> Iterator[OutgoingRecord]:
        for piece in records.readings(feed, rows):
            yield OutgoingRecord(topics.HISTORY, records.encode(piece))
        for partition, share in snapshot.regions.route(feed, _timed(rows)):
            for piece in records.readings(feed, share):
                yield OutgoingRecord(topics.REGIONS, records.encode(piece), None, partition)

    def _note(self, mark: Watermark, feed: str, result: Decoded, messages: list[Any]) -> None:
        rows, clock, settings = (
            _timed(result.current),
            self._workspace.clock,
            self._workspace.settings,
        )
        if rows.empty:
            return
        step = settings.population_step_minutes
        minutes = -(-arrivals(feed, rows, clock, settings.delays) // step) * step
        if feed != "weather":
            mark.first_ticks.append(int(minutes.min()))
        if feed == "pos":  # a receipt does not prove that its hour is over
            rung = (clock.minutes(rows["time"]) + settings.delays.pos_minutes) // step * step
            minutes = np.where(rows["grain"] == "receipt", rung, minutes)
        mark.shown[feed] = pd.unique(minutes).tolist()
        known = rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]
        mark.newest[feed] = known.max().timestamp()
        came = time.time()
        if messages[0].timestamp_type == _LOG_APPEND_TIME:
            came = min(came, max(message.timestamp for message in messages) / 1000)
        mark.at = max(mark.at, came)

    def _drained(self) -> dict[str, float]:
        """For each partition, the latest moment whose end has been passed."""
        consumer, drained = self._member.consumer, {}
        positions = {at: consumer.position(at, 1000) or 0 for at in consumer.assignment()}
        for moment, ends in self._ends:
            for at, end in list(ends.items()):
                if at not in positions:
                    del ends[at]
                elif positions[at] >= end:
                    drained[f"{self._feeds[at.topic]}:{at.partition}"] = moment
                    del ends[at]
        self._ends = deque(entry for entry in self._ends if entry[1])
        newest = self._ends[-1][1] if self._ends else {}
        self._metrics.lag.labels("router").set(
            sum(end - positions[at] for at, end in newest.items())
        )
        return drained

    def _count(self, feed: str, result: Decoded, messages: list[Any]) -> None:
        self._metrics.count_readings(self._workspace, feed, result.rows, self._last_tick())
        self._metrics.dead_letters.labels(feed).inc(len(result.faults))
        for number, cause in list(result.faults.items())[:_LOGGED_FAULTS]:
            bad = messages[number]
            log.warning(
                "%s partition %d offset %d went to the dead-letter topic: %s",
                *(bad.topic, bad.partition, bad.offset, cause),
            )


def _timed(rows: pd.DataFrame) -> pd.DataFrame:
    """Without totals for whole days, which go to the history alone."""
    return rows[rows["grain"] != "day"] if "grain" in rows else rows


def _dead_letter(message: Any, cause: str) -> OutgoingRecord:
    value = message.value or b""
    letter = {
        "cause": cause.encode(errors="replace").decode(),
        "topic": message.topic,
        "partition": message.partition,
        "offset": message.offset,
        "value_base64": base64.b64encode(value[:_QUOTED_BYTES]).decode(),
        "truncated": len(value) > _QUOTED_BYTES,
    }
    key = f"{message.topic}|{message.partition}|{message.offset}"
    return OutgoingRecord(topics.DEAD_LETTER, msgspec.json.encode(letter), key)
