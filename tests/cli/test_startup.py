"""Light commands do not wait for libraries that they have no use for."""

import subprocess
import sys

import pytest

from meshcast import Workspace

RUN_AND_LIST_MODULES = """
import gc, sys
from meshcast.cli import main
assert main(sys.argv[1:]) == 0 and gc.isenabled()
print(*sys.modules, file=sys.stderr)
"""


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("status", {"sklearn", "geopandas", "xarray", "scipy.spatial", "httpx"}),
        ("token list", {"scipy", "lightgbm", "geopandas", "xarray"}),
    ],
)
def test_slow_libraries_are_left_unloaded(tmp_path, command, unused):
    Workspace.init(tmp_path, timezone="UTC", country="GB")
    arguments = [sys.executable, "-c", RUN_AND_LIST_MODULES, "-w", tmp_path, *command.split()]
    loaded = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr.split()
    assert "pandas" in loaded
    assert not unused.intersection(loaded)
