"""Everything that an engine watches: sites, zones and the cells on the map."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.geo.cell_shapes import CellShapes
from meshcast.geo.nearest import NONE, nearest
from meshcast.geo.neighbourhood import RADIUS_KM, Neighbourhoods
from meshcast.geo.zones import zone_weights

CELLS_AROUND = 9  # with the cell itself


@dataclass(frozen=True)
class Area:
    """An engine publishes its own sites and cells and all its zones. The rest it only looks at."""

    places: Neighbourhoods  # its `cells` are those of `cells`
    own_sites: Bools
    cells: pd.DataFrame  # indexed by id, with `lat`, `lon` and `own`
    cells_of_cell: Ints  # (cell, 9) positions in `cells`
    zones: pd.DataFrame  # indexed by name, with `capacity`, `lat` and `lon`
    cells_of_zone: Ints  # (zone, most cells) positions in `cells`, padded with NONE
    zone_weights: Floats

    @classmethod
    def build(
        cls, places: Neighbourhoods, zones: gpd.GeoDataFrame, shapes: CellShapes, also: pd.Index
    ) -> "Area":
        """`also` names cells to watch besides those near sites and in zones."""
        weights = zone_weights(zones, shapes)
        ids = places.cells.append([pd.Index(weights["cell"]), also]).unique().astype("str")
        ids = ids.sort_values()
        cells = shapes.positions(ids).assign(own=True)
        moved = np.append(ids.get_indexer(places.cells), NONE)
        rank = weights.groupby("zone").cumcount().to_numpy(np.int64)
        slots = zones.index.get_indexer(weights["zone"]), rank
        members = np.full((len(zones), rank.max(initial=0) + 1), NONE)
        members[slots] = ids.get_indexer(pd.Index(weights["cell"]))
        shares = np.zeros(members.shape, np.float32)
        shares[slots] = weights["weight"]
        middle = zones.geometry.representative_point()
        return cls(
            replace(places, cells=ids, cells_of_site=moved[places.cells_of_site]),
            np.ones(len(places.sites), bool),
            cells,
            nearest(cells, cells, CELLS_AROUND, RADIUS_KM)[0],
            pd.DataFrame({"capacity": zones["capacity"], "lat": middle.y, "lon": middle.x}),
            members,
            shares,
        )

    def part(self, sites: Bools, cells: Bools, zones: Bools) -> "Area":
        """The chosen places with their rim: all that their results depend on, in the same order."""
        places = self.places
        near = sites | _among(places.sites_of_site[sites], len(sites))
        # A neighbour in its first days borrows its size from neighbours of its own.
        kept_sites = near | _among(places.lenders[near], len(sites))
        looked_at = places.cells_of_site[near], self.cells_of_cell[cells], self.cells_of_zone[zones]
        kept_cells = cells | np.any([_among(ids, len(cells)) for ids in looked_at], axis=0)
        site_at, cell_at = _renumbered(kept_sites), _renumbered(kept_cells)
        return Area(
            Neighbourhoods(
                places.sites[kept_sites],
                places.cells[kept_cells],
                cell_at[places.cells_of_site[kept_sites]],
                site_at[places.sites_of_site[kept_sites]],
                places.site_distances_km[kept_sites],
            ),
            sites[kept_sites],
            self.cells.assign(own=cells)[kept_cells],
            cell_at[self.cells_of_cell[kept_cells]],
            self.zones[zones],
            cell_at[self.cells_of_zone[zones]],
            self.zone_weights[zones],
        )

    @property
    def is_empty(self) -> bool:
        return not (self.own_sites.any() or self.cells["own"].any() or len(self.zones))


def _among(positions: Ints, count: int) -> Bools:
    found = np.zeros(count + 1, bool)
    found[positions] = True
    return found[:count]


def _renumbered(kept: Bools) -> Ints:
    return np.append(np.where(kept, np.cumsum(kept) - 1, NONE), NONE)
