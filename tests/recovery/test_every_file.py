"""Each file of a served workspace is deleted, emptied and cut short in turn."""

import gc
import re
import shutil
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from meshcast.errors import MeshcastError
from meshcast.recovery.check import check
from meshcast.web.app import create_app
from meshcast.workspace.adjustments import read_adjustments
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import applied_patterns
from meshcast.workspace.settings import settings_from
from meshcast.workspace.tokens import Tokens
from meshcast.workspace.zone_store import read_zones
from tests.recovery.served import history_of, run, sales_file, unpack_format_1

ACCIDENTS = {
    "deleted": Path.unlink,
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2].rstrip()),
}
# Of files that are alike, such as a day of population each, the first stands for all.
FILES = (
    "format.json",
    "meshcast.toml",
    "tokens.json",
    "secrets.json",
    "zones.geojson",
    "adjustments.json",
    "served.db",
    "kafka.json",
    "sources/*.json",
    "history/catalogue.db",
    "history/sites/*.parquet",
    "history/pos/*.parquet",
    "history/population/*.parquet",
    "history/weather/*.parquet",
    "history/undo/*/*",
    "models/hourly/in-use.json",
    "models/hourly/live-*/checksums.json",
    "models/hourly/live-*/model.json",
    "models/hourly/live-*/*.txt",
    "models/hourly/paper-*/*",
    "models/crowd/in-use.json",
    "models/crowd/crowd-*/*",
    "models/daily/in-use.json",
    "models/daily/plan-*/*",
    "models/week/week.parquet",
    "models/retune/applied.json",
    "models/retune/proposal.json",
)
# meshcast makes these again by itself, so their absence is no damage.
RENEWED = (
    "kafka.json",
    "sources/*.json",
    "models/week/week.parquet",
    "models/retune/proposal.json",
)
# These hold nothing of their own.
AUXILIARY = ("*.lock", ".*.spare", ".*.made")
FIRST_LIVE_READING = pd.Timestamp("2026-06-05 10:30", tz="Asia/Tokyo")
NEW_SALE = "2026-06-02 03:00"


def files_of(folder, patterns=("*",)):
    return {path for pattern in patterns for path in folder.rglob(pattern) if path.is_file()}


def small_contents(folder):
    workspace = WorkspaceDir(folder)
    return (
        workspace.settings,
        Tokens(folder).all(),
        read_zones(folder).to_wkt().to_csv(),
        applied_patterns(workspace),
        read_adjustments(workspace),
    )


@pytest.fixture(scope="module")
def before(served_original, tmp_path_factory):
    folder = shutil.copytree(served_original, tmp_path_factory.mktemp("before") / "w")
    return history_of(folder), small_contents(folder), WorkspaceDir(folder).models.lineage()


@pytest.fixture(autouse=True)
def _without_slow_work(monkeypatch):
    """To be quick, no model is fitted for advice on drift, and a text is parsed only once."""
    monkeypatch.setattr("meshcast.models.status.drift_advice", lambda *_: [])
    monkeypatch.setattr("meshcast.workspace.settings.settings_from", cache(settings_from))


@pytest.fixture
def answers(monkeypatch):
    """Makes `serve` tick and clean up once in this process. Collects what strangers are told."""
    statuses = []

    def serve_once(host, _listener):
        service = host._app.state.service
        for work in (service.step, service.workspace.history.compact):
            try:
                work()
            except MeshcastError as error:
                print(error)
        client = TestClient(create_app(service), "http://localhost")
        statuses.append(client.get("/api/v1/forecasts").status_code)
        statuses.append(client.post("/api/v1/pos", json=[]).status_code)

    monkeypatch.setattr("meshcast.cli.commands.serving.serve_app", serve_once)
    monkeypatch.setattr("meshcast.cli.commands.serving.start_logging", lambda *_: None)
    monkeypatch.setattr("meshcast.stream.embedded.service.EmbeddedService.tasks", lambda _: [])
    return statuses


@pytest.fixture
def said(capsys, caplog):
    """Runs a command. Returns its exit status, and all that it printed or logged."""

    def run_command(folder, *arguments):
        capsys.readouterr()
        caplog.clear()
        status = run(folder, *arguments)
        gc.collect(1)  # closes its databases, as the end of a process would
        return status, "".join(capsys.readouterr()) + caplog.text

    return run_command


def test_every_stored_file_is_tried(served):
    tried = {path for pattern in FILES for path in served.glob(pattern)}
    assert files_of(served) - tried - files_of(served, AUXILIARY) == set()


@pytest.mark.parametrize("accident", ACCIDENTS)
@pytest.mark.parametrize("pattern", FILES)
def test_an_accident_is_named_loses_nothing_else_and_opens_nothing(
    served, before, answers, said, pattern, accident
):
    path = min(served.glob(pattern))
    is_readings = path.suffix == ".parquet" and "history" in path.parts
    lost_rows = pd.read_parquet(path) if is_readings else None
    ACCIDENTS[accident](path)
    remains = path.read_bytes() if path.exists() else b""
    is_damage = not (accident == "deleted" and pattern in RENEWED)

    _, status = said(served, "status")
    _, log = said(served, "serve", "--port", "0")
    refused, imported = said(served, "import", "pos", sales_file(served.parent, NEW_SALE))
    found, checked = said(served, "check")
    left, repaired = said(served, "check", "--repair")

    assert set(answers) <= {401, 503}
    assert (found, left) == (int(is_damage), 0), repaired
    if is_damage:
        # Only `check` and `undo` read the files that are kept for an undo.
        quick = [] if "undo" in path.parts else [status, log]
        assert not any("Ready" in message for message in quick)
        for message in (*quick, checked, *([imported] if refused else [])):
            assert path.name in message
            assert "meshcast check --repair" in message
    if remains:
        assert remains in [kept.read_bytes() for kept in files_of(served / "set-aside")]

    history, small, lineage = before
    assert small_contents(served) == small
    assert WorkspaceDir(served).models.lineage() == [
        name for name in lineage if name != path.parent.name
    ]
    found_history = history_of(served)
    assert list(found_history["sites"]["site"]) == list(history["sites"]["site"])
    for kind in ("pos", "population", "weather"):
        rows = found_history[kind]
        if kind == "pos":
            rows = rows[rows["time"] != pd.Timestamp(NEW_SALE, tz="Asia/Tokyo")]
        expected = history[kind]
        if is_readings and kind == path.parent.name:
            first, last = lost_rows["time"].dt.tz_convert("Asia/Tokyo").agg(["min", "max"])
            assert re.search(f"{first:%Y-%m-%d}.*{last:%Y-%m-%d}", repaired), repaired
            expected = expected[~expected["time"].between(first, last)]
        if path.name == "catalogue.db":  # its journal held the live readings
            assert "live readings" in repaired.lower()
            rows = rows[rows["time"] < FIRST_LIVE_READING]
            expected = expected[expected["time"] < FIRST_LIVE_READING]
        assert rows.to_csv(index=False) == expected.to_csv(index=False), kind


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_locks_spares_and_markers_can_all_be_lost(served, before, answers, said, accident):
    for path in files_of(served, AUXILIARY):
        ACCIDENTS[accident](path)
    assert said(served, "serve", "--port", "0")[0] == 0
    assert answers == [401, 401]
    assert check(served).problems == []
    assert small_contents(served) == before[1]
    (served / "tokens.json").unlink()  # its spare copy is back, so a second accident is survived
    assert said(served, "check", "--repair")[0] == 0
    assert small_contents(served) == before[1]


@pytest.mark.parametrize("accident", ACCIDENTS)
@pytest.mark.parametrize("name", ["tokens.json", "tokens.lock", "format.json"])
def test_an_accident_before_the_upgrade_opens_nothing(tmp_path, answers, said, name, accident):
    folder = unpack_format_1(tmp_path / "w")
    ACCIDENTS[accident](folder / name)
    said(folder, "serve", "--port", "0")
    assert said(folder, "check", "--repair")[0] == 0
    assert said(folder, "serve", "--port", "0")[0] == 0
    assert set(answers) <= {401, 503}
    assert answers[-1] == 401
