import shutil

import pytest

from tests.recovery.served import make_served


@pytest.fixture(scope="session")
def served_original(tmp_path_factory):
    return make_served(tmp_path_factory.mktemp("served") / "w")


@pytest.fixture
def served(served_original, tmp_path):
    """The folder of a workspace with one of everything. Each test has its own copy."""
    return shutil.copytree(served_original, tmp_path / "w")
