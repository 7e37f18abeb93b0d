import json

import jsonschema
import pandas as pd
import pytest

from meshcast.sources.failures import Reason
from meshcast.workspace.schema import WEATHER
from tests.sources.harness import Harness, workspace_with
from tests.sources.weather.services import HOUR, MetNorwayService
from tests.support.service import MockService, Response

NOW = pd.Timestamp("2026-03-29 00:20Z")  # Europe's clocks change within the forecast
SITES = [("a", 35.658034, 139.701636), ("next door", 35.6581, 139.7017), ("b", 43.06, 141.35)]


@pytest.fixture
def workspace(tmp_path):
    return workspace_with(tmp_path, SITES, "Europe/Oslo", "NO")


def test_each_position_gets_a_forecast_with_the_rain_of_the_hour_before(workspace):
    with MetNorwayService(NOW) as service:
        source = Harness(
            workspace, NOW, type="met-norway", base_url=service.url, contact="a@b.test"
        )
        assert source.poll().failure is None
    assert [r.headers["User-Agent"].split()[1] for r in service.requests] == ["a@b.test"] * 2
    rows = source.rows(WEATHER)
    assert set(rows["issued"]) == {NOW}
    assert set(zip(rows["lat"], rows["lon"], strict=True)) == {(35.658, 139.7016), (43.06, 141.35)}
    north = rows[rows["lat"] > 40].set_index("time")
    start = NOW.floor("h")
    assert north.loc[start + 2 * HOUR, "temperature"] == 45
    assert north.loc[start + HOUR :, "precipitation"].tolist() == [1, 2, 3, *[2] * 6, *[0] * 6]


def test_it_asks_again_only_after_expiry_and_stores_only_a_new_run(workspace):
    with MetNorwayService(NOW) as service:
        source = Harness(workspace, NOW, type="met-norway", base_url=service.url)
        source.poll()
        assert source.poll("29min").rows == {}
        assert len(service.requests) == 2
        service.now += HOUR / 2
        unchanged = source.poll("1min")
        assert (unchanged.rows, unchanged.failure, len(service.requests)) == ({}, None, 4)
        service.run += HOUR
        assert source.poll("30min").rows == {"weather": 32}
    assert set(source.rows(WEATHER)["issued"]) == {NOW, NOW + HOUR}


def test_the_real_service_is_not_called_without_a_contact(workspace, monkeypatch):
    monkeypatch.delattr("meshcast.sources.http.Http.request")
    failure = Harness(workspace, NOW, type="met-norway").poll().failure
    assert failure.reason == Reason.SETTINGS
    assert "--contact" in failure.remedy


def test_sites_without_a_position_are_told_how_to_get_one(tmp_path):
    with MetNorwayService(NOW) as service:
        source = Harness(workspace_with(tmp_path), NOW, type="met-norway", base_url=service.url)
        assert "import sites" in source.poll().failure.remedy


@pytest.mark.real_data
def test_a_recorded_reply(tmp_path, real_data):
    path = real_data.parent / "specs/met-norway/compact-new-york.recorded.json"
    recorded = json.loads(path.read_text())
    workspace = workspace_with(tmp_path, [("a", 40.7, -74)], "America/New_York", "US")
    with MockService(lambda _: Response(recorded["data"], 200, recorded["headers"])) as service:
        source = Harness(workspace, "2020-07-20 11:44Z", type="met-norway", base_url=service.url)
        assert source.poll().failure is None
    rows = source.rows(WEATHER)
    first = rows.iloc[0]
    assert first["time"] == pd.Timestamp("2020-07-20 11:00Z")
    assert first[["temperature", "humidity", "cloud", "wind"]].tolist() == [26.5, 81.3, 69.5, 3.8]
    assert pd.isna(first["precipitation"])
    assert rows["temperature"].count() == 82
    assert (rows["time"].diff().dropna() == HOUR).all()


@pytest.mark.real_data
def test_the_mock_follows_the_schema(real_data):
    path = real_data.parent / "specs/met-norway/forecast.schema.json"
    schemas = json.loads(path.read_text())
    schema = {**schemas["METJSONForecast"], "components": {"schemas": schemas}}
    with MetNorwayService(NOW) as service:
        jsonschema.validate(service.forecast(35.0), schema)
