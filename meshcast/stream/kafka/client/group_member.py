"""A member of a consumer group that commits what it wrote and what it read in one transaction.

The offsets carry the group's generation. A member that was frozen past its session is of an old
generation, so the broker refuses its offsets, and all that it wrote is aborted with them.
"""

import logging
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.topics import OutgoingRecord, Topic
from meshcast.stream.kafka.client.writer import close_producer

log = logging.getLogger(__name__)


class _Rebalances(ConsumerRebalanceListener):  # type: ignore[misc]
    """Numbers the assignments. It does no more, since the client calls it from another thread."""

    def __init__(self) -> None:
        self.assignment: int | None = None  # the current one's number; None during a rebalance
        self._count = 0

    def on_partitions_revoked(self, revoked: object) -> None:
        self.assignment = None

    def on_partitions_assigned(self, assigned: object) -> None:
        self._count += 1
        self.assignment = self._count


class GroupMember:
    """A subscribed consumer, and a transactional producer that commits its offsets."""

    def __init__(self, cluster: Cluster, group: str, topics: Iterable[Topic]) -> None:
        self._cluster = cluster
        self._session_ms = int(cluster.settings.session_seconds * 1000)
        group = f"{cluster.settings.prefix}.{group}"
        self._transactional_id = f"{group}.{uuid.uuid4().hex}"
        # For an operator who finds an open transaction on the brokers.
        log.info("Joining %s with the transactional id %s", group, self._transactional_id)
        self._producer: KafkaProducer | None = None
        self._rebalances = _Rebalances()
        self._assignment: int | None = None
        self._generation: Any = None
        self.consumer = cluster.consumer(
            group_id=group,
            session_timeout_ms=self._session_ms,
            heartbeat_interval_ms=min(1000, self._session_ms // 3),
            partition_assignment_strategy=[StickyPartitionAssignor],
            metadata_max_age_ms=60_000,
        )
        self.consumer.subscribe(
            [cluster.name(topic) for topic in topics], listener=self._rebalances
        )

    def poll(self, timeout_ms: int, max_records: int) -> dict[TopicPartition, list[Any]] | None:
        """New records by partition, or None during a rebalance and once just after it.

        With None, records may have been dropped, so the caller must `rewind` or seek.
        """
        records: dict[TopicPartition, list[Any]] = self.consumer.poll(timeout_ms, max_records)
        # The client reports a new generation before it reports that generation's partitions. So a
        # generation is used for commits only if the assignment is the same before and after it.
        assignment = self._rebalances.assignment
        generation = self.consumer.group_metadata()
        if assignment is None:
            # If new metadata began the join and it ends between two polls, the client never takes
            # the result: it stops its heartbeats, and sees no reason to join again.
            self.consumer._coordinator.request_rejoin()
            return None
        if assignment != self._rebalances.assignment:
            return None
        unchanged = (assignment, generation) == (self._assignment, self._generation)
        self._assignment = assignment
        self._generation = generation
        return records if unchanged else None

    def committed(self, partition: TopicPartition) -> OffsetAndMetadata | None:
        """Waits until a former owner's last transaction is decided."""
        return self.consumer.committed(partition, metadata=True, timeout_ms=5 * self._session_ms)

    def rewind(self) -> None:
        """Go back to the committed offset of every assigned partition."""
        for partition in self.consumer.assignment():
            if (committed := self.committed(partition)) is None:
                self.consumer.seek_to_beginning(partition)
            else:
                self.consumer.seek(partition, committed.offset)

    def commit(
        self, records: Iterable[OutgoingRecord], offsets: Mapping[TopicPartition, tuple[int, str]]
    ) -> None:
        """Write the records, and each partition's (offset, metadata), in one transaction.

        If this raises, the outcome is unknown: only the committed offsets can tell.
        """
        try:
            producer = self._ready_producer()
            producer.begin_transaction()
            self._cluster.send(producer, records)
            if offsets:
                positions = {at: OffsetAndMetadata(*offset, -1) for at, offset in offsets.items()}
                producer.send_offsets_to_transaction(positions, self._generation)
            producer.commit_transaction()
        except Exception:
            self._drop_producer()
            self._ready_producer()  # aborts what is left open, which would hold up every reader
            raise

    def close(self) -> None:
        """Leaves the group, so that the others take over at once."""
        self._drop_producer()
        self.consumer.close(autocommit=False, timeout_ms=5000)

    def _ready_producer(self) -> KafkaProducer:
        if self._producer is None:
            self._producer = self._cluster.producer(
                transactional_id=self._transactional_id,
                transaction_timeout_ms=max(self._session_ms, 5000) * 2,
            )
            try:
                self._producer.init_transactions()
            except Exception:
                self._drop_producer()
                raise
        return self._producer

    def _drop_producer(self) -> None:
        producer = self._producer
        self._producer = None
        if producer is not None:
            close_producer(producer)
