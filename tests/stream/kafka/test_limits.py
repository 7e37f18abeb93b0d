"""Whole processes on topics that an administrator has made, with small limits."""

import base64
import json

import numpy as np
import pandas as pd
import pytest

from meshcast.geo.mesh import Mesh
from meshcast.stream.kafka.client import topics
from meshcast.workspace.schema import POPULATION, POS
from tests.stream.kafka.rig import SMALLEST_LIMIT, make_default_topics
from tests.support.city import live_square
from tests.support.processes import wait_until
from tests.support.sender import body, messages
from tests.support.town import SPLIT, configured

pytestmark = pytest.mark.kafka


def test_a_national_step_flows_on_default_topics_and_so_does_a_receipt_after_it(rig, tmp_path):
    make_default_topics(rig.broker, rig.prefix)
    workspace = live_square(tmp_path / "w")
    server = rig.start(workspace.folder).ready()
    now = pd.Timestamp.now("UTC").floor("5min")
    corner = Mesh.at(40, 135, 4)
    cells = [corner.shifted(*divmod(n, 700)).code for n in range(500_000)]
    people = np.random.default_rng(0).integers(10, 9000, len(cells))
    step = body(time=now, cell=cells, population=people.tolist())
    assert server.client.post("/api/v1/population", content=step).json()["accepted"] == len(cells)
    receipt = body(time=now, site="a", receipt="1", sales=7)
    assert server.client.post("/api/v1/pos", content=receipt).is_success
    wait_until(lambda: workspace.history.read(POS)["sales"].tolist() == [7])

    def stored():
        return workspace.history.read(POPULATION, now, now + pd.Timedelta(seconds=1))["population"]

    assert (
        wait_until(lambda: len(stored()) == len(cells) + 1)
        and stored().sum() == people.sum() + 1000
    )
    assert server.metric("failures_total") == 0

    lines = {"item": [f"item {n}" for n in range(20_000)], "sales": 1}
    reply = server.client.post(
        "/api/v1/pos", content=body(time=now, site="a", receipt="2", **lines)
    )
    assert reply.is_client_error
    assert f"the topic {rig.prefix}.pos allows" in reply.text


def test_a_stuck_stage_is_not_ready_names_its_topic_and_loses_nothing(rig, town, past_workspace):
    make_default_topics(rig.broker, rig.prefix, **{"dead-letter": SMALLEST_LIMIT})
    server = rig.start(configured(past_workspace.folder, deadline_seconds=5).folder).ready()

    def assert_stuck(stage, topic, at_least):
        wait_until(lambda: f"{rig.prefix}.{topic}" in server.client.get("/readyz").text)
        wait_until(lambda: server.metric("consumer_lag_records", stage=stage) >= at_least)
        failures = server.metric("failures_total")
        while server.metric("failures_total") < failures + 2:
            assert server.client.get("/readyz").status_code == 503
            assert server.metric("consumer_lag_records", stage=stage) > 0

    for topic in (topics.HISTORY, topics.FORECASTS):
        rig.set_limit(topic, 100)
    bad = b"x" * 200_000
    sent = rig.send([*(message[1:] for message in messages(town, SPLIT, SPLIT)), ("pos", bad)])
    assert_stuck("router", "history", len(sent))
    rig.set_limit(topics.HISTORY, topics.DEFAULT_LIMIT_BYTES)
    assert_stuck("worker", "forecasts", 1)
    rig.set_limit(topics.FORECASTS, topics.DEFAULT_LIMIT_BYTES)

    server.ready()
    forecasts = [m["id"] for m in rig.wait_for("forecasts", 21) if m["issued"] == SPLIT.isoformat()]
    assert len(forecasts) == len(set(forecasts)) == 21
    (dead,) = rig.wait_for("dead-letter", 1)
    assert dead["truncated"]
    assert bad.startswith(base64.b64decode(dead["value_base64"]))
    assert len(json.dumps(dead)) > 60_000
