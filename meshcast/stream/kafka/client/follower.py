"""Reads a one-partition topic into a workspace, which itself keeps the offset."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kafka import TopicPartition
from prometheus_client import Gauge

from meshcast.errors import StorageError
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.chunks import Assembler, Position
from meshcast.stream.kafka.client.cluster import REQUEST_TIMEOUT_MS, Cluster, lag
from meshcast.stream.kafka.client.records import Record
from meshcast.stream.kafka.client.topics import Topic

log = logging.getLogger(__name__)


class Follower:
    """A consumer whose offset is stored with the data, so that each record is stored once."""

    def __init__(
        self,
        cluster: Cluster,
        topic: Topic,
        read_metadata: Callable[[str], int | None],
        lag_gauge: Gauge,
    ) -> None:
        """`read_metadata` looks a key up in the store that the records go to."""
        self._offset_key = f"offset {cluster.topic_id(topic)}"
        self._end_key = f"{self._offset_key} end"  # see `Position`
        self._read_metadata = read_metadata
        self._partition = cluster.partition(topic)
        self._lag_gauge = lag_gauge
        self._consumer = cluster.consumer()
        self._consumer.assign([self._partition])
        self._assembler = Assembler(Position(0, 0))
        self._must_seek = True
        self.caught_up = False
        self.offsets: dict[TopicPartition, int] = {}  # all before this has been stored

    @contextmanager
    def batch(self) -> Iterator[tuple[list[Record], dict[str, int]]]:
        """Some records, and the offset as metadata to store in the same transaction.

        If the block raises, the next batch starts from the stored offset again.
        """
        if self._must_seek:
            self._seek()
        self._must_seek = True
        messages = self._consumer.poll(timeout_ms=300, max_records=200).get(self._partition, [])
        batch = []
        for whole in self._assembler.records(messages):
            try:
                batch.append(records.decode(whole.value))
            except StorageError as error:
                log.error("%s offset %d is skipped: %s", self._partition.topic, whole.offset, error)
        start, end = self._assembler.position
        offset = {self._offset_key: start, self._end_key: end} if messages else {}
        yield batch, offset
        self._must_seek = False
        position = self._consumer.position(self._partition, REQUEST_TIMEOUT_MS)
        self.offsets = {self._partition: position or 0}
        unread = lag(self._consumer)
        self._lag_gauge.set(unread)
        end_is_known = self._consumer.highwater(self._partition) is not None
        self.caught_up = end_is_known and (not messages or unread == 0)

    def close(self) -> None:
        self._consumer.close()

    def _seek(self) -> None:
        oldest = self._consumer.beginning_offsets([self._partition])[self._partition]
        offset = self._read_metadata(self._offset_key)
        if offset is not None and offset + 1 < oldest:
            log.error(
                "%s no longer has offsets %d to %d, which this workspace never read",
                self._partition.topic,
                offset,
                oldest - 1,
            )
        start = max(offset or 0, oldest)
        self._assembler = Assembler(Position(start, self._read_metadata(self._end_key) or 0))
        self._consumer.seek(self._partition, start)
        self.offsets = {self._partition: start}
