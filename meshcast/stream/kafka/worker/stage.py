"""Runs the shards of the partitions that the group gives this process.

1. Routed readings and marks go into a shard. A crash here reads them again.
2. The ticks that are due are computed. A crash here computes them again, with the same results.
3. One transaction commits their forecasts and alerts, the shard's state and its offset. Before
   the commit no reader sees any of it; after it, whoever holds the partition next starts there.

A state too large for one transaction sends its rows ahead in others. That is safe, since reading
and computing again writes the same rows.
"""

import logging
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition

from meshcast.errors import StorageError
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord, lag, read_to_end
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.stream.kafka.client.records import BackfillEnd
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.backfill import WANT
from meshcast.stream.kafka.worker.shard import PendingBackfill, Shard
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)

_COMMIT_SECONDS = 30  # without a tick
_ROUND_SECONDS = 1.0
_TRANSACTION_BYTES = 24 * 2**20


@dataclass
class _Held:
    shard: Shard
    offset: int  # of the next record to read
    committed: tuple[int, str] | None  # the offset, and a note that no other commit has
    committed_at: float = field(default_factory=time.monotonic)
    busy: bool = False  # has ticks due, or is in the midst of a change that an error would spoil


class Worker:
    def __init__(
        self, cluster: Cluster, catalogue: ConfigTopic, workspace: WorkspaceDir, metrics: Metrics
    ) -> None:
        self._cluster, self._catalogue, self._workspace, self._metrics = (
            cluster,
            catalogue,
            workspace,
            metrics,
        )
        self._member = GroupMember(cluster, "workers", [topics.REGIONS])
        self._reader = cluster.consumer()  # of state and seeds
        self._held: dict[TopicPartition, _Held] = {}
        self._unchecked = True
        self.shards: list[Shard] = []  # a copy, for other threads
        self.problem: str | None = "joining the group"

    def step(self, snapshot: ClusterSnapshot) -> None:
        try:
            self._step(snapshot)
        except Exception:
            # What has been computed may or may not have been committed. Kafka knows.
            self._held = {at: held for at, held in self._held.items() if not held.busy}
            self._unchecked, self.problem = True, "recovering from an error"
            raise
        finally:
            self.shards = [held.shard for held in self._held.values()]

    def close(self) -> None:
        try:
            if not self._unchecked:
                self._commit(dict(self._held))
        finally:
            self._member.close()
            self._reader.close()

    def _step(self, snapshot: ClusterSnapshot) -> None:
        consumer = self._member.consumer
        idle = not any(held.busy or held.shard.seeding for held in self._held.values())
        polled = self._member.poll(200 if idle else 20, 500)
        if polled is None or self._unchecked:
            self._unchecked = True
            if polled is not None:
                self._check_ownership()
            return
        for partition, messages in polled.items():
            if (held := self._held.get(partition)) is not None:
                held.busy = True
                for message in messages:
                    self._take(held.shard, message)
                held.offset = messages[-1].offset + 1
        behind = lag(consumer)
        self._metrics.lag.labels("worker").set(behind)
        share = _ROUND_SECONDS / max(
            1, sum(bool(h.shard.window.engine) for h in self._held.values())
        )
        more = {}
        for partition, held in self._held.items():
            held.busy = True
            self._seed(held.shard, snapshot)
            until = time.monotonic() + share
            more[partition] = held.shard.advance(
                snapshot, until, caught_up=not polled and not behind
            )
            held.busy = bool(held.shard.computed)
        stale = time.monotonic() - _COMMIT_SECONDS
        self._commit(
            {at: h for at, h in self._held.items() if h.shard.computed or h.committed_at < stale}
        )
        absent = sorted(consumer.assignment() - self._held.keys())
        if absent:  # one at a time, so that the others keep ticking
            self._held[absent[0]] = self._restore(absent[0], snapshot)
            consumer.seek(absent[0], self._held[absent[0]].offset)
        for partition, held in self._held.items():
            held.busy = more.get(partition, False)
            waits = held.busy or (held.shard.is_held and held.shard.pacing.is_recording)
            if partition in consumer.assignment():
                (consumer.pause if waits else consumer.resume)(partition)
        self._report(bool(absent))

    def _check_ownership(self) -> None:
        """After a rebalance, keep a shard only if no one else has committed to its partition."""
        consumer = self._member.consumer
        assigned = consumer.assignment()
        for partition in list(self._held):
            committed = self._member.committed(partition) if partition in assigned else None
            found = committed and (committed.offset, committed.metadata)
            if partition in assigned and found == self._held[partition].committed:
                consumer.seek(partition, self._held[partition].offset)
            else:
                del self._held[partition]
        consumer.pause(*(assigned - self._held.keys()))
        self._unchecked = False
        log.info("Holding partitions %s of the regions", sorted(at.partition for at in assigned))

    def _restore(self, partition: TopicPartition, snapshot: ClusterSnapshot) -> _Held:
        committed = self._member.committed(partition)
        source = self._cluster.partition(topics.STATE, partition.partition)
        self._reader.assign([source])
        self._reader.seek_to_beginning(source)
        state: dict[str, bytes] = {}
        for message in read_to_end(self._reader, source):
            state.pop(key := message.key.decode(), None)
            if message.value is not None:
                state[key] = message.value
        self._reader.assign([])
        if state:
            self._metrics.rebuilds.inc()
        shard = Shard(
            partition.partition,
            self._workspace,
            self._cluster.settings.settle_seconds,
            state,
            snapshot,
        )
        if committed is None:
            return _Held(shard, self._reader.beginning_offsets([partition])[partition], None)
        return _Held(shard, committed.offset, (committed.offset, committed.metadata))

    def _take(self, shard: Shard, message: Any) -> None:
        try:
            shard.take(records.decode(message.value))
        except StorageError as error:
            log.error(
                "%s partition %d offset %d is skipped: %s", *message[:2], message.offset, error
            )

    def _seed(self, shard: Shard, snapshot: ClusterSnapshot) -> None:
        if (seeding := shard.seeding) is None:
            return
        source, key = self._cluster.partition(topics.SEEDS, shard.number), f"{WANT}{shard.number}"
        end = self._reader.end_offsets([source], 10_000)[source]
        if seeding.offset is None:
            self._catalogue.put({key: records.encode(seeding.want)})
            seeding.offset = end
        elif seeding.offset < end:
            self._reader.assign([source])
            self._reader.seek(source, seeding.offset)
            complete = any(self._read_seed(seeding, source))
            self._reader.assign([])  # or its next request would queue behind a waiting fetch
            if complete:
                shard.sow(snapshot, seeding)
                self._catalogue.put({key: None})
                log.info("Partition %d has its history from the keeper", shard.number)

    def _read_seed(self, seeding: PendingBackfill, source: TopicPartition) -> Iterator[bool]:
        for message in read_to_end(self._reader, source):
            seeding.offset = message.offset + 1
            if message.key == seeding.want.id.encode():
                seeding.parts.append(records.decode(message.value))
                yield isinstance(seeding.parts[-1], BackfillEnd)

    def _commit(self, chosen: dict[TopicPartition, _Held]) -> None:
        out: list[OutgoingRecord] = []
        offsets: dict[TopicPartition, tuple[int, str]] = {}
        size = 0

        def flush() -> None:
            nonlocal size
            self._member.commit(out, offsets)
            for partition, offset in offsets.items():
                chosen[partition].committed = offset
            out.clear()
            offsets.clear()
            size = 0

        for held in chosen.values():
            held.busy = True
        for partition, held in chosen.items():
            start = held.committed[0] if held.committed else 0
            for row in held.shard.changed_rows():
                out.append(row)
                if (size := size + len(row.value or b"")) > _TRANSACTION_BYTES:
                    offsets[partition] = start, uuid.uuid4().hex
                    flush()
            out += held.shard.results()
            offsets[partition] = held.offset, uuid.uuid4().hex
        if offsets:
            flush()
        for held in chosen.values():
            for computed in held.shard.computed:
                self._metrics.count_tick(computed.tick, computed.seconds, computed.received)
            held.shard.computed.clear()
            held.committed_at, held.busy = time.monotonic(), False
        if chosen:
            engines = filter(None, (held.shard.window.engine for held in self._held.values()))
            self._metrics.show_scores(engine.score() for engine in engines)

    def _report(self, rebuilding: bool) -> None:
        shards = [held.shard for held in self._held.values()]
        self._metrics.partitions.set(len(shards))
        self._metrics.sites.set(sum(shard.own_sites for shard in shards))
        self.problem = None
        if rebuilding:
            self.problem = "rebuilding regions from Kafka"
        elif any(shard.is_held for shard in shards):
            self.problem = "waiting for a keeper to send history"
