import base64
import json
import random
import re
import signal
import time
from contextlib import closing
from itertools import groupby

import pandas as pd
import pytest
from kafka import KafkaAdminClient
from kafka.admin import TransactionState

from meshcast.clock import DAY, HOUR
from meshcast.stream.kafka.client import topics
from meshcast.workspace.schema import POPULATION, POS
from tests.stream.kafka.rig import SMALLEST_LIMIT, make_default_topics, wait_until_sharing
from tests.support.processes import wait_until

pytestmark = pytest.mark.kafka

MALFORMED = [
    ("population", b"{not json", "not valid JSON"),
    ("population", None, "not valid JSON"),
    ("population", b'{"time": "2024-11-02 15:00", "cell": "c11", "population": -4}', "is negative"),
    ("pos", b'{"time": "2091-01-01 00:00", "site": "b", "sales": 1}', "in the future"),
    ("pos", b"\xff\xfe\x00", "not valid JSON"),
    ("weather", b'{"time": "2024-11-02 15:00", "lat": 40.7, "wind": 1}', "no column lon"),
]


def assert_same_as_embedded(rig, embedded_run):
    def played_back(topic):
        # A worker that starts on stale history also ticks on the wall clock until readings come.
        return [message for message in rig.read(topic) if message["issued"] < "2025"]

    wait_until(lambda: len(played_back("forecasts")) >= len(embedded_run.forecasts), 240)
    for topic in ("forecasts", "alerts"):
        found, expected = (
            sorted(messages, key=lambda message: message["id"])
            for messages in (played_back(topic), getattr(embedded_run, topic))
        )
        assert [message["id"] for message in found] == [message["id"] for message in expected]
        assert found == expected
    assert {"surge", "clear", "capacity"} <= {alert["kind"] for alert in embedded_run.alerts}


def freeze_inside_a_transaction(rig, worker):
    """Stop a worker that has written state and not committed. Returns a check of the outcome."""
    transactional_id = re.findall(r"transactional id (\S+\.workers\.\w+)", worker.output())[-1]
    admin = rig.enter_context(closing(KafkaAdminClient(bootstrap_servers=rig.broker.address)))

    def described():
        return admin.describe_transactions([transactional_id])[transactional_id]

    def is_open():
        if transactional_id not in str(admin.list_transactions(state_filters=["Ongoing"])):
            return False
        return f"{rig.prefix}.state" in {at.topic for at in described().topic_partitions}

    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        if is_open():
            worker.process.send_signal(signal.SIGSTOP)
            time.sleep(0.5)  # for a commit that was already on its way
            if is_open():
                return lambda: described().state == TransactionState.COMPLETE_ABORT
            worker.process.send_signal(signal.SIGCONT)
    pytest.fail("the worker was never caught in a transaction")


def test_one_worker_equals_the_embedded_service(rig, embedded_run, city, city_past):
    worker = rig.start(city_past.folder, "--log-format", "json").ready()
    # A whole feed at a time: the population is a day ahead of the POS that belongs with it.
    for feed, codec in (("population", "lz4"), ("weather", "snappy"), ("pos", "zstd")):
        rig.send([m[1:] for m in embedded_run.messages if m[1] == feed], compression_type=codec)
    assert_same_as_embedded(rig, embedded_run)

    period = embedded_run.first, embedded_run.last
    wait_until(lambda: len(city_past.results.read(*period)) == len(embedded_run.forecasts))
    pd.testing.assert_frame_equal(
        city_past.results.zones(*period), embedded_run.results.zones(*period)
    )
    cells = [
        results.cells(embedded_run.last).sort_index()
        for results in (city_past.results, embedded_run.results)
    ]
    pd.testing.assert_frame_equal(*cells)
    newest = worker.client.get("/api/v1/forecasts", params={"site": "b"}).json()["forecasts"]
    assert newest == [message for message in embedded_run.forecasts if message["site"] == "b"][-3:]
    assert (
        len(city_past.history.read(POPULATION))
        == (city.population["time"] <= embedded_run.last).sum()
    )

    worker.process.send_signal(signal.SIGTERM)
    assert worker.process.wait(30) == 0
    assert {json.loads(line)["level"] for line in worker.output().splitlines()} == {"info"}


def test_three_workers_and_a_web_replica_fed_by_replay(
    rig, embedded_run, city, city_past, tmp_path
):
    small = {topic.name: SMALLEST_LIMIT for topic in topics.ALL}  # so that much is in chunks
    make_default_topics(rig.broker, rig.prefix, **small)
    keeper = rig.start(city_past.folder).ready()
    workers = [keeper, *(rig.start(None, "--role", "worker") for _ in range(2))]
    web = rig.start(None, "--role", "web")
    everything = city.workspace(tmp_path / "everything")
    wait_until_sharing(*workers)
    end = embedded_run.last + HOUR / 2
    rig.run("replay", "-w", everything.folder, "--from", embedded_run.first, "--to", end)
    assert_same_as_embedded(rig, embedded_run)

    assert all(worker.metric("forecasts_total") > 0 for worker in workers)
    asked = {"since": (embedded_run.first - DAY).isoformat()}
    wait_until(
        lambda: (
            len(web.client.get("/api/v1/forecasts", params=asked).json()["forecasts"])
            == len(embedded_run.forecasts)
        )
    )
    stored = (
        workspace.history.read(POS, end=embedded_run.last) for workspace in (city_past, everything)
    )
    pd.testing.assert_frame_equal(*stored)


def test_nothing_is_lost_or_doubled_through_crashes_and_disorder(rig, embedded_run, city_past):
    make_default_topics(rig.broker, rig.prefix)
    rng = random.Random(4)
    bad = {}
    rounds = [
        list(some)
        for _, some in groupby(
            embedded_run.messages, lambda m: (m[0] - embedded_run.first) // (4 * HOUR)
        )
    ]

    def send_next():
        messages = []
        for _, feed, body in rounds.pop(0):
            singly = feed == "population" and rng.random() < 0.5
            bodies = [json.dumps(one).encode() for one in json.loads(body)] if singly else [body]
            messages += [(feed, one, None) for one in bodies for _ in range(rng.choice((1, 1, 2)))]
        messages += MALFORMED
        rng.shuffle(messages)
        places = rig.send(message[:2] for message in messages)
        bad.update({at: m for at, m in zip(places, messages, strict=True) if m[2]})

    def send_and_wait_until_busy():
        seen = len(rig.read("forecasts"))
        send_next()
        wait_until(lambda: len(rig.read("forecasts")) > seen)
        time.sleep(rng.random())

    workers = [rig.start(city_past.folder).ready(), rig.start(), rig.start()]
    wait_until_sharing(*workers)
    for victim in (1, 0, 2, 1):
        send_and_wait_until_busy()
        workers[victim].process.kill()
        workers[victim] = rig.start(None if victim else city_past.folder)
    wait_until_sharing(*workers)

    send_next()
    is_aborted = freeze_inside_a_transaction(rig, workers[2])
    wait_until_sharing(*workers[:2])
    send_and_wait_until_busy()
    wait_until(is_aborted)
    workers[2].process.send_signal(signal.SIGCONT)
    wait_until_sharing(*workers)

    send_and_wait_until_busy()
    rig.broker.stop(kill=True)
    rig.broker.start()
    while rounds:
        send_next()
    assert_same_as_embedded(rig, embedded_run)

    assert sum(worker.metric("rebuilds_total") for worker in workers) > 0
    dead_letters = rig.wait_for("dead-letter", len(bad))
    assert sorted((d["topic"], d["partition"], d["offset"]) for d in dead_letters) == sorted(bad)
    for dead in dead_letters:
        _, body, cause = bad[dead["topic"], dead["partition"], dead["offset"]]
        assert cause in dead["cause"]
        assert base64.b64decode(dead["value_base64"]) == (body or b"")
    assert all(worker.ready() for worker in workers)
