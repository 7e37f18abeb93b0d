"""What `meshcast topics` prints: a script with which an administrator makes topics and ACLs."""

import shlex

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.provisioning import DEFAULT_REPLICAS, REQUIRED_SETTING, fallbacks
from meshcast.workspace.settings.kafka import Kafka

# By the kind of resource, as kafka-acls.sh names it. Create is not needed once the topics exist.
ACL_OPERATIONS = {
    "topic": ("Read", "Write", "Describe", "DescribeConfigs"),
    "group": ("Read", "Describe"),
    "transactional-id": ("Write", "Describe"),
}
# The same rights on Amazon MSK with IAM, which ignores ACLs. Each begins with `kafka-cluster:`.
_IAM_ACTIONS = {
    "cluster": ("Connect", "WriteDataIdempotently"),
    "topic": ("ReadData", "WriteData", "DescribeTopic", "DescribeTopicDynamicConfiguration"),
    "group": ("AlterGroup", "DescribeGroup"),
    "transactional-id": ("AlterTransactionalId", "DescribeTransactionalId"),
}


def admin_script(settings: Kafka) -> str:
    """A shell script for Kafka's own tools, which creates every topic and grants the ACLs."""
    uses_iam = settings.sasl_mechanism == "AWS_MSK_IAM"
    lines = [
        "#!/bin/sh",
        "# Run with the connection flags of Kafka's tools, such as --bootstrap-server HOST:PORT.",
        f"# Only {REQUIRED_SETTING} is required. Leave out any setting that your service refuses.",
        "set -e",
        *_topic_commands(settings, serverless=uses_iam),
        *(_iam_comments(settings) if uses_iam else _acl_commands(settings)),
    ]
    return "\n".join(lines)


def _topic_commands(settings: Kafka, *, serverless: bool) -> list[str]:
    replicas = settings.replicas or DEFAULT_REPLICAS
    commands = []
    for topic in topics.ALL:
        config = fallbacks(topic.config(replicas))["serverless" if serverless else "preferred"]
        commands.append(
            f'kafka-topics.sh "$@" --create --if-not-exists '
            f"--topic {topic.full_name(settings.prefix)} "
            f"--partitions {settings.partitions if topic.partitioned else 1} "
            f"--replication-factor {replicas} "
            + " ".join(f"--config {name}={value}" for name, value in config.items())
        )
    return commands


def _acl_commands(settings: Kafka) -> list[str]:
    principal = shlex.quote(f"User:{settings.username or 'meshcast'}")
    return [
        f'kafka-acls.sh "$@" --add --allow-principal {principal} '
        f"--resource-pattern-type prefixed --{resource} {settings.prefix}. "
        + " ".join(f"--operation {operation}" for operation in operations)
        for resource, operations in ACL_OPERATIONS.items()
    ]


def _iam_comments(settings: Kafka) -> list[str]:
    lines = ["# IAM takes the place of ACLs. Allow meshcast's role these kafka-cluster actions:"]
    for resource, actions in _IAM_ACTIONS.items():
        arn = f"arn:aws:kafka:REGION:ACCOUNT:{resource}/CLUSTER_NAME/CLUSTER_UUID"
        names = "" if resource == "cluster" else f"/{settings.prefix}.*"
        lines.append(f"#   on {arn}{names}: {', '.join(actions)}")
    return lines
