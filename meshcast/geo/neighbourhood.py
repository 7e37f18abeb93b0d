"""The cells and the other sites near each site, from which its features are computed."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.geo.mesh import Mesh, MeshError, ring_offsets
from meshcast.geo.nearest import NO_NEIGHBOUR, nearest

RADIUS_KM = 3.0  # bounds what a site depends on, and so the halo of a region
# Slices of a site's cells. On the JIS mesh they are the square rings of the 7 × 7 block around it.
RINGS = {"own": slice(0, 1), "near": slice(1, 9), "ring": slice(9, 25), "wide": slice(25, 49)}
CELLS_PER_SITE = 49
SITES_PER_SITE = 64  # bounds the work for each site in a dense district
_PRIOR_SITES = 8  # how many of the nearest sites give a new site its usual level


@dataclass(frozen=True)
class Neighbourhoods:
    """The nearby cells and sites of every site.

    Sites and cells are sorted by id, so any subset of them adds up in the same order.
    """

    sites: pd.DataFrame  # the `sites` table, indexed by id
    cells: pd.Index  # the ids of the cells that are near some site
    cells_of_site: Ints  # (site, 49) positions in `cells`, ring by ring; NONE where there is none
    sites_of_site: Ints  # (site, 64) positions in `sites`, nearest first, without the site itself
    site_distances_km: Floats  # (site, 64) to those sites; infinite where the position is NONE

    @property
    def prior_sites(self) -> Ints:
        """(site, 8) positions of the sites from which one without history takes its usual level."""
        return self.sites_of_site[:, :_PRIOR_SITES]

    @classmethod
    def build(
        cls, sites: pd.DataFrame, cells: pd.DataFrame, mesh_level: int | None
    ) -> "Neighbourhoods":
        """Use the JIS grid of `mesh_level` if there is one, else the positions in `cells`."""
        cells = cells.set_index("cell").sort_index()
        sites = with_positions(sites.set_index("site").sort_index(), cells)
        if mesh_level is None:
            ids = cells.index
            cells_of_site = _nearest_cells(sites, cells)
        else:
            ids, cells_of_site = _mesh_cells(sites, mesh_level)
        # Keep only the cells in use, sorted by id, and renumber them.
        used = np.unique(cells_of_site[cells_of_site != NO_NEIGHBOUR])
        used = used[np.argsort(ids[used])]
        new_position = np.full(len(ids) + 1, NO_NEIGHBOUR)  # the extra last entry maps NONE to NONE
        new_position[used] = np.arange(len(used))
        sites_of_site, distances_km = _nearest_sites(sites)
        return cls(sites, ids[used], new_position[cells_of_site], sites_of_site, distances_km)


def with_positions(sites: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Give a site that has only a cell the centre of that cell. `cells` is indexed by id."""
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
    """(site, 49) positions in `cells`, nearest first. A cell that the site names goes in front."""
    positions, _ = nearest(sites, cells, CELLS_PER_SITE, RADIUS_KM)
    named = cells.index.get_indexer(pd.Index(sites["cell"]))
    for row in np.flatnonzero((named != NO_NEIGHBOUR) & (named != positions[:, 0])):
        others = positions[row][positions[row] != named[row]]
        positions[row] = [named[row], *others[: CELLS_PER_SITE - 1]]
    return positions


def _mesh_cells(sites: pd.DataFrame, level: int) -> tuple[pd.Index, Ints]:
    """The codes of the cells around all sites, and (site, 49) positions in those codes."""
    offsets = [offset for distance in range(len(RINGS)) for offset in ring_offsets(distance)]
    position_of: dict[Mesh, int] = {}
    positions = np.full((len(sites), CELLS_PER_SITE), NO_NEIGHBOUR)
    for row, (lat, lon) in enumerate(sites[["lat", "lon"]].to_numpy(float).tolist()):
        with suppress(MeshError):  # a site without a position, or off the grid, has no cells
            own = Mesh.at(lat, lon, level)
            around = (own.shifted(north, east) for north, east in offsets)
            positions[row] = [
                position_of.setdefault(mesh, len(position_of)) if mesh.exists else NO_NEIGHBOUR
                for mesh in around
            ]
    return pd.Index([mesh.code for mesh in position_of], dtype="str"), positions


def _nearest_sites(sites: pd.DataFrame) -> tuple[Ints, Floats]:
    """The positions of the nearest other sites and their distances in km, both (site, 64)."""
    found, km = nearest(sites, sites, SITES_PER_SITE + 1, RADIUS_KM)
    # Two sites may share a position, so a site is not always first in its own list.
    is_itself = found == np.arange(len(sites))[:, None]
    others_first = np.argsort(is_itself, axis=1, kind="stable")
    kept = others_first[:, :SITES_PER_SITE]
    return np.take_along_axis(found, kept, axis=1), np.take_along_axis(km, kept, axis=1)
