import json

import pandas as pd
import pytest

from meshcast.workspace.schema import CELLS, POPULATION
from tests.sources.crowds.services import MelbourneService
from tests.sources.harness import Harness, workspace_with

ZONE = "Australia/Melbourne"


def at(clock, day="2026-04-10"):
    return pd.Timestamp(f"{day} {clock}", tz=ZONE)


@pytest.fixture
def harness(tmp_path):
    workspace = workspace_with(tmp_path, timezone=ZONE, country="AU-VIC")
    return lambda service: Harness(workspace, service.now, type="melbourne", base_url=service.url)


def readings(source, cell):
    rows = source.rows(POPULATION).query("cell == @cell")
    times = rows["time"].dt.tz_convert(ZONE).dt.strftime("%H:%M")
    return dict(zip(times, rows["population"], strict=True))


def test_minutes_add_up_to_whole_steps_and_a_late_counter_is_not_zero(harness):
    by_minute = {"09:57": 9, "10:01": 2, "10:09": 3, "10:21": 4, "10:33": 1}
    minutes = [(1, at(clock), people) for clock, people in by_minute.items()]
    minutes += [
        (2, at("10:00"), 10),
        (2, at("10:05"), 20),
        (2, at("10:05"), 20),
        (2, at("10:10"), 7),
    ]
    with MelbourneService(minutes, now=at("10:55")) as service:
        source = harness(service)
        assert "no history" in source.poll().notes[0]
        assert readings(source, "1") == {"10:10": 5, "10:20": 0, "10:30": 4}
        assert readings(source, "2") == {"10:10": 30}
        service.minutes += [(1, at("10:39"), 6), (2, at("10:15"), 8)]
        assert source.poll("15min").failure is None
    assert readings(source, "1")["10:40"] == 7
    assert readings(source, "2") == {"10:10": 30, "10:20": 15}
    assert source.rows(CELLS)["cell"].tolist() == ["1", "2"]


def test_history_is_spread_over_steps_and_skips_the_repeated_hour(harness):
    hours = [(1, "2026-04-05", hour, 60 * hour) for hour in (1, 2, 3)]  # 02:00 came twice
    with MelbourneService(hours=hours, now=at("02:10")) as service:
        source = harness(service)
        assert source.poll().failure is None
        asked = len(service.requests)
        source.poll("5min")
        assert len(service.requests) == asked + 1
    rows = source.rows(POPULATION)
    assert rows["population"].tolist() == [10] * 6 + [30] * 6
    assert rows["time"].iloc[[0, -1]].tolist() == [at(t, "2026-04-05") for t in ("01:10", "04:00")]


@pytest.mark.real_data
def test_recorded_counts_add_up_and_requests_follow_the_spec(harness, real_data):
    folder = real_data.parent / "specs/melbourne"
    counts = pd.read_csv(folder / "per-minute.recorded.csv", parse_dates=["SensingDateTime"])
    sensors = pd.read_csv(folder / "sensor-locations.recorded.csv")
    minutes = counts[["LocationID", "SensingDateTime", "total_of_Directions"]].to_numpy().tolist()
    with MelbourneService(minutes, now=at("11:45", "2023-06-05")) as service:
        service.sensors = (
            sensors[["location_id", "Latitude", "Longitude"]].astype(object).to_numpy()
        )
        source = harness(service)
        assert source.poll().failure is None
    rows = source.rows(POPULATION)
    assert rows["population"].sum() == counts["total_of_Directions"].sum()
    assert rows["time"].nunique() == 18
    assert len(source.rows(CELLS)) == sensors["location_id"].nunique()
    spec = json.loads((folder / "opendatasoft-v2.1.openapi.json").read_text())
    export = spec["paths"]["/catalog/datasets/{dataset_id}/exports/{format}"]["get"]
    shared = spec["components"]["parameters"]
    known = {shared.get(p.get("$ref", "").split("/")[-1], p)["name"] for p in export["parameters"]}
    assert {name for request in service.requests for name in request.query} <= known
