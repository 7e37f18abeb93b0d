"""Events in the hourly forecast: learnt, named, never known early, and the same when streamed."""

import shutil

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from meshcast import Workspace
from meshcast.clock import DAY, HOUR
from meshcast.models.hourly.forecaster import public_columns
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.replay.runner import replay
from meshcast.web.app import create_app
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import REASONS
from meshcast.workspace.schema import POS
from tests.support import arena

MATCH = arena.matches().query("start > @arena.SPLIT").iloc[[0]]
NAME, START, END = MATCH.iloc[0][["name", "start", "end"]]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    workspace = arena.make_arena(tmp_path_factory.mktemp("arena") / "workspace")
    put_in_use(workspace, train(workspace, Live, arena.SPLIT))
    return workspace


@pytest.fixture
def workspace(trained, tmp_path):
    return WorkspaceDir(shutil.copytree(trained.folder, tmp_path / "copy"))


def around_the_match(workspace, lead=60):
    model = model_in_use(workspace)
    return walk_forward(workspace, model, START - 4 * HOUR, END + 4 * HOUR, lead_minutes=lead)


def after_the_match(workspace):
    return around_the_match(workspace).set_index(["time", "site"]).loc[END]


def test_the_hour_after_a_match_is_forecast_and_explained(trained):
    rows = after_the_match(trained)
    near = rows.loc["near"]
    assert near["forecast"] - rows.loc["far", "forecast"] == pytest.approx(arena.EXTRA, rel=0.25)
    assert rows["event"].tolist() == ["", NAME]
    assert near["lower"] > near["usual"]
    assert near["surge_probability"] > 0.9
    assert near["event_effect"] == pytest.approx(near["why_calendar"], abs=10)
    rows = around_the_match(trained)
    reasons = rows[list(REASONS)].sum(axis=1)
    np.testing.assert_allclose(reasons, rows["forecast"] - rows["usual"], atol=0.01)


def test_a_change_counts_from_the_minute_that_it_was_issued(workspace):
    before = after_the_match(workspace)
    api = Workspace(workspace.folder)
    issued = END - HOUR
    api.import_data("events", MATCH.assign(status="cancelled", issued=issued + HOUR / 60))
    pd.testing.assert_frame_equal(after_the_match(workspace), before)
    api.import_data("events", MATCH.assign(status="cancelled", issued=issued))
    near = after_the_match(workspace).loc["near"]
    assert (near["event"], near["event_effect"]) == ("", 0)
    assert near["forecast"] < before.loc["near", "forecast"] - arena.EXTRA / 2


def test_training_ignores_events_that_were_issued_later(workspace):
    late = arena.matches().assign(id=lambda rows: "late " + rows["id"], issued=arena.SPLIT + HOUR)
    late = late.assign(start=late["start"] - 30 * DAY, end=late["end"] - 30 * DAY)
    Workspace(workspace.folder).import_data("events", late)
    assert train(workspace, Live, arena.SPLIT).to_files() == model_in_use(workspace).to_files()


def test_replay_equals_backtest_through_a_move(workspace):
    moved = MATCH.assign(start=START + HOUR, end=END + HOUR, issued=START)
    Workspace(workspace.folder).import_data("events", moved)
    ticks = replay(workspace, model_in_use(workspace), START - 4 * HOUR, END + 4 * HOUR)
    streamed = pd.concat([tick.forecasts for tick in ticks]).query("time == issued")
    expected = public_columns(around_the_match(workspace, lead=0))
    pd.testing.assert_frame_equal(public_columns(streamed.reset_index(drop=True)), expected)
    assert expected.loc[expected["event_effect"].idxmax(), "time"] == END + HOUR


def test_a_posted_event_reaches_the_next_tick_its_alert_and_the_page(workspace):
    api = Workspace(workspace.folder)
    api.remove("events", start=arena.SPLIT)
    api.remove("pos", start=START - 2 * HOUR)
    service = EmbeddedService(workspace)
    client = TestClient(create_app(service), base_url="http://localhost")
    sales = arena.sales().set_index("time")

    def play(hour):
        rows = sales.loc[[hour - HOUR]].reset_index()
        service.post(POS, rows.to_json(orient="records", date_format="iso").encode())
        service.step()
        forecasts = client.get("/api/v1/forecasts", params={"site": "near"}).json()
        return forecasts if isinstance(forecasts, list) else forecasts["forecasts"]

    play(START - HOUR)
    assert [row["event"] for row in play(START)] == [None] * 3
    event = {"name": "Derby", "start": START.isoformat(), "end": END.isoformat(), **arena.ARENA}
    assert client.post("/api/v1/events", json=event | {"lat": 95}).status_code == 422
    assert client.post("/api/v1/events", json=event).json()["accepted"] == 1
    assert play(START + HOUR)[1]["event"] == "Derby"
    play(END)
    assert 'Derby\\" adds about' in client.get("/api/v1/alerts").text
    assert "Derby" in client.get("/site", params={"site": "near"}).text
