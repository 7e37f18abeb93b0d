"""The positions for which weather is fetched."""

from typing import NamedTuple

from meshcast.sources.failures import Reason, SourceError
from meshcast.workspace.directory import WorkspaceDir

_DECIMALS = 4  # MET Norway refuses more
_SHARED_DECIMALS = 2  # about 1 km, which is finer than the services' grids
_ADVICE = "Connect a till that knows it, or give lat and lon with `meshcast import sites FILE`."


class Position(NamedTuple):
    """In degrees north and east."""

    lat: float
    lon: float

    @property
    def key(self) -> str:
        """Its name in a cursor."""
        return f"{self.lat},{self.lon}"


_OSLO = Position(59.9139, 10.7522)


def positions_of(workspace: WorkspaceDir) -> list[Position]:
    """One for each site, except that sites in the same square kilometre share theirs."""
    sites = workspace.site_positions().sort_index()
    if sites.empty:
        raise SourceError(Reason.SETTINGS, "No site has a position.", remedy=_ADVICE)
    distinct = sites[~sites.round(_SHARED_DECIMALS).duplicated()].round(_DECIMALS)
    return [Position(lat, lon) for lat, lon in distinct.to_numpy().tolist()]


def trial_position(workspace: WorkspaceDir) -> tuple[Position, str]:
    """Somewhere to try a service with, and a sentence on what will be fetched.

    Having no position yet is no error here, since a till's first sync may bring one.
    """
    placed = len(workspace.site_positions())
    if not placed:
        return _OSLO, f"No site has a position yet, and weather needs one. {_ADVICE}"
    sites = "1 site" if placed == 1 else f"{placed:,} sites"
    return positions_of(workspace)[0], f"Weather will be fetched for {sites}."
