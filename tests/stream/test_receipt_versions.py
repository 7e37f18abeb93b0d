"""Versions and voids, shuffled and repeated, give what the final versions alone would."""

import json
import shutil
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from meshcast.feeds.importer import Importer
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.kafka.client.inputs import encode_messages
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, POS
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.processes import wait_until
from tests.support.sender import messages
from tests.support.town import SPLIT, STEP, ZONE, configured

STEPS = pd.date_range(SPLIT, periods=6, freq=f"{STEP}min")
LAST = STEPS[-1]
RECEIPTS = 10


@dataclass(frozen=True)
class Till:
    """The messages of a till that keeps editing its receipts."""

    sent: list[bytes]  # every version, shuffled, and some twice
    final: list[bytes]  # one message: of each receipt that was not voided, the newest version


def make_till(seed):
    """Receipts move by minutes, by hours or by days, into and out of the workers' last day."""
    random = np.random.default_rng(seed)
    sent = []
    final = []
    for number in range(RECEIPTS):
        # The site "till" has other receipts by day. Elsewhere one is often alone in its hour.
        site = random.choice(["till", "till", "new"])
        minutes_ago = random.integers(1, random.choice([3, 30, 100]) * 60)
        for version in range(random.integers(1, 5)):
            if random.random() < 0.6:
                reach = random.choice([20, 200, 4000])
                minutes_ago = max(1, abs(minutes_ago + random.integers(-reach, reach)))
            shared = {
                "site": site,
                "receipt": f"r{number}",
                "time": (SPLIT - pd.Timedelta(minutes=minutes_ago)).isoformat(),
                "updated": (SPLIT + pd.Timedelta(milliseconds=version)).isoformat(),
            }
            is_void = random.random() < 0.25
            items = random.choice(["tea", "cake", "soup"], random.integers(1, 4), replace=False)
            lines = [shared | {"item": i, "sales": int(random.integers(5, 90))} for i in items]
            message = json.dumps([shared | {"void": True}] if is_void else lines).encode()
            sent += [message] * random.integers(1, 3)
            if version == 0 and random.random() < 0.2:  # as sent before the till had versions
                plain = [{k: v for k, v in line.items() if k != "updated"} for line in lines]
                sent.append(json.dumps(plain).encode())
        if not is_void:
            final += lines
    random.shuffle(sent)
    return Till(sent, [json.dumps(final).encode()])


def rounds(town, bodies):
    """For each step, the till's messages before it and the town's, which start the playback."""
    shares = [[], *np.array_split(np.array(bodies, object), len(STEPS) - 1)]
    for step, share in zip(STEPS, shares, strict=True):
        yield [(step, "pos", body) for body in share], list(messages(town, step, step))


def outcome(workspace, forecasts):
    """The stored POS, and the last tick's forecasts by their id."""
    last = {m["id"]: m for m in forecasts if m["issued"] == LAST.isoformat()}
    assert {message["site"] for message in last.values()} >= {"till", "new"}
    return workspace.history.read(POS), last


def served_embedded(workspace, town, bodies):
    service = EmbeddedService(workspace)
    for edits, readings in rounds(town, bodies):
        for _, feed, body in [*edits, *readings]:
            service.post(KINDS[feed], body)
        service.step()
    return outcome(workspace, forecast_messages(workspace.results.read(LAST, LAST), ZONE))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found[0], expected[0])
    assert found[1] == expected[1]


@pytest.fixture
def fresh(past_workspace, tmp_path):
    """Makes copies of the town's workspace."""
    return lambda name: WorkspaceDir(shutil.copytree(past_workspace.folder, tmp_path / name))


@pytest.mark.parametrize("seed", range(2))
def test_only_the_final_versions_count(town, fresh, seed):
    till = make_till(seed)
    reference = fresh("final")
    expected = served_embedded(reference, town, till.final)

    embedded = fresh("embedded")
    assert_same(served_embedded(embedded, town, till.sent), expected)
    hours = pd.date_range(end=SPLIT, periods=40, freq="h")
    for site in ("till", "new"):
        shown, right = (w.results.hours_of_site(site, hours) for w in (embedded, reference))
        pd.testing.assert_series_equal(shown["actual"], right["actual"])


@pytest.mark.parametrize("seed", range(8))
def test_only_the_final_versions_count_in_a_cluster(town, fresh, seed):
    till = make_till(seed)
    expected = served_embedded(fresh("final"), town, till.final)
    random = np.random.default_rng(seed)
    cluster = BrokerlessCluster(fresh("kafka"), partitions=1, archives=True)
    for edits, readings in rounds(town, till.sent):
        while edits:  # the keeper lags behind the workers, by a changing amount
            size = random.integers(1, 6)
            cluster.route(edits[:size])
            del edits[:size]
            cluster.run_keeper(random.integers(0, 3))
        cluster.play(readings)
        if random.random() < 0.3:
            cluster.restart()
    assert_same(outcome(cluster.workspace, cluster.forecasts), expected)
    assert len(cluster.backfills) == 1


def test_the_versions_matter(town, fresh):
    """Otherwise the test above could pass with engines that ignore them."""
    with_receipts = served_embedded(fresh("with"), town, make_till(0).final)
    assert with_receipts[1] != served_embedded(fresh("without"), town, [])[1]


@pytest.mark.parametrize("seed", range(2))
def test_a_post_passes_to_the_input_topic_unchanged(past_workspace, fresh, seed):
    """Here one message holds many versions, and so the losers' markers are among its rows."""
    lines = [line for body in dict.fromkeys(make_till(seed).sent) for line in json.loads(body)]
    lines = [line for line in lines if "updated" in line]
    posted = EmbeddedService(past_workspace)
    posted.post(POS, json.dumps(lines).encode())
    batch = Importer(past_workspace).check_message(POS, json.dumps(lines).encode())
    forwarded = EmbeddedService(fresh("forwarded"))
    for body in encode_messages("pos", batch.rows, ZONE):
        forwarded.post(POS, body)
    pd.testing.assert_frame_equal(*(s.workspace.history.read(POS) for s in (posted, forwarded)))


@pytest.mark.kafka
def test_only_the_final_versions_count_on_a_broker(rig, town, fresh):
    till = make_till(1)
    expected = served_embedded(fresh("final"), town, till.final)
    workspace = configured(fresh("kafka").folder, deadline_seconds=10)
    keeper = rig.start(workspace.folder).ready()

    def play(steps):
        rig.send(m[1:] for step in steps for m in messages(town, step, step))
        wait_until(lambda: any(m["issued"] == steps[-1].isoformat() for m in rig.read("forecasts")))

    play(STEPS[:2])
    half = len(till.sent) // 2
    rig.send(("pos", body) for body in till.sent[:half])
    for body in till.sent[half:]:
        assert keeper.client.post("/api/v1/pos", content=body).is_success

    def versions(rows):
        return rows[rows["updated"].notna()].reset_index(drop=True)

    wait_until(lambda: versions(workspace.history.read(POS)).equals(versions(expected[0])))
    play(STEPS[2:])
    wait_until(lambda: len(workspace.history.read(POS)) == len(expected[0]))
    assert_same(outcome(workspace, rig.read("forecasts")), expected)
    assert not rig.read("dead-letter")
