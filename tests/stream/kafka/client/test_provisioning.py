import os
import shlex
import subprocess
import uuid
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import NewTopic

from meshcast import Workspace
from meshcast.cli import main
from meshcast.errors import MeshcastError
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.provisioning import check_topic
from meshcast.workspace.settings.kafka import Kafka


def cluster_with(broker, topic, config):
    """A cluster under a new prefix, on which an administrator has made one topic."""
    cluster = Cluster(broker.address, Kafka(prefix=f"t{uuid.uuid4().hex[:8]}", partitions=1))
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        admin.create_topics([NewTopic(cluster.name(topic), 1, 1, topic_configs=config)])
        admin.wait_for_topics([cluster.name(topic)], timeout_ms=30_000)
    return cluster


@pytest.mark.kafka
@pytest.mark.parametrize("config", [{}, {"cleanup.policy": "compact,delete"}])
def test_state_that_kafka_would_delete_is_refused_by_name(broker, config):
    cluster = cluster_with(broker, topics.STATE, config)
    with pytest.raises(MeshcastError, match=rf"{cluster.name(topics.STATE)} has cleanup.policy"):
        cluster.prepare()


@pytest.mark.kafka
def test_only_the_topic_with_a_small_limit_is_warned_of(broker, caplog):
    cluster = cluster_with(broker, topics.REGIONS, {})
    cluster.prepare()
    (warning,) = (record.message for record in caplog.records if record.name.startswith("meshcast"))
    assert f"{cluster.name(topics.REGIONS)} has max.message.bytes=1048588" in warning


def test_settings_that_the_acls_hide_are_trusted(caplog):
    check_topic(topics.STATE, "meshcast.state", {})
    assert not caplog.records


@pytest.mark.parametrize("has_workspace", [False, True])
def test_the_script_makes_every_topic_and_keeps_a_username_whole(
    tmp_path, monkeypatch, capsys, has_workspace
):
    if has_workspace:
        Workspace.init(tmp_path / "w", timezone="UTC", country="GB")
    monkeypatch.setenv("MESHCAST_KAFKA_PREFIX", "shop")
    monkeypatch.setenv("MESHCAST_KAFKA_USERNAME", "o'neil; exit 1")
    monkeypatch.setenv("MESHCAST_KAFKA_SECURITY_PROTOCOL", "SASL_SSL")  # with no password
    capsys.readouterr()
    assert main(["topics", "-w", str(tmp_path / "w")]) == 0
    for tool in ("kafka-topics.sh", "kafka-acls.sh"):
        (tmp_path / tool).write_text('#!/bin/sh\nprintf \'"%s" \' "$@"; echo\n')
        (tmp_path / tool).chmod(0o755)
    done = subprocess.run(
        ["sh", "-s", "--", "--bootstrap-server", "here:1"],
        input=capsys.readouterr().out,
        env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        check=True,
    )
    calls = [shlex.split(line) for line in done.stdout.splitlines()]
    assert all(call[:2] == ["--bootstrap-server", "here:1"] for call in calls)
    created = {call[call.index("--topic") + 1]: call for call in calls if "--create" in call}
    assert list(created) == [f"shop.{topic.name}" for topic in topics.ALL]
    assert {"cleanup.policy=compact", "12", "min.insync.replicas=2"} <= set(created["shop.state"])
    assert sum("User:o'neil; exit 1" in call for call in calls) == 3
