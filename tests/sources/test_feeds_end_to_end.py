"""The weather, crowd and folder sources through `connect`, `sync` and `serve`."""

from contextlib import ExitStack

import pandas as pd
import pytest

from meshcast.cli import main
from meshcast.sources.failures import Reason
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import CELLS, POPULATION, POS, WEATHER
from tests.sources.crowds.services import MelbourneService, SeoulService
from tests.sources.harness import Harness, workspace_with
from tests.sources.weather.services import HOUR, MetNorwayService, OpenMeteoService
from tests.support.processes import Server, wait_until
from tests.support.service import DROP, MALFORMED, Response

TYPES = ("met-norway", "open-meteo", "seoul", "melbourne")


def seoul_area(time, people):
    return f"{time.tz_convert('Asia/Seoul'):%Y-%m-%d %H:%M}", people, people, "N"


def minutes(start, people):
    return [(1, time, people) for time in pd.date_range(start, periods=20, freq="min")]


@pytest.fixture
def now():
    return pd.Timestamp.now("UTC").floor("10min")


@pytest.fixture
def services(now, monkeypatch):
    monkeypatch.setenv("SEOUL_KEY", "seoul-key")
    monkeypatch.setattr("meshcast.sources.http.FIRST_RETRY_SECONDS", 0.001)
    mocks = (
        MetNorwayService(now - HOUR),  # so that its replies have expired
        OpenMeteoService(now),
        SeoulService({"POI009": seoul_area(now - HOUR, 4000)}),
        MelbourneService(minutes(now - 1.5 * HOUR, 1)),
    )
    with ExitStack() as stack:
        yield {name: stack.enter_context(mock) for name, mock in zip(TYPES, mocks, strict=True)}


@pytest.mark.parametrize("name", TYPES)
def test_faults_are_retried_or_reported_and_the_next_poll_recovers(tmp_path, services, now, name):
    service = services[name]
    options = {"place": ["POI009"]} if name == "seoul" else {}
    workspace = workspace_with(tmp_path, [("a", 35.66, 139.7)])
    source = Harness(workspace, now, type=name, base_url=service.url, **options)
    for fault, reason in [
        (MALFORMED, Reason.BAD_REPLY),
        (Response({"moved": True}), Reason.BAD_REPLY),
        (Response(status=401), Reason.DENIED),
        (Response(status=503), Reason.UNREACHABLE),
    ]:
        service.outage = fault
        failure = source.poll().failure
        assert (failure.reason, "seoul-key" in failure.problem) == (reason, False)
    assert source.deliveries == []
    service.outage = None
    service.faults = [Response(status=429, headers={"Retry-After": "0.01"}), DROP]
    outcome = source.poll()
    assert outcome.failure is None
    assert outcome.rows.keys() & {"weather", "population"}


def test_connect_sync_and_serve(tmp_path, services, now, capsys):
    folder = workspace_with(tmp_path / "w", [("a", 35.66, 139.7)]).folder
    (drop := tmp_path / "drop").mkdir()
    (drop / "1.csv").write_text(f"time,site,sales\n{(now - 3 * HOUR).floor('h')},a,5\n")
    flags = {name: ["--base-url", service.url] for name, service in services.items()}
    flags["seoul"] += ["--place", "POI009"]
    flags["folder"] = ["--path", str(drop)]
    for name, own in flags.items():
        assert main(["connect", name, *own, "--poll-seconds", "0.5", "-w", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "MET Norway (CC BY" in printed
    assert "import cells" in printed

    assert main(["sync", "-w", str(folder)]) == 0
    workspace = WorkspaceDir(folder)
    history = workspace.history
    assert workspace.settings.delays.population_minutes == 45
    assert history.extent(WEATHER).first < now - 700 * 24 * HOUR
    assert history.read(CELLS)["cell"].tolist() == ["1", "2"]
    assert history.read(POPULATION)["population"].sum() == 4000 + 20
    assert history.read(POS)["sales"].tolist() == [5]

    with Server("serve", "-w", folder) as server:
        server.ready()
        services["met-norway"].run += 20 * 24 * HOUR
        services["open-meteo"].outage = Response(status=401)
        services["seoul"].areas["POI009"] = seoul_area(now - HOUR / 2, 5000)
        services["melbourne"].minutes += minutes(now - HOUR * 7 / 6, 2)
        (drop / "2.csv").write_text(f"time,site,sales\n{(now - 2 * HOUR).floor('h')},a,7\n")
        wait_until(lambda: history.extent(WEATHER).last > now + 19 * 24 * HOUR)
        wait_until(lambda: history.read(POPULATION)["population"].sum() == 9000 + 20 + 40)
        wait_until(lambda: history.read(POS)["sales"].sum() == 12)
        wait_until(lambda: "Open-Meteo (open-meteo) has been failing" in site_page(server))
        assert "Weather data from MET Norway" in site_page(server)
        assert server.client.get("/readyz").is_success
        assert "seoul-key" not in server.output() + (folder / "meshcast.toml").read_text()


def site_page(server):
    return server.client.get("/site?site=a&lang=en").text
