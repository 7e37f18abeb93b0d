from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import InvalidConfigurationError, PolicyViolationError

from meshcast.errors import MeshcastError
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.provisioning import check_topic
from meshcast.workspace.settings.kafka import Kafka
from tests.stream.kafka.rig import make_default_topics

# "Configuration properties for MSK Serverless clusters", in Amazon's developer guide.
SERVERLESS_SETTINGS = {
    "cleanup.policy",
    "compression.type",
    "max.message.bytes",
    "message.timestamp.difference.max.ms",
    "message.timestamp.type",
    "retention.bytes",
    "retention.ms",
}


def is_within_8_mib(topic):
    return int(topic["configs"].get("max.message.bytes", 0)) <= 8 * 2**20


def serverless_allows(topic):
    return topic["configs"].keys() <= SERVERLESS_SETTINGS and is_within_8_mib(topic)


def strictest_allows(topic):
    return topic["configs"].keys() == {"cleanup.policy"} and topic["replication_factor"] == -1


def refuse_unless(allows, error, monkeypatch):
    """Put a service's policy in front of the real broker."""
    create = KafkaAdminClient.create_topics

    def create_if_allowed(admin, new, **options):
        allowed = {name: topic for name, topic in new.items() if allows(topic)}
        made = create(admin, allowed, **options)["topics"] if allowed else []
        refusal = {"error_code": error.errno, "error_message": "Not here."}
        return {"topics": made + [{"name": name, **refusal} for name in new if name not in allowed]}

    monkeypatch.setattr(KafkaAdminClient, "create_topics", create_if_allowed)


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("allows", "error", "input_limit", "segment_ms"),
    [
        (lambda _: True, None, 33 * 2**20, 3_600_000),
        (is_within_8_mib, PolicyViolationError, 8 * 2**20, 3_600_000),
        (serverless_allows, InvalidConfigurationError, 8 * 2**20, 604_800_000),
        (strictest_allows, PolicyViolationError, 2**20 + 12, 604_800_000),
    ],
)
def test_topics_get_as_much_as_a_service_allows(
    rig, monkeypatch, allows, error, input_limit, segment_ms
):
    refuse_unless(allows, error or PolicyViolationError, monkeypatch)
    Cluster(rig.broker.address, Kafka(prefix=rig.prefix, partitions=1)).prepare()
    names = f"{rig.prefix}.pos", f"{rig.prefix}.state"
    with closing(KafkaAdminClient(bootstrap_servers=rig.broker.address)) as admin:
        resources = [ConfigResource("topic", name) for name in names]
        pos, state = map(admin.describe_configs(resources, config_filter="all")["topic"].get, names)
    assert int(pos["max.message.bytes"]["value"]) == input_limit
    assert int(state["segment.ms"]["value"]) == segment_ms
    assert state["cleanup.policy"]["value"] == "compact"


@pytest.mark.kafka
def test_a_refusal_of_everything_gives_the_services_reason(rig, monkeypatch):
    refuse_unless(lambda _: False, PolicyViolationError, monkeypatch)
    with pytest.raises(MeshcastError, match=rf"{rig.prefix}\.pos.*Not here\. `meshcast topics`"):
        Cluster(rig.broker.address, Kafka(prefix=rig.prefix)).prepare()


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("topic", "setting", "value"),
    [
        ("state", "cleanup.policy", "delete"),
        ("catalogue", "cleanup.policy", "compact,delete"),
        ("regions", "cleanup.policy", "compact"),
        ("seeds", "max.message.bytes", "1000"),
        ("pos", "min.insync.replicas", "2"),
    ],
)
def test_a_topic_that_cannot_work_is_refused_by_name(rig, topic, setting, value):
    make_default_topics(rig.broker, rig.prefix, partitions=1, **{topic: {setting: value}})
    with pytest.raises(MeshcastError, match=rf"{rig.prefix}\.{topic} has {setting}={value}"):
        Cluster(rig.broker.address, Kafka(prefix=rig.prefix)).prepare()


def test_settings_that_the_acls_hide_are_trusted_and_compacted_inputs_are_warned_of(caplog):
    check_topic(topics.STATE, "meshcast.state", {}, replicas=1)
    check_topic(topics.FORECASTS, "meshcast.forecasts", {"cleanup.policy": "compact"}, replicas=1)
    assert not caplog.records
    check_topic(topics.INPUTS["pos"], "meshcast.pos", {"cleanup.policy": "compact"}, replicas=1)
    assert "meshcast.pos has cleanup.policy=compact" in caplog.text
