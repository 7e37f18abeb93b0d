import jsonschema
import pandas as pd
import pytest
import yaml

from meshcast.sources.failures import Reason, SourceError
from meshcast.workspace.schema import WEATHER
from tests.sources.harness import Harness, workspace_with
from tests.sources.weather.services import HOUR, OpenMeteoService
from tests.support.service import Response

NOW = pd.Timestamp("2026-06-10 09:20Z")
DAY = 24 * HOUR


@pytest.fixture
def workspace(tmp_path):
    return workspace_with(tmp_path, [("a", 52.5163, 13.3777)], "Europe/Berlin", "DE")


def harness(workspace, service, **options):
    return Harness(workspace, NOW, type="open-meteo", base_url=service.url, **options)


def test_two_years_of_history_join_the_forecast_without_a_gap(workspace):
    with OpenMeteoService(NOW) as service:
        source = harness(workspace, service)
        assert source.poll().failure is None
    rows = source.rows(WEATHER)
    assert rows["time"].iloc[0] == (NOW - 730 * DAY).floor("D")
    assert rows["time"].iloc[-1] > NOW + 15 * DAY
    assert (rows["time"].diff().dropna() == HOUR).all()
    assert (rows["temperature"] == rows["time"].dt.hour).all()  # through four clock changes
    assert rows[["lat", "lon", "wind"]].drop_duplicates().to_numpy().tolist() == [
        [52.5163, 13.3777, 5]
    ]
    assert rows["cloud"].isna().all()
    assert (rows["issued"].notna() == (rows["time"] > NOW)).all()
    assert set(rows["issued"].dropna()) == {NOW}


def test_an_outage_is_made_up_for_and_history_resumes(workspace):
    with OpenMeteoService(NOW) as service:
        source = harness(workspace, service)
        service.faults = [None, None, Response({"hourly": {"time": [1]}})]
        assert source.poll().failure.reason == Reason.BAD_REPLY
        service.now += 3 * DAY
        assert source.poll("3D").failure is None
    starts = [r.query["start_date"] for r in service.requests if "start_date" in r.query]
    assert len(starts) == len(set(starts)) + 1  # only the one that failed is asked for again
    observed = source.rows(WEATHER).query("issued.isna()")["time"]
    assert (observed.diff().dropna() == HOUR).all()
    assert observed.iloc[-1] == (NOW + 3 * DAY).floor("h")


def test_far_days_are_fetched_every_six_hours(workspace):
    with OpenMeteoService(NOW) as service:
        source = harness(workspace, service)
        for later in ("0h", "1h", "5h"):
            source.poll(later)
    asked = [r.query["forecast_hours"] for r in service.requests if r.path == "/v1/forecast"]
    assert asked == ["384", "48", "384"]


def test_a_plan_without_history_still_gives_three_months(workspace, monkeypatch):
    monkeypatch.setenv("KEY", "paid-key")
    with OpenMeteoService(NOW, key="paid-key", has_archive=False) as service:
        source = harness(workspace, service, token_env="KEY")
        outcome = source.poll()
        assert outcome.failure is None
        assert "92 days" in outcome.notes[0]
        assert source.poll("1h").notes == []
    assert source.rows(WEATHER)["time"].iloc[0] == (NOW - 92 * DAY).floor("h")
    assert not any("paid-key" in str(request.query) for request in service.requests)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, []),
        ({"non_commercial": True}, ["https://api.open-meteo.com/v1/forecast"]),
        ({"token_env": "KEY"}, ["https://customer-api.open-meteo.com/v1/forecast"]),
    ],
)
def test_the_free_servers_are_used_only_when_asked_for(workspace, monkeypatch, options, expected):
    asked = []

    def note_without_sending(_http, _method, url, **_options):
        asked.append(url)
        raise SourceError(Reason.UNREACHABLE, "Not sent.")

    monkeypatch.setattr("meshcast.sources.http.Http.request", note_without_sending)
    monkeypatch.setenv("KEY", "paid-key")
    assert Harness(workspace, NOW, type="open-meteo", **options).poll().failure
    assert asked == expected


@pytest.mark.real_data
def test_requests_follow_the_specs(workspace, real_data):
    paths = {}
    for spec in (real_data.parent / "specs/open-meteo").glob("*.yml"):
        paths |= yaml.safe_load(spec.read_text())["paths"]
    with OpenMeteoService(NOW) as service:
        harness(workspace, service).poll()
    assert {request.path for request in service.requests} == set(paths)
    readers = {"array": lambda text: text.split(","), "integer": int, "number": float}
    for request in service.requests:
        parameters = {one["name"]: one for one in paths[request.path]["get"]["parameters"]}
        assert {name for name, one in parameters.items() if one.get("required")} <= {*request.query}
        for name, text in request.query.items():
            schema = parameters[name]["schema"]
            jsonschema.validate(readers.get(schema["type"], str)(text), schema)
