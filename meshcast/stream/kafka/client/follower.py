"""Reads a one-partition topic into a workspace, which itself keeps the offset."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import Gauge

from meshcast.errors import StorageError
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.cluster import Cluster, lag
from meshcast.stream.kafka.client.records import Record
from meshcast.stream.kafka.client.topics import Topic

log = logging.getLogger(__name__)


class Follower:
    def __init__(
        self, cluster: Cluster, topic: Topic, stored: Callable[[str], int | None], shown_lag: Gauge
    ) -> None:
        self._name, self._stored = f"offset {cluster.identity(topic)}", stored
        self._partition, self._shown_lag = cluster.partition(topic), shown_lag
        self._consumer = cluster.consumer()
        self._consumer.assign([self._partition])
        self._in_step = False
        self.caught_up = False

    @contextmanager
    def batch(self) -> Iterator[tuple[list[Record], dict[str, int]]]:
        """Some records, and the fact to store with them. After an error they come again."""
        if not self._in_step:
            self._seek()
        self._in_step = False
        messages = self._consumer.poll(300, 200).get(self._partition, [])
        batch = []
        for message in messages:
            try:
                batch.append(records.decode(message.value))
            except StorageError as error:
                log.error("%s offset %d is skipped: %s", message.topic, message.offset, error)
        yield batch, {self._name: messages[-1].offset + 1} if messages else {}
        self._in_step = True
        self._shown_lag.set(behind := lag(self._consumer))
        self.caught_up = self._consumer.highwater(self._partition) is not None and (
            not messages or behind == 0
        )

    def close(self) -> None:
        self._consumer.close()

    def _seek(self) -> None:
        oldest = self._consumer.beginning_offsets([self._partition])[self._partition]
        offset = self._stored(self._name)
        if offset is not None and offset + 1 < oldest:
            log.error(
                "%s no longer has offsets %d to %d, which this workspace never read",
                self._partition.topic,
                offset,
                oldest - 1,
            )
        self._consumer.seek(self._partition, max(offset or 0, oldest))
