import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from deploy.kafka.broker import Broker
from meshcast import Workspace
from meshcast.models.hourly.model import RECIPES
from meshcast.models.hourly.registry import put_in_use
from meshcast.models.hourly.training import train
from meshcast.workspace.directory import WorkspaceDir
from tests.stream.kafka.rig import ProcessCluster
from tests.support.processes import tool
from tests.support.town import SPLIT, make_town

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


# The Kafka tests take longest and run one after another, so they get more of the CPU.
KAFKA_NICENESS = 14
# The lowest priority. meshcast's background jobs cannot go below it, so other tests' work does not
# starve a job that a test is waiting for.
OTHER_NICENESS = 19


def needs(item, marker):
    return item.get_closest_marker(marker) is not None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Shares the tests out among workers, and starts the slow kinds first.

    One worker has all that need a broker. Otherwise a file stays together, so that its module's
    fixtures are built once.
    """
    for item in items:
        group = "kafka" if needs(item, "kafka") else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: (not needs(item, "kafka"), not needs(item, "browser")))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Sets the priority of a worker, which the processes that it starts inherit."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        wanted = KAFKA_NICENESS if needs(item, "kafka") else OTHER_NICENESS
        os.nice(max(0, wanted - os.nice(0)))


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("MESHCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("real data is absent; point MESHCAST_DATA at it")
    return folder


@pytest.fixture
def browser():
    path = shutil.which("chromium-browser") or tool("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    tool("java"), tool("mvn")
    broker = Broker(tmp_path_factory.mktemp("kafka"))
    broker.start()
    yield broker
    broker.stop(kill=True)


@pytest.fixture
def rig(broker, tmp_path):
    with ProcessCluster(broker, tmp_path) as rig:
        yield rig


@pytest.fixture(scope="session")
def town():
    return make_town()


@pytest.fixture(scope="session")
def town_workspace(town, tmp_path_factory):
    """Shared by many tests, so never written to."""
    return town.workspace(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def models(town_workspace):
    return {
        name: train(
            town_workspace, recipe, SPLIT, parameters={"rounds": 30} if name == "paper" else {}
        )
        for name, recipe in RECIPES.items()
    }


@pytest.fixture(params=list(RECIPES))
def model(request, models):
    return models[request.param]


@pytest.fixture(scope="session")
def _past(town, models, tmp_path_factory):
    workspace = town.before(SPLIT).workspace(tmp_path_factory.mktemp("past"), deadline_seconds=0)
    put_in_use(workspace, models["live"])
    return workspace.folder


@pytest.fixture
def past_workspace(_past, tmp_path):
    """The town until just before SPLIT, with a model in use. Each test has its own copy."""
    return WorkspaceDir(shutil.copytree(_past, tmp_path / "past"))


@pytest.fixture
def empty(tmp_path):
    return Workspace.init(tmp_path / "w", timezone="Asia/Tokyo", country="JP")
