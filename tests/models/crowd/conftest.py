import shutil

import pytest

from meshcast.models.crowd.registry import learn_crowd
from meshcast.workspace.directory import WorkspaceDir
from tests.support.venue import SPLIT, make_venue


@pytest.fixture(scope="session")
def _venue(tmp_path_factory):
    workspace = make_venue(tmp_path_factory.mktemp("venue"))
    return workspace, learn_crowd(workspace, SPLIT)


@pytest.fixture
def venue(_venue, tmp_path):
    """A copy with the whole history, and a model in use that was trained up to SPLIT."""
    return WorkspaceDir(shutil.copytree(_venue[0].folder, tmp_path / "venue"))


@pytest.fixture
def crowd_model(_venue):
    return _venue[1]
