"""Writes records outside transactions."""

import threading
from collections.abc import Iterable
from itertools import islice
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaTimeoutError

from meshcast.errors import StorageError
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.topics import OutgoingRecord

_RECORDS_PER_SEND = 100  # so that a large backfill or correction is never all in memory


class Writer:
    """A producer that is replaced after a refusal, since it would then refuse every later record.

    Any thread may call it.
    """

    def __init__(self, cluster: Cluster, **options: Any) -> None:
        """`options` are the producer's."""
        self._cluster = cluster
        self._options = options
        self._lock = threading.Lock()
        self._producer: KafkaProducer | None = cluster.producer(**options)

    def send(self, records: Iterable[OutgoingRecord]) -> None:
        """Returns once the brokers have them all. If it raises, they may have any of them."""
        remaining = iter(records)
        while batch := list(islice(remaining, _RECORDS_PER_SEND)):
            with self._lock:
                producer = self._producer = self._producer or self._cluster.producer(
                    **self._options
                )
            try:
                self._cluster.send(producer, batch)
            except StorageError as error:
                if not isinstance(error.__cause__, KafkaTimeoutError):
                    self._drop(producer)
                raise

    def close(self) -> None:
        self._drop(self._producer)

    def _drop(self, producer: KafkaProducer | None) -> None:
        with self._lock:
            if producer is None or producer is not self._producer:
                return  # another thread has replaced it
            self._producer = None
        close_producer(producer)


def close_producer(producer: KafkaProducer) -> None:
    """Close a producer promptly, dropping whatever it has not sent."""
    try:
        producer.close(timeout=1)
    except KafkaTimeoutError:
        # `close` gives up when it cannot flush, and leaves its thread retrying for ever.
        producer._sender.force_close()
