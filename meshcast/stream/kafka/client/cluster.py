"""Connections to the brokers, set up the way that every stage needs them."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, MessageSizeTooLargeError

from meshcast.errors import MeshcastError, StorageError
from meshcast.stream.kafka.client import chunks, topics
from meshcast.stream.kafka.client.login import login_options
from meshcast.stream.kafka.client.partitioner import CachingPartitioner
from meshcast.stream.kafka.client.provisioning import (
    SMALLEST_LIMIT_BYTES,
    ExistingTopic,
    prepare_topics,
)
from meshcast.stream.kafka.client.topics import OutgoingRecord, Topic
from meshcast.workspace.settings import validated
from meshcast.workspace.settings.kafka import ENV_PREFIX, Kafka

REQUEST_TIMEOUT_MS = 10_000  # for a call that one reply from a broker answers
_WRITE_TIMEOUT_SECONDS = 30  # for records to be acknowledged
_STALLED_SECONDS = 120  # without progress, before `read_to_end` gives up
# Of a topic's limit. The rest is for keys, headers and framing, and for a broker that compresses.
_USABLE_SHARE = 0.95
_BATCH_BYTES = 2**18


class Cluster:
    """The brokers and meshcast's topics on them. It makes the consumers and producers."""

    def __init__(self, servers: str, settings: Kafka) -> None:
        """`servers` is HOST:PORT, or several with commas. The environment overrides `settings`."""
        self.settings = with_environment(settings)
        self.servers = servers
        self._connection = {
            "bootstrap_servers": servers.split(","),
            "bootstrap_timeout_ms": 10_000,
            "reconnect_backoff_max_ms": 2000,
            **login_options(self.settings, servers),
        }
        self._lowered_limits: dict[Topic, int] = {}  # after the brokers refused a record's size

    def name(self, topic: Topic) -> str:
        """The topic's name on the brokers."""
        return topic.full_name(self.settings.prefix)

    def partition(self, topic: Topic, number: int = 0) -> TopicPartition:
        return TopicPartition(self.name(topic), number)

    def partitions(self, topic: Topic) -> int:
        """How many partitions the topic has."""
        return self._existing[topic].partitions

    def topic_id(self, topic: Topic) -> str:
        """Changes if the topic is deleted and created again, which voids stored offsets."""
        return self._existing[topic].id

    def largest_value(self, topic: Topic) -> int:
        """The most bytes that the topic takes as a record's value."""
        return int(self._limit(topic) * _USABLE_SHARE)

    def piece_bytes(self, topic: Topic) -> int:
        """The size to split a value at. It is never above Kafka's default, whatever the topic's."""
        return int(min(self._limit(topic), topics.DEFAULT_LIMIT_BYTES) * _USABLE_SHARE)

    def split(self, record: OutgoingRecord) -> list[OutgoingRecord]:
        """The record as `send` writes it: on an internal topic, in chunks if it is too large."""
        if record.topic.use != "internal":
            return [record]
        if not record.topic.partitioned:  # an administrator may have given it more than one
            record = record._replace(partition=0)
        return chunks.split(record, self.piece_bytes(record.topic))

    def prepare(self) -> None:
        """Create the topics that are absent, and check the settings and partitions of all."""
        for group in topics.CO_PARTITIONED:
            if len(set(map(self.partitions, group))) > 1:
                raise MeshcastError(
                    f"{' and '.join(map(self.name, group))} must have the same number of "
                    "partitions. To change that number, start afresh under another prefix."
                )

    def consumer(self, **options: Any) -> KafkaConsumer:
        """Sees only committed transactions, and commits no offsets by itself."""
        defaults = {
            "enable_auto_commit": False,
            "metrics_enabled": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            "allow_auto_create_topics": False,
            "fetch_max_wait_ms": 200,
            "max_partition_fetch_bytes": 4 * 2**20,
            "fetch_max_bytes": 16 * 2**20,
        }
        return self._connect(KafkaConsumer, **defaults | options)

    def producer(self, **options: Any) -> KafkaProducer:
        defaults = {
            "allow_auto_create_topics": False,
            "max_request_size": topics.LARGEST_INPUT_BYTES,
            "metrics_enabled": False,
            "batch_size": min(_BATCH_BYTES, *map(self.piece_bytes, topics.ALL)),
            "linger_ms": 20,
            "partitioner": CachingPartitioner(),
        }
        return self._connect(KafkaProducer, **defaults | options)

    def send(self, producer: KafkaProducer, records: Iterable[OutgoingRecord]) -> None:
        """Returns once the brokers have them all."""
        sent: list[tuple[Topic, Any]] = []  # with each record's future
        sending = None
        try:
            for record in records:
                sending = record.topic
                name = self.name(sending)
                for _, value, key, partition, headers in self.split(record):
                    future = producer.send(
                        name, value, key and key.encode(), list(headers), partition
                    )
                    sent.append((sending, future))
            sending = None
            producer.flush(_WRITE_TIMEOUT_SECONDS)
            for _, future in sent:
                if not future.succeeded():
                    future.get(_WRITE_TIMEOUT_SECONDS)
        except KafkaError as error:
            raise self._write_error(error, sent, sending) from error

    def _write_error(
        self, error: KafkaError, sent: list[tuple[Topic, Any]], sending: Topic | None
    ) -> StorageError:
        """Name the topics to blame. If a record was too large, have the next try split finer."""
        failed = [(topic, future.exception) for topic, future in sent if future.failed()]
        waiting = {topic for topic, future in sent if not future.is_done}
        blamed = {topic for topic, _ in failed} or ({sending} if sending else waiting)
        too_large = {t for t, cause in failed if isinstance(cause, MessageSizeTooLargeError)}
        for topic in too_large:  # its limit is hidden by the ACLs, or has been lowered
            halved = min(self._limit(topic), topics.DEFAULT_LIMIT_BYTES) // 2
            self._lowered_limits[topic] = max(halved, SMALLEST_LIMIT_BYTES)
        names = ", ".join(sorted(map(self.name, blamed)))
        cause = failed[0][1] if failed else error
        if too_large:
            cause = "a record is larger than the topic's max.message.bytes"
        return StorageError(f"Kafka at {self.servers} did not take the write to {names}: {cause}")

    def _limit(self, topic: Topic) -> int:
        return self._lowered_limits.get(topic) or self._existing[topic].limit_bytes

    def _connect(self, client: Callable[..., Any], **options: Any) -> Any:
        try:
            return client(client_id="meshcast", **self._connection | options)
        except (KafkaError, OSError) as error:
            raise StorageError(
                f"Cannot reach Kafka at {self.servers} over {self.settings.security_protocol}: "
                f"{error}. Check the address, the protocol and the credentials."
            ) from error

    @cached_property
    def _existing(self) -> dict[Topic, ExistingTopic]:
        with closing(self._connect(KafkaAdminClient)) as admin:
            return prepare_topics(admin, self.settings)


def with_environment(settings: Kafka) -> Kafka:
    """The settings, overridden by the `MESHCAST_KAFKA_*` variables that are set."""
    from_env = {name: os.environ.get(ENV_PREFIX + name.upper()) for name in Kafka.model_fields}
    values = settings.model_dump() | {name: text for name, text in from_env.items() if text}
    return validated(Kafka, values, f"{ENV_PREFIX}*: ")


def read_to_end(consumer: KafkaConsumer, partition: TopicPartition) -> Iterator[Any]:
    """All that had been written when the first reply came, waiting out open transactions."""
    end = None
    last_progress_at = time.monotonic()
    while end is None or (consumer.position(partition, 1000) or 0) < end:
        if records := consumer.poll(200).get(partition):
            yield from records
            last_progress_at = time.monotonic()
        elif time.monotonic() - last_progress_at > _STALLED_SECONDS:
            raise StorageError(f"{partition.topic} partition {partition.partition} cannot be read.")
        if end is None:
            end = consumer.highwater(partition)


def lag(consumer: KafkaConsumer) -> int:
    """How many records of its partitions the consumer has yet to read."""
    ends = {partition: consumer.highwater(partition) for partition in consumer.assignment()}
    return sum(max(0, end - (consumer.position(at, 100) or 0)) for at, end in ends.items() if end)


class EndOffsets:
    """Asks the brokers how far partitions have been written, open transactions included."""

    def __init__(self, cluster: Cluster) -> None:
        self._consumer = cluster.consumer(isolation_level="read_uncommitted")

    def of(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(self._consumer.end_offsets(list(partitions), REQUEST_TIMEOUT_MS))

    def close(self) -> None:
        self._consumer.close()
