import json
import shutil
from types import SimpleNamespace

import pytest

from meshcast.clock import HOUR
from meshcast.models.catalogue import put_in_use
from meshcast.stream.embedded import Embedded
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.schema import KINDS
from meshcast.workspace.store import Store
from tests.city import corner_zone, make_city, with_zones
from tests.sender import messages
from tests.town import SPLIT, ZONE, configured

# Across the night when the clocks go back, and through outages of all three feeds.
FIRST, LAST = SPLIT + 38 * HOUR, SPLIT + 70 * HOUR


@pytest.fixture(scope="session")
def city(town):
    return make_city(town)


@pytest.fixture(scope="session")
def _city_past(city, models, tmp_path_factory):
    settings = {"sensitivity": '"high"', "retrain_days": 0, "deadline_seconds": 10}
    store = city.before(FIRST).store(tmp_path_factory.mktemp("city"), **settings)
    put_in_use(with_zones(store, corner_zone(capacity=14_000)), models["live"])
    return store.folder


@pytest.fixture
def city_past(_city_past, tmp_path):
    return Store(shutil.copytree(_city_past, tmp_path / "city"))


@pytest.fixture(scope="session")
def recording(city, _city_past, tmp_path_factory):
    """The city's messages from FIRST to LAST, and what the embedded runner makes of them."""
    folder = shutil.copytree(_city_past, tmp_path_factory.mktemp("embedded") / "city")
    service, sent = (
        Embedded(configured(folder, deadline_seconds=0)),
        list(messages(city, FIRST, LAST)),
    )
    for _, feed, body in sent:
        service.post(KINDS[feed], body)
    service.step()
    served = service.store.served
    return SimpleNamespace(
        first=FIRST,
        last=LAST,
        messages=sent,
        forecasts=forecast_messages(served.read(FIRST, LAST), ZONE),
        alerts=[json.loads(body) for body in served.alerts(FIRST, -1)],
        served=served,
    )
