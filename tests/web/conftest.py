import shutil

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from tests.support.city import box, with_zones
from tests.support.sender import messages
from tests.support.town import HOSTILE_NAME, SPLIT


@pytest.fixture(scope="session")
def _served_folder(town, _past, tmp_path_factory):
    folder = shutil.copytree(_past, tmp_path_factory.mktemp("served") / "w")
    Workspace(folder).import_data(
        "sites", pd.DataFrame({"site": ["b", "c"], "name": [HOSTILE_NAME, "Rival"]})
    )
    service = EmbeddedService(
        with_zones(WorkspaceDir(folder), box(HOSTILE_NAME, 40.7, -74, 40.71, -73.98, capacity=100))
    )
    for _, feed, body in messages(town, SPLIT, SPLIT + 12 * HOUR):
        service.post(KINDS[feed], body)
    service.step()
    return folder


@pytest.fixture
def served_workspace(_served_folder, tmp_path):
    """The town at noon, half a day into a playback, with a hostile name on a site and a zone."""
    return WorkspaceDir(shutil.copytree(_served_folder, tmp_path / "served"))
