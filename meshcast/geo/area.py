"""The sites, cells and zones that one engine covers, and how to cut out a region with its halo."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.geo.cell_shapes import CellShapes
from meshcast.geo.ids import arrow_ids, positions_among
from meshcast.geo.nearest import NO_NEIGHBOUR, nearest
from meshcast.geo.neighbourhood import RADIUS_KM, Neighbourhoods
from meshcast.geo.zones import zone_weights

if TYPE_CHECKING:
    import geopandas as gpd

_CELLS_AROUND = 9  # a cell and its eight neighbours


@dataclass(frozen=True)
class Area:
    """The places that an engine holds.

    It publishes results for its own sites, its own cells and all its zones. The other sites and
    cells are its halo: they are inputs to those results, and another engine publishes theirs.
    """

    neighbourhoods: Neighbourhoods  # `places.cells` equals the index of `cells`
    own_sites: Bools  # (site,)
    cells: pd.DataFrame  # indexed by id, with `lat`, `lon` and `own`
    cells_of_cell: Ints  # (cell, 9) positions in `cells`, nearest first, padded with NONE
    zones: pd.DataFrame  # indexed by name, with `capacity`, `lat` and `lon`
    cells_of_zone: Ints  # (zone, most cells in a zone) positions in `cells`, padded with NONE
    zone_weights: Floats  # shaped like `cells_of_zone`: the share of each cell that is in the zone

    @classmethod
    def build(
        cls, places: Neighbourhoods, zones: gpd.GeoDataFrame, shapes: CellShapes, also: pd.Index
    ) -> Area:
        """An area that owns every place. `also` adds cells to those near sites and in zones."""
        weights = zone_weights(zones, shapes)
        ids = places.cells.append([pd.Index(weights["cell"]), also]).unique().astype("str")
        ids = ids.sort_values()
        cells = shapes.positions(ids).assign(own=True)
        near_sites = positions_among(arrow_ids(ids), arrow_ids(places.cells))
        new_position = np.append(near_sites, NO_NEIGHBOUR)  # NONE maps to NONE
        cells_of_cell, _ = nearest(cells, cells, _CELLS_AROUND, RADIUS_KM)
        cells_of_zone, shares = _padded_by_zone(weights, zones.index, ids)
        points = zones.geometry.representative_point()
        return cls(
            neighbourhoods=replace(
                places, cells=ids, cells_of_site=new_position[places.cells_of_site]
            ),
            own_sites=np.ones(len(places.sites), bool),
            cells=cells,
            cells_of_cell=cells_of_cell.astype(np.int32),
            zones=pd.DataFrame({"capacity": zones["capacity"], "lat": points.y, "lon": points.x}),
            cells_of_zone=cells_of_zone,
            zone_weights=shares,
        )

    def with_halo(self, sites: Bools, cells: Bools, zones: Bools) -> Area:
        """The area that owns the flagged places, with a halo of all that their results depend on.

        Places keep their order, so sums over them equal those of the whole area to the last bit.
        """
        places = self.neighbourhoods
        near_sites = sites | _mask_of(places.sites_of_site[sites], len(sites))
        # A neighbour with little history takes its usual level from neighbours of its own.
        kept_sites = near_sites | _mask_of(places.prior_sites[near_sites], len(sites))
        kept_cells = (
            cells
            | _mask_of(places.cells_of_site[near_sites], len(cells))
            | _mask_of(self.cells_of_cell[cells], len(cells))
            | _mask_of(self.cells_of_zone[zones], len(cells))
            | _mask_of(self.cells_around_zone[zones], len(cells))
        )
        site_position = _new_positions(kept_sites)
        cell_position = _new_positions(kept_cells)
        return Area(
            neighbourhoods=Neighbourhoods(
                sites=places.sites[kept_sites],
                cells=places.cells[kept_cells],
                cells_of_site=cell_position[places.cells_of_site[kept_sites]],
                sites_of_site=site_position[places.sites_of_site[kept_sites]],
                site_distances_km=places.site_distances_km[kept_sites],
            ),
            own_sites=sites[kept_sites],
            cells=self.cells.assign(own=cells)[kept_cells],
            cells_of_cell=cell_position[self.cells_of_cell[kept_cells]].astype(np.int32),
            zones=self.zones[zones],
            cells_of_zone=cell_position[self.cells_of_zone[zones]],
            zone_weights=self.zone_weights[zones],
        )

    @cached_property
    def cells_around_zone(self) -> Ints:
        """(zone, most cells) positions of the cells next to each zone's own, padded with NONE."""
        around = []
        for members in self.cells_of_zone:
            inside = members[members != NO_NEIGHBOUR]
            around.append(np.setdiff1d(self.cells_of_cell[inside], [*inside, NO_NEIGHBOUR]))
        positions = np.full((len(around), max(map(len, around), default=0)), NO_NEIGHBOUR)
        for row, cells in zip(positions, around, strict=True):
            row[: len(cells)] = cells
        return positions

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to publish."""
        return not (self.own_sites.any() or self.cells["own"].any() or len(self.zones))


def _padded_by_zone(weights: pd.DataFrame, zones: pd.Index, cells: pd.Index) -> tuple[Ints, Floats]:
    """Turn rows of `zone, cell, weight` into arrays of cell positions and weights, a row a zone."""
    rows = zones.get_indexer(pd.Index(weights["zone"]))
    columns = weights.groupby("zone").cumcount().to_numpy(np.int64)
    positions = np.full((len(zones), columns.max(initial=0) + 1), NO_NEIGHBOUR)
    positions[rows, columns] = positions_among(arrow_ids(cells), arrow_ids(weights["cell"]))
    shares = np.zeros(positions.shape, np.float32)
    shares[rows, columns] = weights["weight"]
    return positions, shares


def _mask_of(positions: Ints, count: int) -> Bools:
    """A mask of length `count` that is set at the positions. NONE is ignored."""
    mask = np.zeros(count + 1, bool)  # NONE, which is -1, sets the extra last entry
    mask[positions] = True
    return mask[:count]


def _new_positions(kept: Bools) -> Ints:
    """Maps each old position to its position among the kept ones. Others, and NONE, map to NONE."""
    return np.append(np.where(kept, np.cumsum(kept) - 1, NO_NEIGHBOUR), NO_NEIGHBOUR)
