import json
import shutil
from types import SimpleNamespace

import pytest

from meshcast.clock import HOUR
from meshcast.models.hourly.registry import put_in_use
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from tests.support.city import corner_zone, make_city, with_zones
from tests.support.sender import messages
from tests.support.town import SPLIT, ZONE, configured

# Across the night when the clocks go back, and through outages of all three feeds.
FIRST, LAST = SPLIT + 38 * HOUR, SPLIT + 70 * HOUR


@pytest.fixture(scope="session")
def city(town):
    return make_city(town)


@pytest.fixture(scope="session")
def _city_past(city, models, tmp_path_factory):
    settings = {"sensitivity": '"high"', "retrain_days": 0, "deadline_seconds": 10}
    workspace = city.before(FIRST).workspace(tmp_path_factory.mktemp("city"), **settings)
    put_in_use(with_zones(workspace, corner_zone(capacity=14_000)), models["live"])
    return workspace.folder


@pytest.fixture
def city_past(_city_past, tmp_path):
    """A fresh copy of a workspace with a model, a zone and the city's history before FIRST."""
    return WorkspaceDir(shutil.copytree(_city_past, tmp_path / "city"))


@pytest.fixture(scope="session")
def embedded_run(city, _city_past, tmp_path_factory):
    """The city's messages from FIRST to LAST, and what the embedded service makes of them."""
    folder = shutil.copytree(_city_past, tmp_path_factory.mktemp("embedded") / "city")
    service = EmbeddedService(configured(folder, deadline_seconds=0))
    sent = list(messages(city, FIRST, LAST))
    for _, feed, body in sent:
        service.post(KINDS[feed], body)
    service.step()
    results = service.workspace.results
    return SimpleNamespace(
        first=FIRST,
        last=LAST,
        messages=sent,
        forecasts=forecast_messages(results.read(FIRST, LAST), ZONE),
        alerts=[json.loads(body) for body in results.alerts(FIRST, -1)],
        results=results,
    )
