"""The config topic: a compacted topic of what every process must agree on."""

import threading
from collections.abc import Mapping
from itertools import chain
from typing import Any

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.chunks import Assembler, Position, StoredChunks
from meshcast.stream.kafka.client.cluster import REQUEST_TIMEOUT_MS, Cluster, read_to_end
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.client.writer import Writer


class ConfigTopic:
    """The topic as a dictionary. One thread calls `refresh`; any may read `entries` or `put`."""

    def __init__(self, cluster: Cluster) -> None:
        cluster.prepare()
        self._cluster = cluster
        self._lock = threading.Lock()
        self._partition = cluster.partition(topics.CONFIG)
        self._consumer = cluster.consumer()
        self._writer = Writer(cluster, linger_ms=0)
        self._consumer.assign([self._partition])
        self._assembler = Assembler(Position(0, 0))
        self._chunks = StoredChunks()
        self.entries: dict[str, bytes] = {}
        self._apply(list(read_to_end(self._consumer, self._partition)))

    def refresh(self) -> None:
        """Read up to the end, and so at least all that this process has put."""
        end = self._consumer.end_offsets([self._partition], REQUEST_TIMEOUT_MS)[self._partition]
        while (self._consumer.position(self._partition, REQUEST_TIMEOUT_MS) or 0) < end:
            self._apply(self._consumer.poll(200).get(self._partition, []))

    def put(self, entries: Mapping[str, bytes | None]) -> None:
        """Write entries in order; None removes one. They show after the next `refresh`."""
        with self._lock:
            records = [
                self._cluster.split(OutgoingRecord(topics.CONFIG, value, key))
                for key, value in entries.items()
            ]
            # One after the other, so that a failure leaves each old value or new one whole.
            self._writer.send(chunk for chunks in records for chunk in chunks[:-1])
            self._writer.send(chunks[-1] for chunks in records)
            self._writer.send(chain(*map(self._chunks.replace, records)))

    def close(self) -> None:
        self._writer.close()
        self._consumer.close()

    def _apply(self, messages: list[Any]) -> None:
        """Replace the dictionary rather than change it, since other threads may be reading it."""
        new = {}
        with self._lock:
            for record in self._assembler.records(messages):
                self._chunks.note(record)
                if record.key:
                    new[record.key] = record.value
        entries = self.entries | new
        self.entries = {key: value for key, value in entries.items() if value is not None}
