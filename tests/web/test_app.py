import pandas as pd
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.schemas import Forecast
from meshcast.web import app
from meshcast.workspace.schema import POPULATION, POS
from tests.support.sender import messages
from tests.support.town import SPLIT

TIME = "2024-11-01T00:00:00-04:00"


@pytest.fixture
def service(past_workspace):
    return EmbeddedService(past_workspace)


@pytest.fixture
def client(service):
    return TestClient(app.create_app(service), "http://localhost")


def test_readings_in_forecasts_and_metrics_out(town, service, client):
    assert client.get("/healthz").status_code == 200
    assert client.get("/readyz").status_code == 503
    assert client.get("/api/v1/forecasts").json() == {"forecasts": [], "more": False}
    for _, feed, body in messages(town, SPLIT, SPLIT + HOUR * 1.5):
        assert client.post(f"/api/v1/{feed}", content=body).status_code == 200
    service.step()
    assert client.get("/readyz").status_code == 200
    assert len(client.get("/api/v1/forecasts").json()["forecasts"]) == 7 * 3

    found = client.get("/api/v1/forecasts?site=007&since=2024-11-01T13:00+09:00").json()[
        "forecasts"
    ]
    first = Forecast.model_validate(found[0])
    assert first.id == "007|2024-11-01T04:00Z|2024-11-01T04:00Z"
    assert (first.time, first.missing) == (TIME, [])
    assert sum(first.reasons.values()) == pytest.approx(first.forecast - first.usual, abs=1e-3)
    assert client.get("/api/v1/forecasts", params={"site": "' OR 1 --"}).status_code == 404
    assert client.get("/api/v1/forecasts?since=soon").status_code == 422

    families = list(text_string_to_metric_families(client.get("/metrics").text))
    assert all(family.name.startswith("meshcast_") for family in families)
    counts = [s.value for f in families for s in f.samples if s.name == "meshcast_forecasts_total"]
    assert sum(counts) == len(service.workspace.results.read(SPLIT, SPLIT + 9 * HOUR))
    assert "/api/v1/population" in client.get("/openapi.json").json()["paths"]


@pytest.mark.parametrize(
    "message",
    [
        {"time": TIME, "cell": ["c11", "c12"], "population": [1, 2.5]},
        [
            {"time": TIME, "cell": "c11", "population": 1},
            {"time": "2024-11-01 00:00", "cell": "c12", "population": "2.5"},
        ],
        [
            {"time": TIME, "cell": ["c11"], "population": [1], "vendor": {}},
            {"time": TIME, "cell": "c12", "population": 2.5},
        ],
    ],
)
def test_message_shapes(service, client, message):
    for _ in range(2):
        assert client.post("/api/v1/population", json=message).json()["accepted"] == 2
    assert service.workspace.history.read(POPULATION, SPLIT)["population"].tolist() == [1, 2.5]


def test_receipts_add_up_even_when_timed_exactly_on_the_hour(service, client):
    for minute in ("00", "20", "20"):
        client.post(
            "/api/v1/pos", json={"time": f"2024-11-01 12:{minute}", "site": "till", "sales": 5}
        )
    client.post(
        "/api/v1/pos", json={"time": "2024-11-01 12:20", "site": "till", "sales": 1, "receipt": 9}
    )
    assert service.workspace.hourly("sales", SPLIT)["amount"].tolist() == [11]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "not valid JSON"),
        ('{"time": ', "not valid JSON"),
        ("[" * 5000, "not valid JSON"),
        ("[]", "one or more objects"),
        ("7", "must be an object"),
        ("{}", "no column time"),
        ('{"time": "T", "sales": 1}', "no column site"),
        ('{"time": "T", "site": "", "sales": 1}', "column site: an empty value"),
        ('{"time": "T", "site": "b", "sales": NaN}', "not valid JSON"),
        ('{"time": "T", "site": "b", "sales": 1e300}', "too large"),
        ('{"time": "T", "site": "b", "sales": 1' + "0" * 30 + "}", "too large"),
        ('{"time": "T", "site": "b", "sales": true}', "text or a number"),
        ('{"time": "T", "site": ["b", "c"], "sales": [1, "x"]}', 'reading 2, column sales: "x"'),
        ('{"time": "T", "site": ["b", "c"], "sales": [1]}', "different lengths"),
        ('{"time": 1730433600, "site": "b", "sales": 1}', "not a date and time"),
        ('{"time": null, "site": "b", "sales": 1}', "column time: an empty value"),
        ('{"time": "2099-01-01T00:00Z", "site": "b", "sales": 1}', "in the future"),
        ('{"time": "9999-01-01T00:00Z", "site": "b", "sales": 1}', "column time"),
        ('{"time": "0001-01-01T00:00Z", "site": "b", "sales": 1}', "column time"),
    ],
)
def test_a_bad_message_gets_its_cause_and_stores_nothing(service, client, body, cause):
    response = client.post("/api/v1/pos", content=body.replace('"T"', f'"{TIME}"'))
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert service.workspace.history.read(POS, SPLIT).empty


def test_a_site_with_imported_receipts_has_its_posted_rows_read_as_receipts(service, client):
    client.post("/api/v1/pos", json={"time": "2024-10-31 23:00", "site": "b", "sales": 1})
    receipt = pd.DataFrame({"time": ["2024-11-01 12:20"], "site": "kiosk", "sales": 5})
    Workspace(service.workspace.folder).import_data("pos", receipt)
    client.post("/api/v1/pos", json={"time": "2024-11-01 12:00", "site": "kiosk", "sales": 2})
    assert service.workspace.hourly("sales", SPLIT)["amount"].tolist() == [7]
