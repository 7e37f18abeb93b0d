import os
import shlex
import subprocess

import pytest

from meshcast import Workspace
from meshcast.cli import main
from meshcast.stream.kafka.client import topics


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


def test_for_msk_iam_it_leaves_out_what_serverless_forbids(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("MESHCAST_KAFKA_SASL_MECHANISM", "AWS_MSK_IAM")
    assert main(["topics", "-w", str(tmp_path)]) == 0
    script = capsys.readouterr().out
    assert "max.message.bytes=8388608" in script
    assert "transactional-id/CLUSTER_NAME/CLUSTER_UUID/meshcast.*: AlterTransactionalId" in script
    assert not any(word in script for word in ("segment.ms", "min.insync", "kafka-acls"))
