"""Creates the topics that are absent, with what rights there are, and checks them all."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType

from meshcast.errors import MeshcastError, listing
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.topics import Topic
from meshcast.workspace.settings.kafka import Kafka

log = logging.getLogger(__name__)

DEFAULT_REPLICAS = 3
REQUIRED_SETTING = "cleanup.policy"
SMALLEST_LIMIT_BYTES = 2**16  # below this, keys and headers would not fit beside a chunk
_MANAGED_LIMIT_BYTES = 8 * 2**20  # the most that MSK Serverless and small Confluent clusters allow
_FIXED_ON_SERVERLESS = ("segment.ms", "min.insync.replicas")
_BROKERS_DEFAULT = -1  # as a number of replicas
_READY_TIMEOUT_MS = 30_000
_ADVICE = "`meshcast topics` prints the topics and ACLs for an administrator."
# Services differ in which of these they answer to a setting that they do not allow.
_SETTING_REFUSALS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
    errors.InvalidReplicationFactorError,
)


class ExistingTopic(NamedTuple):
    """What the brokers say of a topic."""

    id: str
    partitions: int
    limit_bytes: int  # `max.message.bytes`; Kafka's default if the ACLs do not let it be read


def prepare_topics(admin: KafkaAdminClient, settings: Kafka) -> dict[Topic, ExistingTopic]:
    """Raises if a topic cannot be created, or cannot work as it is."""
    names = {topic: topic.full_name(settings.prefix) for topic in topics.ALL}
    listed = set(admin.list_topics())
    if absent := [topic for topic, name in names.items() if name not in listed]:
        _create(admin, settings, absent)
    admin.wait_for_topics(list(names.values()), timeout_ms=_READY_TIMEOUT_MS)
    described = {topic["name"]: topic for topic in admin.describe_topics(list(names.values()))}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names.values()]
    configs = admin.describe_configs(resources, config_filter="all")["topic"]
    existing = {}
    for topic, name in names.items():
        config = {key: held["value"] for key, held in configs[name].items() if held["value"]}
        partitions = described[name]["partitions"]
        check_topic(topic, name, config, replicas=len(partitions[0]["replica_nodes"]))
        topic_id = str(described[name]["topic_id"])
        existing[topic] = ExistingTopic(topic_id, len(partitions), _limit_of(config))
    return existing


def check_topic(topic: Topic, name: str, config: Mapping[str, str], replicas: int) -> None:
    """Refuse a topic that would lose data or take no writes.

    `config` is the topic's on the brokers. It is empty if the ACLs do not let it be read.
    """
    wanted = topic.config(replicas)[REQUIRED_SETTING]
    policy = config.get(REQUIRED_SETTING, wanted)
    if policy != wanted:
        fault = (
            f"The topic {name} has cleanup.policy={policy}, so Kafka would delete what meshcast "
            f"still needs. Set it to {wanted}."
        )
        # Records elsewhere have keys, and are read long before compaction comes to them.
        if topic.use == "internal" and topic is not topics.DELIVERIES:
            raise MeshcastError(f"{fault} {_ADVICE}")
        if topic.use == "input" or topic is topics.ALERTS:
            log.warning("%s", fault.replace("would", "may"))
    if (limit := _limit_of(config)) < SMALLEST_LIMIT_BYTES:
        raise MeshcastError(
            f"The topic {name} has max.message.bytes={limit}. Raise it to {SMALLEST_LIMIT_BYTES} "
            "or more; Kafka's default is enough."
        )
    if (in_sync := int(config.get("min.insync.replicas", 1))) > replicas:
        raise MeshcastError(
            f"The topic {name} has min.insync.replicas={in_sync} and only {replicas} replicas, so "
            "it takes no writes. Lower the one or raise the other."
        )


def fallbacks(config: dict[str, str]) -> dict[str, dict[str, str]]:
    """A topic's settings for ever stricter services, by name, in the order to try them."""
    capped = dict(config)
    if "max.message.bytes" in config:
        capped["max.message.bytes"] = str(_MANAGED_LIMIT_BYTES)
    serverless = {key: value for key, value in capped.items() if key not in _FIXED_ON_SERVERLESS}
    return {
        "preferred": config,
        "capped": capped,
        "serverless": serverless,
        "any size": {key: value for key, value in serverless.items() if key != "max.message.bytes"},
        "required": {REQUIRED_SETTING: config[REQUIRED_SETTING]},
    }


def _limit_of(config: Mapping[str, str]) -> int:
    return int(config.get("max.message.bytes", topics.DEFAULT_LIMIT_BYTES))


def _create(admin: KafkaAdminClient, settings: Kafka, absent: list[Topic]) -> None:
    """Ask for less and less, until the brokers have made every topic."""
    replicas = settings.replicas or min(DEFAULT_REPLICAS, len(admin.describe_cluster()["brokers"]))
    partitions = _partition_counts(admin, settings, absent)
    pending = {topic.full_name(settings.prefix): topic for topic in absent}
    attempts = [(fallback, replicas) for fallback in fallbacks(topics.STATE.config(replicas))]
    if settings.replicas is None:  # a managed service may show fewer brokers than it requires
        attempts += [(fallback, _BROKERS_DEFAULT) for fallback, _ in attempts]
    refusals: dict[str, str] = {}  # by topic name: the brokers' latest reason
    for fallback, replication_factor in attempts:
        new = {
            name: {
                "num_partitions": partitions[topic],
                "replication_factor": replication_factor,
                "configs": fallbacks(topic.config(replicas))[fallback],
            }
            for name, topic in pending.items()
        }
        for result in admin.create_topics(new, raise_errors=False)["topics"]:
            name = result["name"]
            error = errors.for_code(result["error_code"])
            cause = result.get("error_message") or error.__name__
            if error in _SETTING_REFUSALS:
                refusals[name] = cause
            elif error in (errors.NoError, errors.TopicAlreadyExistsError):
                del pending[name]
                if name in refusals:
                    made = new[name]["configs"]
                    log.info("Created %s with %s, as Kafka said: %s", name, made, refusals[name])
            else:
                raise _not_created(list(pending), cause)
        if not pending:
            return
    raise _not_created(list(pending), refusals[next(iter(pending))])


def _partition_counts(
    admin: KafkaAdminClient, settings: Kafka, absent: list[Topic]
) -> dict[Topic, int]:
    """For each absent topic. One that must match an existing topic takes that one's."""
    counts = {topic: settings.partitions if topic.partitioned else 1 for topic in absent}
    for group in topics.CO_PARTITIONED:
        if present := [topic.full_name(settings.prefix) for topic in group if topic not in absent]:
            counts |= dict.fromkeys(group, len(admin.describe_topics(present[:1])[0]["partitions"]))
    return counts


def _not_created(names: list[str], cause: str) -> MeshcastError:
    return MeshcastError(
        f"Kafka would not create {listing(names, most=3)}: {cause.rstrip('.')}. {_ADVICE}"
    )
