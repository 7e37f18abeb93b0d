"""Connections to the brokers, set up the way that every stage needs them."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType, NewTopic
from kafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code

from meshcast.errors import MeshcastError, StorageError
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.provisioning import DEFAULT_REPLICAS, check_topic
from meshcast.stream.kafka.client.topics import Topic
from meshcast.workspace.settings import validated
from meshcast.workspace.settings.kafka import Kafka

_ENV_PREFIX = "MESHCAST_KAFKA_"
REQUEST_TIMEOUT_MS = 10_000  # for a call that one reply from a broker answers
_WRITE_TIMEOUT_SECONDS = 30  # for records to be acknowledged, or new topics to be ready
_STALLED_SECONDS = 120  # without progress, before `read_to_end` gives up


class OutgoingRecord(NamedTuple):
    """A record to be written."""

    topic: Topic
    value: bytes | None  # None deletes the key from a compacted topic
    key: str | None = None
    partition: int | None = None  # None lets the producer choose, by key
    headers: tuple[tuple[str, bytes], ...] = ()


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
            **_security(self.settings),
        }

    def name(self, topic: Topic) -> str:
        """The topic's name on the brokers."""
        return f"{self.settings.prefix}.{topic.name}"

    def partition(self, topic: Topic, number: int = 0) -> TopicPartition:
        return TopicPartition(self.name(topic), number)

    def partitions(self, topic: Topic) -> int:
        """How many partitions the topic has."""
        return len(self._described[self.name(topic)]["partitions"])

    def topic_id(self, topic: Topic) -> str:
        """Changes if the topic is deleted and created again, which voids stored offsets."""
        return str(self._described[self.name(topic)]["topic_id"])

    def prepare(self) -> None:
        """Create the topics that are absent, and check the settings and partitions of all."""
        for first, second in topics.CO_PARTITIONED:
            if self.partitions(first) != self.partitions(second):
                raise MeshcastError(
                    f"{self.name(first)} and {self.name(second)} must have the same number of "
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
            producer.flush(_WRITE_TIMEOUT_SECONDS)
            for future in sent:
                if not future.succeeded():
                    future.get(_WRITE_TIMEOUT_SECONDS)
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
        """The brokers' description of each topic, by name. Creates the topics that are absent."""
        names = [self.name(topic) for topic in topics.ALL]
        with closing(self._connect(KafkaAdminClient)) as admin:
            present = set(admin.list_topics())
            self._check(admin, [topic for topic in topics.ALL if self.name(topic) in present])
            if absent := [topic for topic in topics.ALL if self.name(topic) not in present]:
                self._create(admin, absent, present)
            admin.wait_for_topics(names, timeout_ms=_WRITE_TIMEOUT_SECONDS * 1000)
            return {topic["name"]: topic for topic in admin.describe_topics(names)}

    def _check(self, admin: KafkaAdminClient, existing: list[Topic]) -> None:
        if not existing:
            return
        asked = [ConfigResource(ConfigResourceType.TOPIC, self.name(topic)) for topic in existing]
        described = admin.describe_configs(asked, config_filter="all")["topic"]
        for topic in existing:
            name = self.name(topic)
            check_topic(topic, name, {key: held["value"] for key, held in described[name].items()})

    def _create(self, admin: KafkaAdminClient, absent: list[Topic], present: set[str]) -> None:
        replicas = self.settings.replicas
        if not replicas:
            replicas = min(DEFAULT_REPLICAS, len(admin.describe_cluster()["brokers"]))
        counts = {topic: self.settings.partitions if topic.partitioned else 1 for topic in absent}
        for first, second in topics.CO_PARTITIONED:
            if self.name(first) in present:
                counts[second] = len(admin.describe_topics([self.name(first)])[0]["partitions"])
        new = [
            NewTopic(
                self.name(topic), counts[topic], replicas, topic_configs=topic.config(replicas)
            )
            for topic in absent
        ]
        for result in admin.create_topics(new, raise_errors=False)["topics"]:
            if (error := for_code(result["error_code"])) not in (NoError, TopicAlreadyExistsError):
                cause = result.get("error_message") or error.__name__
                raise MeshcastError(f"Kafka would not create the topic {result['name']}: {cause}")


def with_environment(settings: Kafka) -> Kafka:
    """The settings, overridden by the `MESHCAST_KAFKA_*` variables that are set."""
    from_env = {name: os.environ.get(_ENV_PREFIX + name.upper()) for name in Kafka.model_fields}
    values = settings.model_dump() | {name: text for name, text in from_env.items() if text}
    return validated(Kafka, values, f"{_ENV_PREFIX}*: ")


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


def _security(settings: Kafka) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.security_protocol.startswith("SASL"):
        password = os.environ.get(f"{_ENV_PREFIX}PASSWORD")
        if not settings.username or not password:
            raise MeshcastError(f"SASL needs the kafka.username setting and {_ENV_PREFIX}PASSWORD.")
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
        options |= files | {"ssl_password": os.environ.get(f"{_ENV_PREFIX}KEY_PASSWORD")}
    return options
