"""Topics that an administrator makes: the script for them, and the check of what was made."""

import logging
import shlex
from collections.abc import Mapping

from meshcast.errors import MeshcastError
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.topics import Topic
from meshcast.workspace.settings.kafka import Kafka

log = logging.getLogger(__name__)

DEFAULT_REPLICAS = 3
# By the flag of kafka-acls.sh that names the resource. Create is not needed once the topics exist.
_OPERATIONS = {
    "--topic": ("Read", "Write", "Describe", "DescribeConfigs"),
    "--group": ("Read", "Describe"),
    "--transactional-id": ("Write", "Describe"),
}


def provisioning_script(settings: Kafka) -> str:
    """A shell script for Kafka's own tools, which creates every topic and grants the ACLs."""
    replicas = settings.replicas or DEFAULT_REPLICAS
    lines = [
        "#!/bin/sh",
        "# Run with the connection flags of Kafka's tools, such as --bootstrap-server HOST:PORT.",
        "set -e",
    ]
    for topic in topics.ALL:
        config = " ".join(f"--config {k}={v}" for k, v in topic.config(replicas).items())
        lines.append(
            f'kafka-topics.sh "$@" --create --if-not-exists --topic {settings.prefix}.{topic.name} '
            f"--partitions {settings.partitions if topic.partitioned else 1} "
            f"--replication-factor {replicas} {config}"
        )
    principal = shlex.quote(f"User:{settings.username or 'meshcast'}")
    for resource, operations in _OPERATIONS.items():
        allowed = " ".join(f"--operation {operation}" for operation in operations)
        lines.append(
            f'kafka-acls.sh "$@" --add --allow-principal {principal} '
            f"--resource-pattern-type prefixed {resource} {settings.prefix}. {allowed}"
        )
    return "\n".join(lines)


def check_topic(topic: Topic, name: str, config: Mapping[str, str]) -> None:
    """Refuse a topic that would lose data, and warn of one that would refuse large records.

    `config` is the topic's on the brokers. It is empty if the ACLs do not let it be read.
    """
    policy = config.get("cleanup.policy", "compact")
    if topic.retention_days is None and policy != "compact":
        raise MeshcastError(
            f"The topic {name} has cleanup.policy={policy}, so Kafka would delete what meshcast "
            "keeps there. Set it to compact. `meshcast topics` prints every topic's settings."
        )
    limit = int(config.get("max.message.bytes", topic.largest_bytes))
    if limit < topic.largest_bytes:
        log.warning(
            "The topic %s has max.message.bytes=%d. A larger record would stop the stage that "
            "writes it. Raise it to %d.",
            *(name, limit, topic.largest_bytes),
        )
