"""Connections to the brokers, set up the way that every stage needs them."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import NewTopic
from kafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code

from meshcast.errors import MeshcastError, StorageError
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.topics import Topic
from meshcast.workspace.settings import validated
from meshcast.workspace.settings.kafka import Kafka

VARIABLE = "MESHCAST_KAFKA_"
PATIENCE_SECONDS = 30
_STALLED_SECONDS = 120


class OutgoingRecord(NamedTuple):
    """A record to be written."""

    topic: Topic
    value: bytes | None
    key: str | None = None
    partition: int | None = None
    headers: tuple[tuple[str, bytes], ...] = ()


class Cluster:
    def __init__(self, servers: str, settings: Kafka) -> None:
        given = {name: os.environ.get(VARIABLE + name.upper()) for name in Kafka.model_fields}
        values = settings.model_dump() | {name: text for name, text in given.items() if text}
        self.settings = validated(Kafka, values, f"{VARIABLE}*: ")
        self.servers = servers
        self._connection = {
            "bootstrap_servers": servers.split(","),
            "bootstrap_timeout_ms": 10_000,
            "reconnect_backoff_max_ms": 2000,
            **_security(self.settings),
        }

    def name(self, topic: Topic) -> str:
        return f"{self.settings.prefix}.{topic.name}"

    def partition(self, topic: Topic, number: int = 0) -> TopicPartition:
        return TopicPartition(self.name(topic), number)

    def partitions(self, topic: Topic) -> int:
        return len(self._described[self.name(topic)]["partitions"])

    def identity(self, topic: Topic) -> str:
        """Differs for a topic of the same name that was made again, where offsets mean nothing."""
        return str(self._described[self.name(topic)]["topic_id"])

    def prepare(self) -> None:
        """Create the topics that are absent."""
        for first, second in topics.IN_STEP:
            if self.partitions(first) != self.partitions(second):
                raise MeshcastError(
                    f"{self.name(first)} and {self.name(second)} must have the same number of "
                    "partitions. To change that number, start afresh under another prefix."
                )

    def consumer(self, **options: Any) -> KafkaConsumer:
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
            "max_request_size": topics.LARGEST_RECORD_BYTES,
            "metrics_enabled": False,
            "batch_size": 2**18,
            "linger_ms": 20,
        }
        return self._connect(KafkaProducer, **defaults | options)

    def send(self, producer: KafkaProducer, records: Iterable[OutgoingRecord]) -> None:
        """Returns once the brokers have them all."""
        try:
            sent = [
                producer.send(
                    self.name(topic), value, key and key.encode(), list(headers), partition
                )
                for topic, value, key, partition, headers in records
            ]
            producer.flush(PATIENCE_SECONDS)
            for future in sent:
                if not future.succeeded():
                    future.get(PATIENCE_SECONDS)
        except KafkaError as error:
            raise StorageError(
                f"Kafka at {self.servers} did not take the write: {error}"
            ) from error

    def _connect(self, client: Callable[..., Any], **options: Any) -> Any:
        try:
            return client(client_id="meshcast", **self._connection | options)
        except (KafkaError, OSError) as error:
            raise StorageError(
                f"Cannot reach Kafka at {self.servers} over {self.settings.security_protocol}: "
                f"{error}. Check the address, the protocol and the credentials."
            ) from error

    @cached_property
    def _described(self) -> dict[str, Any]:
        names = [self.name(topic) for topic in topics.ALL]
        with closing(self._connect(KafkaAdminClient)) as admin:
            present = set(admin.list_topics())
            if absent := [topic for topic in topics.ALL if self.name(topic) not in present]:
                self._create(admin, absent, present)
            admin.wait_for_topics(names, timeout_ms=PATIENCE_SECONDS * 1000)
            return {topic["name"]: topic for topic in admin.describe_topics(names)}

    def _create(self, admin: KafkaAdminClient, absent: list[Topic], present: set[str]) -> None:
        replicas = self.settings.replicas or min(3, len(admin.describe_cluster()["brokers"]))
        counts = {topic: self.settings.partitions if topic.shared else 1 for topic in absent}
        for first, second in topics.IN_STEP:
            if self.name(first) in present:
                counts[second] = len(admin.describe_topics([self.name(first)])[0]["partitions"])
        safety = {"min.insync.replicas": str(max(1, replicas - 1))}
        new = [
            NewTopic(self.name(topic), counts[topic], replicas, topic_configs=topic.config | safety)
            for topic in absent
        ]
        for result in admin.create_topics(new, raise_errors=False)["topics"]:
            if (error := for_code(result["error_code"])) not in (NoError, TopicAlreadyExistsError):
                cause = result.get("error_message") or error.__name__
                raise MeshcastError(f"Kafka would not create the topic {result['name']}: {cause}")


def read_to_end(consumer: KafkaConsumer, partition: TopicPartition) -> Iterator[Any]:
    """All that had been written when the first reply came, waiting out open transactions."""
    end, moved = None, time.monotonic()
    while end is None or (consumer.position(partition, 1000) or 0) < end:
        if records := consumer.poll(200).get(partition):
            yield from records
            moved = time.monotonic()
        elif time.monotonic() - moved > _STALLED_SECONDS:
            raise StorageError(f"{partition.topic} partition {partition.partition} cannot be read.")
        end = consumer.highwater(partition) if end is None else end


def lag(consumer: KafkaConsumer) -> int:
    ends = {partition: consumer.highwater(partition) for partition in consumer.assignment()}
    return sum(max(0, end - (consumer.position(at, 100) or 0)) for at, end in ends.items() if end)


def _security(settings: Kafka) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.security_protocol.startswith("SASL"):
        password = os.environ.get(f"{VARIABLE}PASSWORD")
        if not settings.username or not password:
            raise MeshcastError(f"SASL needs the kafka.username setting and {VARIABLE}PASSWORD.")
        options |= {
            "sasl_mechanism": settings.sasl_mechanism,
            "sasl_plain_username": settings.username,
            "sasl_plain_password": password,
        }
    if settings.security_protocol.endswith("SSL"):
        files = {
            "ssl_cafile": settings.ca_file,
            "ssl_certfile": settings.certificate_file,
            "ssl_keyfile": settings.key_file or settings.certificate_file,
        }
        for path in filter(None, files.values()):
            if not Path(path).is_file():
                raise MeshcastError(f"The Kafka settings name {path}, which is not a file.")
        options |= files | {"ssl_password": os.environ.get(f"{VARIABLE}KEY_PASSWORD")}
    return options
