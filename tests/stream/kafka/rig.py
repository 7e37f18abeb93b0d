"""Workers, senders and readers on the tests' broker, under a prefix of their own."""

import json
import logging
import os
import subprocess
import sys
import uuid
from contextlib import ExitStack, closing
from functools import cached_property

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource

from meshcast.stream.kafka.client import records, topics
from tests.support.processes import Server, wait_until

PARTITIONS = 6
SMALLEST_LIMIT = {"max.message.bytes": "65536"}


def make_default_topics(broker, prefix, partitions=PARTITIONS, **configs):
    """Make every topic as an administrator might: with Kafka's defaults, such as the 1 MB limit.

    `configs` has more settings, by a topic's name after the prefix.
    """
    new = {
        topic.full_name(prefix): {
            "num_partitions": partitions,
            "configs": ({} if topic.retention_days else {"cleanup.policy": "compact"})
            | configs.get(topic.name, {}),
        }
        for topic in topics.ALL
    }
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        admin.create_topics(new, wait_for_metadata=True)


class ProcessCluster(ExitStack):
    """Starts meshcast processes on one broker, and stops them all when it is closed."""

    def __init__(self, broker, folder, address=None):
        """`address` is for meshcast's processes, if they use another of the broker's listeners."""
        super().__init__()
        self.broker = broker
        self._address = address or broker.address
        self.folder = folder
        self.prefix = f"t{uuid.uuid4().hex[:8]}"
        settings = {"PREFIX": self.prefix, "PARTITIONS": PARTITIONS, "SESSION_SECONDS": 6}
        self.env = {f"MESHCAST_KAFKA_{name}": str(value) for name, value in settings.items()}
        self._readers = {}
        logging.getLogger("kafka").setLevel(logging.CRITICAL)

    def start(self, workspace_folder=None, *flags):
        """Start `serve --kafka`: on the workspace, or without one on an empty disk."""
        folder = workspace_folder or self.folder / uuid.uuid4().hex
        arguments = "serve", "-w", folder, "--kafka", self._address, *flags
        return self.enter_context(Server(*arguments, env=self.env))

    def run(self, *arguments):
        """Run a command against the broker, and return what it printed."""
        command = [
            sys.executable,
            "-m",
            "meshcast",
            *map(str, arguments),
            "--kafka",
            self.broker.address,
        ]
        done = subprocess.run(
            command, env=os.environ | self.env, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def send(self, messages, **options):
        """Spreads (feed, body) pairs over all partitions, and returns where each went."""
        options |= {"linger_ms": 10_000, "batch_size": 2**20}  # so that they go all at once
        producer = KafkaProducer(bootstrap_servers=self.broker.address, **options)
        sent = [
            producer.send(f"{self.prefix}.{feed}", body, b"any", partition=n % PARTITIONS)
            for n, (feed, body) in enumerate(messages)
        ]
        producer.close()
        return [(done.topic, done.partition, done.offset) for done in (one.get(0) for one in sent)]

    def read(self, topic, decode=json.loads, quiet_ms=700):
        """All that a read_committed consumer has seen so far."""
        if topic not in self._readers:
            consumer = KafkaConsumer(
                bootstrap_servers=self.broker.address,
                isolation_level="read_committed",
                auto_offset_reset="earliest",
                reconnect_backoff_max_ms=1000,
            )
            self.callback(consumer.close)
            name = f"{self.prefix}.{topic}"
            consumer.assign([TopicPartition(name, n) for n in consumer.partitions_for_topic(name)])
            self._readers[topic] = consumer, []
        consumer, seen = self._readers[topic]
        while polled := consumer.poll(quiet_ms):
            seen += [decode(message.value) for some in polled.values() for message in some]
        return seen

    @cached_property
    def admin(self):
        return self.enter_context(closing(KafkaAdminClient(bootstrap_servers=self.broker.address)))

    def set_limit(self, topic, limit_bytes):
        """Change a topic's `max.message.bytes`, and wait until the broker goes by it."""
        name = topic.full_name(self.prefix)
        self.admin.alter_configs(
            [ConfigResource("topic", name, {"max.message.bytes": str(limit_bytes)})]
        )

        def limit():
            config = self.admin.describe_configs([ConfigResource("topic", name)])["topic"][name]
            return int(config.get("max.message.bytes", {"value": 0})["value"])

        wait_until(lambda: limit() == limit_bytes)

    def restated_hours(self):
        """The hours of POS that a keeper has sent to the workers whole."""
        # Watermarks come twice a second, so this topic is never quiet for long.
        seen = self.read("regions", records.decode, quiet_ms=100)
        return {record.hour for record in seen if isinstance(record, records.RestatedHour)}

    def wait_for(self, topic, count):
        wait_until(lambda: len(self.read(topic)) >= count, 240)
        return self.read(topic)


def wait_until_sharing(*workers):
    """Wait until each has some of the partitions, and all are held."""

    def shared():
        held = [worker.metric("partitions") for worker in workers]
        return min(held) > 0 and sum(held) == PARTITIONS

    wait_until(shared)
