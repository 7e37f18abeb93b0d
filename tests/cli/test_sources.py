"""`connect`, `sync` and `serve` with each till, as their owner would run them."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from meshcast.cli import main
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from tests.support.processes import Server, wait_until
from tests.support.service import HANG, MALFORMED, Response
from tests.support.tills import SECRET, VARIABLE, MockSmaregi, MockSquare, MockToast

SETTINGS = Path("meshcast.toml")


@pytest.fixture(autouse=True)
def _workspace(run, monkeypatch):
    monkeypatch.setenv(VARIABLE, SECRET)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    run("init . --timezone America/New_York --country US")


@pytest.fixture
def till():
    with MockSquare() as till:
        yield till


def ago(span):
    return pd.Timestamp.now("America/New_York") - pd.Timedelta(span)


def total():
    return round(WorkspaceDir(Path()).history.read(POS)["sales"].sum(), 2)


@pytest.mark.parametrize("mock", [MockSquare, MockSmaregi, MockToast])
def test_connect_sync_and_serve(run, mock):
    with mock() as till:
        day = ago("2D")
        edited = till.sell(day, ("Tea", 2, 6), ("Cake", 1, 1200))
        run(f"{' '.join(till.connect)} --history-days 9 --poll-seconds 0.3")
        till.faults = [Response(status=429, headers={"Retry-After": "0.1"}), Response(status=502)]
        assert f"Main Street {day:%Y-%m-%d} 1,206.00 1" in " ".join(run("sync").split())

        with Server("serve") as server:
            server.ready()
            till.expire_tokens()
            till.change(edited, ago("0s"), lines=(("Tea", 1, 3),))
            till.sell(ago("0s"), ("Cake", 1, 4321))
            wait_until(lambda: total() == 4324)
            wait_until(lambda: "$4,321" in server.client.get("/site?site=Main Street").text)
            till.sell(ago("3D"), ("Pie", 1, 10))  # uploaded late, under its old time
            run("sync")
            assert total() == 4334

            till.outage = MALFORMED
            wait_until(lambda: server.metric("source_failing_since_timestamp_seconds"))
            assert "failing since" in run("connect --list")
            assert "upgrade meshcast" in " ".join(run("status").split())
            assert server.client.get("/readyz").is_success
            till.outage = None
            wait_until(lambda: server.metric("source_up"))
            shown = server.client.get("/", follow_redirects=True).text
            shown += server.client.get("/metrics").text + server.output() + SETTINGS.read_text()
        assert SECRET not in shown


def test_a_killed_sync_goes_on_where_it_stopped(run, till):
    for days in range(1, 700, 20):
        till.sell(ago(f"{days}D"), ("Tea", 1, 3))
    run(" ".join(till.connect))
    till.page_size = 2
    till.faults = [None] * 5 + [Response(status=429, headers={"Retry-After": "1.1"}), None, HANG]
    command = [sys.executable, "-m", "meshcast", "sync"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: not till.faults)
        process.kill()
        assert "% of the history" in process.stderr.read()
    assert 0 < total() < 105
    till.page_size = 100
    assert "fetched 35 rows" not in run("sync")
    assert total() == 105


def test_connecting_and_removing_leave_the_rest_of_the_settings_alone(run, till):
    before = f"# our shop\n{SETTINGS.read_text()}"
    SETTINGS.write_text(before)
    assert 'is the site "cafe"' in run(f"{' '.join(till.connect)} --name 本店 --site cafe")
    run(" ".join(till.connect))
    assert SETTINGS.read_text().startswith(before)
    assert WorkspaceDir(Path()).settings.sources["本店"].model_dump(exclude_none=True) == {
        "type": "square",
        "token_env": VARIABLE,
        "base_url": till.url,
        "site": ["1=cafe"],
    }
    assert "replaces the earlier square" in run(" ".join(till.connect))
    run("connect --remove 本店")
    assert run("connect --list").startswith("square (square): not fetched yet")
    run("connect --remove square")
    assert SETTINGS.read_text().rstrip() == before.rstrip()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--token-env UNSET_VARIABLE", "UNSET_VARIABLE is not set"),
        (f"--token-env {SECRET}", "must name an environment variable"),
        (f"--base-url http://me:{SECRET}@127.0.0.1", "must not hold a password"),
        ("--name ../x", "--name"),
        ("--location 7", "The locations are 1 (Main Street)"),
        ("--site 7=cafe", "no location 7"),
        ("--history-days -1", "history_days must be"),
    ],
)
def test_a_source_that_does_not_work_is_not_saved(run, till, flags, said):
    before = SETTINGS.read_text()
    error = run(f"{' '.join(till.connect)} {flags}", status=1)
    assert said in error
    assert SECRET not in error
    assert SETTINGS.read_text() == before


def test_a_failing_source_stops_no_other(run, till):
    with MockSquare() as revoked:
        run(f"{' '.join(revoked.connect)} --name old")
        run(" ".join(till.connect))
        revoked.revoke()
        till.sell(ago("1h"), ("Tea", 1, 3))
        error = run("sync", status=1)
    assert "old: failing since" in error
    assert "Get a new token" in error
    assert total() == 3


def test_sync_imports_a_folders_files_when_no_service_runs(run):
    Path("drop").mkdir()
    Path("drop/good.csv").write_text("time,site,sales\n2025-06-01 12:05,cafe,5\n")
    Path("drop/bad.csv").write_text("colour\nred\n")
    for file in Path("drop").iterdir():
        os.utime(file, (0, 0))
    run("connect folder --path drop")
    assert "failed" in run("sync", status=1)
    assert total() == 5


def test_names_and_usage(run):
    assert "meshcast connect TYPE" in run("sync", status=1)
    assert 'no source "x"' in run("sync x", status=1)
    assert 'no source "x"' in run("connect --remove x", status=1)
    with pytest.raises(SystemExit, match="2"):
        main(["connect"])
