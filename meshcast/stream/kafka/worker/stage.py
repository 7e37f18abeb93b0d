"""Runs the shards of the partitions that the consumer group assigns to this process.

1. Routed readings and watermarks go into a shard. After a crash here they are read again.
2. The ticks that are due are computed. After a crash here they are computed again, identically.
3. One transaction commits their forecasts and alerts, the shard's state and its offset. Before
   the commit no reader sees any of it; after it, whoever holds the partition next starts there.

A state too large for one transaction sends its rows ahead in others. That is safe, since reading
and computing again writes the same rows.
"""

import logging
import time
import uuid
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition

from meshcast.errors import StorageError
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import (
    REQUEST_TIMEOUT_MS,
    Cluster,
    OutgoingRecord,
    lag,
    read_to_end,
)
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.stream.kafka.client.records import BackfillEnd
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.backfill import REQUEST_KEY_PREFIX
from meshcast.stream.kafka.worker.shard import PendingBackfill, Shard
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)

_COMMIT_SECONDS = 30  # a shard with no tick still commits this often, to limit what is read again
_ROUND_SECONDS = 1.0  # of ticking between two polls, shared among the shards
_TRANSACTION_BYTES = 24 * 2**20  # of state rows in one transaction
_IDLE_POLL_MS = 200
_BUSY_POLL_MS = 20  # short, since there is work to get back to
_POLL_RECORDS = 500

# An offset, and a random token that tells this commit from any other at the same offset.
_Commit = tuple[int, str]


@dataclass
class _Owned:
    """A shard that this process runs, and its position in the `regions` topic."""

    shard: Shard
    offset: int  # of the next record to read
    committed: _Commit | None
    committed_at: float = field(default_factory=time.monotonic)
    # It has ticks due, or is in the middle of a change. After an error it is restored from Kafka.
    busy: bool = False


class Worker:
    """The stage that turns routed readings into forecasts and alerts, exactly once.

    It consumes the `regions` topic and runs one `Shard` for each assigned partition. One thread
    calls `step` over and over; other threads may read `shards` and `problem`.
    """

    def __init__(
        self, cluster: Cluster, config: ConfigTopic, workspace: WorkspaceDir, metrics: Metrics
    ) -> None:
        self._cluster = cluster
        self._config = config
        self._workspace = workspace
        self._metrics = metrics
        self._member = GroupMember(cluster, "workers", [topics.REGIONS])
        self._reader = cluster.consumer()  # for the state and backfill topics
        self._owned: dict[TopicPartition, _Owned] = {}
        self._must_check_ownership = True
        self.shards: list[Shard] = []  # a copy, for other threads
        self.problem: str | None = "joining the group"  # why it is not ready

    def step(self, snapshot: ClusterSnapshot) -> None:
        """Read, tick and commit once. It is safe to call again after an error."""
        try:
            self._step(snapshot)
        except Exception:
            # Only Kafka knows whether a busy shard's work was committed, so restore it from there.
            self._owned = {at: owned for at, owned in self._owned.items() if not owned.busy}
            self._must_check_ownership = True
            self.problem = "recovering from an error"
            raise
        finally:
            self.shards = [owned.shard for owned in self._owned.values()]

    def close(self) -> None:
        """Commit what has been read, and leave the group."""
        try:
            if not self._must_check_ownership:
                self._commit(dict(self._owned))
        finally:
            self._member.close()
            self._reader.close()

    def _step(self, snapshot: ClusterSnapshot) -> None:
        polled = self._poll()
        if polled is None:
            return
        self._take_records(polled)
        unread = lag(self._member.consumer)
        self._metrics.lag.labels("worker").set(unread)
        unfinished = self._run_ticks(snapshot, caught_up=not polled and not unread)
        self._commit(self._due_for_commit())
        rebuilding = self._restore_one_shard(snapshot)
        self._apply_backpressure(unfinished)
        self._report(rebuilding=rebuilding)

    def _poll(self) -> dict[TopicPartition, list[Any]] | None:
        """New records by partition, or None if this round is spent on a rebalance."""
        has_work = any(owned.busy or owned.shard.backfill for owned in self._owned.values())
        polled = self._member.poll(_BUSY_POLL_MS if has_work else _IDLE_POLL_MS, _POLL_RECORDS)
        if polled is None:
            self._must_check_ownership = True
            return None
        if self._must_check_ownership:
            self._check_ownership()  # it seeks, so what was just polled comes again
            return None
        return polled

    def _check_ownership(self) -> None:
        """After a rebalance, keep a shard only if no one else has committed to its partition."""
        consumer = self._member.consumer
        assigned = consumer.assignment()
        for partition, owned in list(self._owned.items()):
            if partition in assigned and self._last_commit(partition) == owned.committed:
                consumer.seek(partition, owned.offset)
            else:
                del self._owned[partition]
        consumer.pause(*(assigned - self._owned.keys()))
        self._must_check_ownership = False
        log.info("Holding partitions %s of the regions", sorted(at.partition for at in assigned))

    def _last_commit(self, partition: TopicPartition) -> _Commit | None:
        committed = self._member.committed(partition)
        return None if committed is None else (committed.offset, committed.metadata)

    def _take_records(self, polled: dict[TopicPartition, list[Any]]) -> None:
        for partition, messages in polled.items():
            if (owned := self._owned.get(partition)) is None:
                continue
            owned.busy = True
            for message in messages:
                try:
                    owned.shard.take(records.decode(message.value))
                except StorageError as error:
                    place = message.topic, message.partition, message.offset
                    log.error("%s partition %d offset %d is skipped: %s", *place, error)
            owned.offset = messages[-1].offset + 1

    def _run_ticks(self, snapshot: ClusterSnapshot, *, caught_up: bool) -> set[TopicPartition]:
        """Give each shard an equal share of the round. Returns those that may have more due."""
        engines = sum(owned.shard.state.engine is not None for owned in self._owned.values())
        seconds_each = _ROUND_SECONDS / max(1, engines)
        unfinished = set()
        for partition, owned in self._owned.items():
            owned.busy = True
            self._progress_backfill(owned.shard, snapshot)
            if owned.shard.advance(snapshot, time.monotonic() + seconds_each, caught_up=caught_up):
                unfinished.add(partition)
            owned.busy = bool(owned.shard.uncommitted)
        return unfinished

    def _progress_backfill(self, shard: Shard, snapshot: ClusterSnapshot) -> None:
        """Publish the shard's request for history, or read on in the keeper's answer."""
        if (backfill := shard.backfill) is None:
            return
        source = self._cluster.partition(topics.BACKFILL, shard.number)
        request_key = f"{REQUEST_KEY_PREFIX}{shard.number}"
        end = self._reader.end_offsets([source], REQUEST_TIMEOUT_MS)[source]
        if backfill.offset is None:
            self._config.put({request_key: records.encode(backfill.request)})
            backfill.offset = end
        elif backfill.offset < end:
            self._reader.assign([source])
            self._reader.seek(source, backfill.offset)
            complete = self._read_backfill(backfill, source)
            self._reader.assign([])  # or its next request would queue behind a waiting fetch
            if complete:
                shard.apply_backfill(snapshot, backfill)
                self._config.put({request_key: None})
                log.info("Partition %d has its history from the keeper", shard.number)

    def _read_backfill(self, backfill: PendingBackfill, source: TopicPartition) -> bool:
        """Collect the records that answer this request. Returns whether the last has come."""
        for message in read_to_end(self._reader, source):
            backfill.offset = message.offset + 1
            if message.key == backfill.request.id.encode():
                record = records.decode(message.value)
                backfill.received.append(record)
                if isinstance(record, BackfillEnd):
                    return True
        return False

    def _due_for_commit(self) -> dict[TopicPartition, _Owned]:
        overdue_before = time.monotonic() - _COMMIT_SECONDS
        return {
            partition: owned
            for partition, owned in self._owned.items()
            if owned.shard.uncommitted or owned.committed_at < overdue_before
        }

    def _commit(self, chosen: dict[TopicPartition, _Owned]) -> None:
        if not chosen:
            return
        for owned in chosen.values():
            owned.busy = True
        self._write_transactions(chosen)
        for owned in chosen.values():
            for computed in owned.shard.uncommitted:
                self._metrics.count_tick(computed.tick, computed.seconds, computed.received_at)
            owned.shard.uncommitted.clear()
            owned.committed_at = time.monotonic()
            owned.busy = False
        engines = filter(None, (owned.shard.state.engine for owned in self._owned.values()))
        self._metrics.set_scores(engine.score() for engine in engines)

    def _write_transactions(self, chosen: dict[TopicPartition, _Owned]) -> None:
        """Write the shards' state, results and offsets: in one transaction, if they fit."""
        outgoing: list[OutgoingRecord] = []
        offsets: dict[TopicPartition, _Commit] = {}

        def flush() -> None:
            self._member.commit(outgoing, offsets)
            for partition, commit in offsets.items():
                chosen[partition].committed = commit
            outgoing.clear()
            offsets.clear()

        size = 0
        for partition, owned in chosen.items():
            old_offset = owned.committed[0] if owned.committed else 0
            for row in owned.shard.changed_rows():
                outgoing.append(row)
                size += len(row.value or b"")
                if size > _TRANSACTION_BYTES:
                    # The old offset goes with these rows, so that the broker refuses them if
                    # the partition has moved to another worker.
                    offsets[partition] = old_offset, uuid.uuid4().hex
                    flush()
                    size = 0
            outgoing += owned.shard.results()
            offsets[partition] = owned.offset, uuid.uuid4().hex
        flush()

    def _restore_one_shard(self, snapshot: ClusterSnapshot) -> bool:
        """Restore one newly assigned partition, if there is any. Returns whether there was.

        Only one a round, so that the other shards keep ticking.
        """
        consumer = self._member.consumer
        missing = consumer.assignment() - self._owned.keys()
        if not missing:
            return False
        partition = min(missing)
        committed = self._last_commit(partition)  # first, as it waits for the last owner's commit
        saved = self._read_state(partition.partition)
        if saved:
            self._metrics.rebuilds.inc()
        settle_seconds = self._cluster.settings.settle_seconds
        shard = Shard(partition.partition, self._workspace, settle_seconds, saved, snapshot)
        if committed is None:
            offset = self._reader.beginning_offsets([partition])[partition]
        else:
            offset = committed[0]
        self._owned[partition] = _Owned(shard, offset, committed)
        consumer.seek(partition, offset)
        return True

    def _read_state(self, number: int) -> dict[str, bytes]:
        """The latest value of each key in a partition of the state topic, oldest write first."""
        source = self._cluster.partition(topics.STATE, number)
        self._reader.assign([source])
        self._reader.seek_to_beginning(source)
        saved: dict[str, bytes] = {}
        for message in read_to_end(self._reader, source):
            key = message.key.decode()
            saved.pop(key, None)  # so that a key written again moves to the end
            if message.value is not None:
                saved[key] = message.value
        self._reader.assign([])
        return saved

    def _apply_backpressure(self, unfinished: set[TopicPartition]) -> None:
        """Pause the partitions whose shards cannot keep up, so readings do not fill memory."""
        consumer = self._member.consumer
        for partition, owned in self._owned.items():
            owned.busy = partition in unfinished
            if partition not in consumer.assignment():
                continue
            if owned.busy or (owned.shard.awaits_backfill and owned.shard.trigger.is_playback):
                consumer.pause(partition)
            else:
                consumer.resume(partition)

    def _report(self, *, rebuilding: bool) -> None:
        shards = [owned.shard for owned in self._owned.values()]
        self._metrics.partitions.set(len(shards))
        self._metrics.sites.set(sum(shard.own_site_count for shard in shards))
        if rebuilding:
            self.problem = "rebuilding regions from Kafka"
        elif any(shard.awaits_backfill for shard in shards):
            self.problem = "waiting for a keeper to send history"
        else:
            self.problem = None
