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
from collections.abc import Iterable, Iterator
from typing import Any

from kafka import TopicPartition

from meshcast.errors import StorageError
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.chunks import Assembler, Position, StoredChunks
from meshcast.stream.kafka.client.cluster import Cluster, lag, read_to_end
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.fetching import BackfillFetcher
from meshcast.stream.kafka.worker.owned_shard import (
    Commit,
    Failure,
    OwnedShard,
    new_commit,
    position_of,
)
from meshcast.stream.kafka.worker.shard import Shard
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)

_COMMIT_SECONDS = 30  # a shard with no tick still commits this often, to limit what is read again
_ROUND_SECONDS = 1.0  # of ticking between two polls, shared among the shards
_TRANSACTION_BYTES = 24 * 2**20  # of state rows in one transaction
_IDLE_POLL_MS = 200
_BUSY_POLL_MS = 20  # short, since there is work to get back to
_POLL_RECORDS = 500


class Worker:
    """The stage that turns routed readings into forecasts and alerts, exactly once.

    It consumes the `regions` topic and runs one `Shard` for each assigned partition. One thread
    calls `step` over and over; other threads may read `shards` and `problem`.
    """

    def __init__(
        self, cluster: Cluster, config: ConfigTopic, workspace: WorkspaceDir, metrics: Metrics
    ) -> None:
        self._cluster = cluster
        self._workspace = workspace
        self._metrics = metrics
        self._member = GroupMember(cluster, "workers", [topics.REGIONS])
        self._reader = cluster.consumer()  # for the state and backfill topics
        self._backfills = BackfillFetcher(cluster, config, self._reader)
        self._owned: dict[TopicPartition, OwnedShard] = {}
        # Kept until a commit gets past them. Steps that only restore a shard succeed, so success
        # does not show that the worker has recovered.
        self._failures: dict[TopicPartition, Failure] = {}
        self._last_error = ""
        self.offsets: dict[TopicPartition, int] = {}  # all before these has been taken in
        self._must_check_ownership = True
        self.shards: list[Shard] = []  # a copy, for other threads
        self.problem: str | None = "joining the group"  # why it is not ready

    @property
    def is_recovering(self) -> bool:
        """Whether some partition has yet to get past the point at which it failed."""
        return bool(self._failures)

    def step(self, snapshot: ClusterSnapshot) -> None:
        """Read, tick and commit once. It is safe to call again after an error."""
        try:
            self._step(snapshot)
        except Exception as error:
            # Only Kafka knows whether a busy shard's work was committed, so restore it from there.
            for partition, owned in list(self._owned.items()):
                if owned.busy:
                    del self._owned[partition]
                    self._failures[partition] = Failure.of(owned)
                    self.offsets = self.offsets | {partition: (owned.committed or (0, ""))[0]}
            self._must_check_ownership = True
            self._last_error = str(error)
            self.problem = f"recovering from an error: {error}"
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
        unfinished = self._run_ticks(snapshot, caught_up=not polled and not unread)
        self._commit(self._due_for_commit())
        rebuilding = self._restore_one_shard(snapshot)
        self._apply_backpressure(unfinished)
        self._report(unread, rebuilding=rebuilding)

    def _poll(self) -> dict[TopicPartition, list[Any]] | None:
        """New records by partition, or None if this round is spent on a rebalance."""
        has_work = any(owned.busy for owned in self._owned.values())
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
                consumer.seek(partition, owned.assembler.next_offset)
            else:
                del self._owned[partition]
        self._failures = {at: failure for at, failure in self._failures.items() if at in assigned}
        self.offsets = {at: offset for at, offset in self.offsets.items() if at in assigned}
        consumer.pause(*(assigned - self._owned.keys()))
        self._must_check_ownership = False
        log.info("Holding partitions %s of the regions", sorted(at.partition for at in assigned))

    def _last_commit(self, partition: TopicPartition) -> Commit | None:
        committed = self._member.committed(partition)
        return None if committed is None else (committed.offset, committed.metadata)

    def _take_records(self, polled: dict[TopicPartition, list[Any]]) -> None:
        for partition, messages in polled.items():
            if (owned := self._owned.get(partition)) is None:
                continue
            owned.busy = True
            for whole in owned.assembler.records(messages):
                try:
                    owned.shard.take(records.decode(whole.value))
                except StorageError as error:
                    place = partition.topic, partition.partition, whole.offset
                    log.error("%s partition %d offset %d is skipped: %s", *place, error)

    def _run_ticks(self, snapshot: ClusterSnapshot, *, caught_up: bool) -> set[TopicPartition]:
        """Give each shard an equal share of the round. Returns those that may have more due.

        If the round overruns, the shards that have ticked are committed ahead of the rest.
        """
        engines = sum(owned.shard.state.engine is not None for owned in self._owned.values())
        seconds_each = _ROUND_SECONDS / max(1, engines)
        unfinished = set()
        ends = self._backfills.end_offsets(owned.shard for owned in self._owned.values())
        began = time.monotonic()
        for partition, owned in self._owned.items():
            if time.monotonic() - began > _ROUND_SECONDS:
                self._commit({at: one for at, one in self._owned.items() if one.shard.uncommitted})
                began = time.monotonic()
            owned.busy = True
            self._backfills.progress(owned.shard, snapshot, ends)
            if owned.shard.advance(snapshot, time.monotonic() + seconds_each, caught_up=caught_up):
                unfinished.add(partition)
            owned.busy = bool(owned.shard.uncommitted)
        return unfinished

    def _due_for_commit(self) -> dict[TopicPartition, OwnedShard]:
        overdue_before = time.monotonic() - _COMMIT_SECONDS
        return {
            partition: owned
            for partition, owned in self._owned.items()
            if owned.shard.uncommitted
            or owned.committed_at < overdue_before
            or self._is_past_failure(partition, owned)
        }

    def _is_past_failure(self, partition: TopicPartition, owned: OwnedShard) -> bool:
        return partition in self._failures and self._failures[partition].is_behind(owned)

    def _commit(self, chosen: dict[TopicPartition, OwnedShard]) -> None:
        if not chosen:
            return
        for owned in chosen.values():
            owned.busy = True
        self._write_transactions(chosen)
        for partition, owned in chosen.items():
            if self._is_past_failure(partition, owned):
                del self._failures[partition]
            for computed in owned.shard.uncommitted:
                self._metrics.count_tick(computed.tick, computed.seconds, computed.received_at)
            owned.shard.uncommitted.clear()
            owned.committed_at = time.monotonic()
            owned.busy = False
        engines = filter(None, (owned.shard.state.engine for owned in self._owned.values()))
        self._metrics.set_scores(engine.score() for engine in engines)

    def _write_transactions(self, chosen: dict[TopicPartition, OwnedShard]) -> None:
        """Write the shards' state, results and offsets: in one transaction, if they fit."""
        outgoing: list[OutgoingRecord] = []
        offsets: dict[TopicPartition, Commit] = {}

        def flush() -> None:
            self._member.commit(outgoing, offsets)
            for partition, commit in offsets.items():
                chosen[partition].committed = commit
            outgoing.clear()
            offsets.clear()

        size = 0
        for partition, owned in chosen.items():
            old_position = position_of(owned.committed) if owned.committed else Position(0, 0)
            for row in owned.shard.changed_rows():
                outgoing += self._chunked([row], owned)
                size += len(row.value or b"")
                if size > _TRANSACTION_BYTES:
                    # The old offset goes with these rows, so that the broker refuses them if
                    # the partition has moved to another worker.
                    offsets[partition] = new_commit(old_position)
                    flush()
                    size = 0
            outgoing += self._chunked(owned.shard.results(), owned)
            offsets[partition] = new_commit(owned.assembler.position)
        flush()

    def _chunked(
        self, outgoing: Iterable[OutgoingRecord], owned: OwnedShard
    ) -> Iterator[OutgoingRecord]:
        """State records as their chunks, with the deletions of the chunks that they replace."""
        for record in outgoing:
            if record.topic is topics.STATE:
                chunks = self._cluster.split(record)
                yield from (*chunks, *owned.state_chunks.replace(chunks))
            else:
                yield record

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
        saved, state_chunks = self._read_state(partition.partition)
        if saved:
            self._metrics.rebuilds.inc()
        settle_seconds = self._cluster.settings.settle_seconds
        shard = Shard(partition.partition, self._workspace, settle_seconds, saved, snapshot)
        if committed is None:
            oldest = self._reader.beginning_offsets([partition])[partition]
            position = Position(oldest, oldest)
        else:
            position = position_of(committed)
        self._owned[partition] = OwnedShard(shard, Assembler(position), state_chunks, committed)
        consumer.seek(partition, position.start)
        return True

    def _read_state(self, number: int) -> tuple[dict[str, bytes], StoredChunks]:
        """The latest value of each key in a partition of the state topic, oldest write first."""
        source = self._cluster.partition(topics.STATE, number)
        self._reader.assign([source])
        self._reader.seek_to_beginning(source)
        saved: dict[str, bytes] = {}
        chunks = StoredChunks()
        for whole in Assembler(Position(0, 0)).records(read_to_end(self._reader, source)):
            chunks.note(whole)
            key = whole.key or ""
            saved.pop(key, None)  # so that a key written again moves to the end
            if whole.value is not None:
                saved[key] = whole.value
        self._reader.assign([])
        return saved, chunks

    def _apply_backpressure(self, unfinished: set[TopicPartition]) -> None:
        """Pause the partitions whose shards cannot keep up, so readings do not fill memory."""
        consumer = self._member.consumer
        for partition, owned in self._owned.items():
            owned.busy = partition in unfinished
            if partition not in consumer.assignment():
                continue
            if owned.busy or (
                owned.shard.backfills.holds_up_ticks and owned.shard.trigger.is_playback
            ):
                consumer.pause(partition)
            else:
                consumer.resume(partition)

    def _report(self, unread: int, *, rebuilding: bool) -> None:
        shards = [owned.shard for owned in self._owned.values()]
        self._metrics.partitions.set(len(shards))
        self._metrics.sites.set(sum(shard.own_site_count for shard in shards))
        self.offsets = self.offsets | {
            partition: owned.assembler.next_offset
            for partition, owned in self._owned.items()
            if partition not in self._failures
        }
        if self.is_recovering:  # the service then measures the lag, from `offsets`
            self.problem = f"recovering from an error: {self._last_error}"
            return
        self._metrics.lag.labels("worker").set(unread)
        if rebuilding:
            self.problem = "rebuilding regions from Kafka"
        elif any(shard.backfills.holds_up_ticks for shard in shards):
            self.problem = "waiting for a keeper to send history"
        else:
            self.problem = None
