"""The compacted topic of what every process must agree on, as a dictionary."""

import threading
from collections.abc import Mapping
from typing import Any

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord, read_to_end
from meshcast.stream.kafka.client.group_member import discard


class ConfigTopic:
    """One thread refreshes it; any may read or put."""

    def __init__(self, cluster: Cluster) -> None:
        cluster.prepare()
        self._cluster, self._lock = cluster, threading.Lock()
        self._partition = cluster.partition(topics.CATALOGUE)
        self._consumer, self._producer = cluster.consumer(), cluster.producer(linger_ms=0)
        self._consumer.assign([self._partition])
        self.entries: dict[str, bytes] = {}
        self._take(list(read_to_end(self._consumer, self._partition)))

    def refresh(self) -> None:
        """Read up to the end, and so at least all that this process has put."""
        end = self._consumer.end_offsets([self._partition], 10_000)[self._partition]
        while (self._consumer.position(self._partition, 10_000) or 0) < end:
            self._take(self._consumer.poll(200).get(self._partition, []))

    def put(self, entries: Mapping[str, bytes | None]) -> None:
        """In order. None removes an entry."""
        with self._lock:
            records = [
                OutgoingRecord(topics.CATALOGUE, value, key) for key, value in entries.items()
            ]
            self._cluster.send(self._producer, records)

    def close(self) -> None:
        discard(self._producer)
        self._consumer.close()

    def _take(self, messages: list[Any]) -> None:
        entries = self.entries | {m.key.decode(): m.value for m in messages if m.key}
        self.entries = {key: value for key, value in entries.items() if value is not None}
