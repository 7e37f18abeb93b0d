"""Next-hour restaurant demand from mesh population, weather and POS."""

from typing import TYPE_CHECKING

from meshcast.errors import MeshcastError
from meshcast.version import __version__

if TYPE_CHECKING:
    from meshcast.api import Workspace

__all__ = ["MeshcastError", "Workspace", "__version__"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `meshcast --help` does not wait for pandas and LightGBM.
    if name == "Workspace":
        from meshcast.api import Workspace  # noqa: PLC0415

        return Workspace
    raise AttributeError(f"module 'meshcast' has no attribute {name!r}")
