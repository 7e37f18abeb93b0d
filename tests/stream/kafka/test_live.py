"""Whole processes on a real broker: deadlines, config sync, take-over and restore."""

import shutil
import signal
import time
from dataclasses import replace

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import DAY
from meshcast.models.hourly.registry import put_in_use
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION
from meshcast.workspace.tokens import Tokens
from tests.support.city import live_square, with_webhook
from tests.support.processes import wait_until
from tests.support.receiver import Receiver
from tests.support.sender import messages
from tests.support.town import SPLIT, STEP, ZONE, configured, make_town

pytestmark = pytest.mark.kafka


@pytest.mark.parametrize(
    ("sending", "missing"), [(["pos"], {"population"}), ([], {"population", "pos"})]
)
def test_silent_feeds_give_degraded_forecasts_at_the_deadline(
    rig, models, tmp_path, sending, missing
):
    """The step is an hour long here, so that there is a whole one to put a deadline in."""
    lead = pd.Timedelta(seconds=30)
    if (left := pd.Timestamp.now("UTC").ceil("h") - pd.Timestamp.now("UTC")) < 2 * lead:
        time.sleep(left.total_seconds() + 1)
    tick = pd.Timestamp.now("UTC").floor("h").tz_convert(ZONE)
    town = make_town(tick - 9 * DAY, tick)
    town = replace(town, population=town.population[town.population["time"].dt.minute == 0])
    workspace = town.before(tick).workspace(
        tmp_path / "w", retrain_days=0, population_step_minutes=60
    )
    put_in_use(workspace, models["live"])
    deadline = pd.Timestamp.now("UTC") + lead
    configured(workspace.folder, deadline_seconds=(deadline - tick).total_seconds())
    worker = rig.start(workspace.folder).ready()
    ready = pd.Timestamp.now("UTC")
    for _, feed, body in messages(town, tick, tick):
        if feed in sending:
            assert worker.client.post(f"/api/v1/{feed}", content=body).is_success
    forecasts = [message for message in rig.wait_for("forecasts", 21) if message["site"] == "b"]
    assert deadline <= pd.Timestamp.now("UTC") < max(deadline, ready) + pd.Timedelta(seconds=20)
    assert {pd.Timestamp(message["issued"]) for message in forecasts} == {tick}
    assert all(
        set(message["missing"]) == missing and message["forecast"] > 0 for message in forecasts
    )


def test_models_and_tokens_reach_a_worker_with_an_empty_disk(rig, town, past_workspace, models):
    configured(past_workspace.folder, deadline_seconds=5)
    rig.start(past_workspace.folder, "--role", "keeper").ready()
    worker = rig.start().ready()

    def model_at(step):
        time = SPLIT + pd.Timedelta(minutes=step * STEP)
        rig.send(message[1:] for message in messages(town, time, time))
        found = wait_until(
            lambda: [m for m in rig.read("forecasts") if m["issued"] == time.isoformat()]
        )
        return {message["model"] for message in found}

    assert model_at(0) == {past_workspace.models.current}
    newer = put_in_use(past_workspace, replace(models["live"], id="newer")).id
    token, secret = Tokens(past_workspace.folder).add("reader")
    wait_until(lambda: worker.client.get("/metrics").status_code == 401)
    assert model_at(1) == {newer}
    worker.client.headers["Authorization"] = f"Bearer {secret}"
    assert worker.metric("sites") == 7
    Tokens(past_workspace.folder).revoke(token.id)
    wait_until(lambda: worker.client.get("/metrics").status_code == 401)

    mismatched = rig.start(live_square(rig.folder / "mismatched").folder)
    assert mismatched.process.wait(120) == 1
    assert "Give it another kafka.prefix" in mismatched.output()


def test_another_worker_sends_what_a_killed_one_had_not(rig, tmp_path):
    workspace = with_webhook(live_square(tmp_path / "w", gate=900, hall=800, yard=700))
    with Receiver((200, {}, ""), "hang") as receiver:
        rig.env["HOOK"] = receiver.url
        first = rig.start(workspace.folder)
        wait_until(lambda: len(receiver.requests) == 2)
        first.process.send_signal(signal.SIGKILL)
        second = rig.start()
        wait_until(lambda: second.metric("deliveries_total", outcome="delivered") == 2)
        assert second.metric("outbox_letters") == 0
    delivered = [request.json["zone"] for request in receiver.requests if request.reply != "hang"]
    assert sorted(delivered) == ["gate", "hall", "yard"]
    assert len(rig.read("alerts")) == 3


def test_a_restored_backup_catches_up_and_keeps_the_newer_model(rig, town, past_workspace, models):
    keeper = rig.start(past_workspace.folder).ready()
    backup = rig.folder / "backup"
    keeper.process.terminate()
    assert keeper.process.wait(60) == 0
    shutil.copytree(past_workspace.folder, backup)
    keeper = rig.start(past_workspace.folder).ready()
    newer = put_in_use(past_workspace, replace(models["live"], id="newer")).id
    Workspace(past_workspace.folder).import_data("pos", town.pos.head(1).assign(sales=1))
    rig.send(message[1:] for message in messages(town, SPLIT, SPLIT))
    wait_until(
        lambda: (
            "workspace's model" in keeper.output()
            and len(past_workspace.history.read(POPULATION, SPLIT))
        )
    )
    keeper.process.terminate()
    keeper.process.wait(60)

    restored = rig.start(backup).ready()
    workspace = WorkspaceDir(backup)
    wait_until(lambda: len(workspace.history.read(POPULATION, SPLIT)))
    assert workspace.models.current == newer
    assert restored.client.get("/plan").status_code == 200  # it serves the history again
