import threading
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from meshcast.clock import DAY, HOUR
from meshcast.sources.running.delivery import Delivery
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.inputs import InputEncoder
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.keeper.intake import Intake
from meshcast.stream.kafka.router.decoding import BatchDecoder
from meshcast.workspace.schema import POPULATION, POS, WEATHER
from meshcast.workspace.storage.packing import unpack
from meshcast.workspace.watched import watched_area

NOW = pd.Timestamp.now("UTC").floor("h")


@pytest.fixture
def keeper(past_workspace):
    """An intake, with what it has `sent` and how many imports it has `counted` as sent."""
    keeper = SimpleNamespace(sent=[], counted=[])
    regions = Regions(watched_area(past_workspace, ()), 1, region_km=10)
    keeper.snapshot = ClusterSnapshot(
        regions, None, HistoryMetadata(), "id", holds_history=True, may_play_back=False
    )
    gate = SimpleNamespace(holding=nullcontext, count_as_sent=lambda: keeper.counted.append(1))
    limits = SimpleNamespace(name=str, piece_bytes=lambda _: 1000, largest_value=lambda _: 1000)
    encoder = InputEncoder("UTC", limits)
    keeper.intake = Intake(
        past_workspace, gate, None, encoder, keeper.sent.extend, lambda: keeper.snapshot
    )
    return keeper


def poll_of_sale(time):
    sale = {"site": "till", "grain": "receipt", "receipt": "7", "sales": 5, "connector": "square"}
    return POS.conform(pd.DataFrame({"time": [time], "updated": [NOW], **sale}))


def test_a_poll_decodes_to_the_rows_that_were_fetched(keeper, past_workspace):
    forecast = {"time": [NOW + 5 * DAY], "issued": [NOW], "lat": 40.7, "lon": -74.0, "wind": 3}
    tables = {WEATHER: WEATHER.conform(pd.DataFrame(forecast)), POS: poll_of_sale(NOW - 3 * DAY)}
    revision = past_workspace.history.revision
    keeper.intake.deliver(Delivery("square", tables, {"till": NOW}, backfill=False))
    for kind, rows in tables.items():
        bodies = [one.value for one in keeper.sent if one.topic is topics.INPUTS[kind.name]]
        decoded = BatchDecoder(past_workspace).decode(kind, bodies)
        pd.testing.assert_frame_equal(decoded.rows, rows)
    assert decoded.complete_until == {"till": NOW}
    assert past_workspace.history.revision == revision


@pytest.mark.parametrize("age", [30 * DAY, -400 * DAY], ids=["would start playback", "is refused"])
def test_a_poll_that_is_not_safe_on_a_topic_is_imported(keeper, past_workspace, age):
    keeper.snapshot = replace(keeper.snapshot, may_play_back=True)
    keeper.intake.deliver(Delivery("square", {POS: poll_of_sale(NOW - age)}, {}, backfill=False))
    assert not keeper.sent
    assert past_workspace.history.read(POS, NOW - 31 * DAY)["receipt"].tolist() == ["7"]


def test_a_poll_with_a_receipt_too_large_for_its_topic_is_imported(keeper, past_workspace):
    lines = pd.concat([poll_of_sale(NOW).assign(item=f"item {n:02}") for n in range(50)])
    keeper.intake.deliver(Delivery("square", {POS: POS.conform(lines)}, {}, backfill=False))
    assert not keeper.sent
    assert len(past_workspace.history.read(POS, NOW)) == 50


@pytest.mark.parametrize(("age", "is_fresh"), [(HOUR, True), (2 * DAY, False)])
def test_only_fresh_population_goes_to_workers_as_readings(keeper, past_workspace, age, is_fresh):
    path = past_workspace.inbox / "population/step.csv"
    path.write_text(f"time,cell,population\n{(NOW - age).isoformat()},c11,77\n")
    keeper.intake.import_file(POPULATION, path, threading.Event())
    sent = [records.decode(record.value) for record in keeper.sent]
    people = [unpack(one.rows)["population"] for one in sent if isinstance(one, records.Readings)]
    assert np.ravel(people).tolist() == [77] * is_fresh
    assert len(keeper.counted) == is_fresh
    assert past_workspace.history.read(POPULATION, NOW - 3 * DAY)["population"].tolist() == [77]
