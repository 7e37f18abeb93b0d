"""Which cells and which other sites each site looks at."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.geo.mesh import Mesh, MeshError, ring_offsets
from meshcast.geo.nearest import NONE, nearest

RADIUS_KM = 3.0
RINGS = {"own": slice(0, 1), "near": slice(1, 9), "ring": slice(9, 25), "wide": slice(25, 49)}
CELLS_PER_SITE = 49
SITES_PER_SITE = 64
LENDERS = 8


@dataclass(frozen=True)
class Neighbourhoods:
    """Sites and cells are sorted by id, so any subset of them adds up in the same order."""

    sites: pd.DataFrame  # indexed by id, with lat, lon, seats, parking and opening hours
    cells: pd.Index  # only those that some site looks at
    cells_of_site: Ints  # (site, 49) positions in `cells`, ring by ring; NONE where there is none
    sites_of_site: Ints  # (site, 64) positions in `sites`, nearest first, without the site itself
    site_distances_km: Floats

    @property
    def lenders(self) -> Ints:
        """The sites from which one without a history borrows its usual level."""
        return self.sites_of_site[:, :LENDERS]

    @classmethod
    def build(
        cls, sites: pd.DataFrame, cells: pd.DataFrame, mesh_level: int | None
    ) -> "Neighbourhoods":
        """Use the JIS grid of `mesh_level` if there is one, else the positions in `cells`."""
        cells = cells.set_index("cell").sort_index()
        sites = with_positions(sites.set_index("site").sort_index(), cells)
        if mesh_level is None:
            ids, members = cells.index, _nearest_cells(sites, cells)
        else:
            ids, members = _mesh_cells(sites, mesh_level)
        used = np.unique(members[members != NONE])
        used = used[np.argsort(ids[used])]
        position = np.full(len(ids) + 1, NONE)
        position[used] = np.arange(len(used))
        return cls(sites, ids[used], position[members], *_nearest_sites(sites))


def with_positions(sites: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Place a site that names only its cell at that cell's centre."""
    positions = sites[["lat", "lon"]].to_numpy(float, copy=True)
    for row in np.flatnonzero(sites["lat"].isna() & sites["cell"].notna()):
        cell = sites["cell"].iloc[row]
        if cell in cells.index:
            positions[row] = cells.loc[[cell], ["lat", "lon"]].to_numpy()[0]
        else:
            with suppress(MeshError):
                positions[row] = Mesh.parse(cell).centre
    return sites.assign(lat=positions[:, 0], lon=positions[:, 1])


def _nearest_cells(sites: pd.DataFrame, cells: pd.DataFrame) -> Ints:
    members, _ = nearest(sites, cells, CELLS_PER_SITE, RADIUS_KM)
    named = cells.index.get_indexer(pd.Index(sites["cell"]))
    for row in np.flatnonzero((named != NONE) & (named != members[:, 0])):
        others = members[row][members[row] != named[row]]
        members[row] = [named[row], *others[: CELLS_PER_SITE - 1]]
    return members


def _mesh_cells(sites: pd.DataFrame, level: int) -> tuple[pd.Index, Ints]:
    offsets = [offset for distance in range(len(RINGS)) for offset in ring_offsets(distance)]
    numbers: dict[Mesh, int] = {}
    members = np.full((len(sites), CELLS_PER_SITE), NONE)
    for row, (lat, lon) in enumerate(sites[["lat", "lon"]].to_numpy(float).tolist()):
        with suppress(MeshError):
            own = Mesh.at(lat, lon, level)
            around = (own.shifted(north, east) for north, east in offsets)
            members[row] = [
                numbers.setdefault(mesh, len(numbers)) if mesh.exists else NONE for mesh in around
            ]
    return pd.Index([mesh.code for mesh in numbers], dtype="str"), members


def _nearest_sites(sites: pd.DataFrame) -> tuple[Ints, Floats]:
    found, km = nearest(sites, sites, SITES_PER_SITE + 1, RADIUS_KM)
    # Two sites may share a position, so a site is not always first in its own list.
    others_first = np.argsort(found == np.arange(len(sites))[:, None], axis=1, kind="stable")
    kept = others_first[:, :SITES_PER_SITE]
    return np.take_along_axis(found, kept, axis=1), np.take_along_axis(km, kept, axis=1)
