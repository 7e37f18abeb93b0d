"""The positions and outlines of cells."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meshcast.geo.mesh import Mesh
from meshcast.geo.nearest import nearest

if TYPE_CHECKING:
    import geopandas as gpd

WGS84 = "EPSG:4326"
# Limits on how far a cell off the JIS mesh extends from its position. The upper one just covers a
# 1 km square, whose half diagonal is 707 m.
_MIN_RADIUS_METRES = 50.0
_MAX_RADIUS_METRES = 750.0
_ANY_DISTANCE_KM = 1e5  # further than any two places on Earth


def code_pattern(level: int) -> str:
    """A pattern that matches the JIS codes of a level from 3 to 5, and nothing else."""
    return rf"^[0-9]{{2}}[0-7][0-9][0-7]{{2}}[0-9]{{2}}[1-4]{{{level - 3}}}$"


@dataclass
class _CentreCache:
    """The centres of the JIS cells that have been asked for, indexed by code."""

    centres: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"lat": [], "lon": []}))


@dataclass(frozen=True)
class CellShapes:
    """Where the cells of one workspace are.

    JIS cells are boxes that follow from their codes. Any other cell is given as a point, and covers
    the ground that is nearer to it than to another cell (its Voronoi region), up to a radius.
    """

    listed: pd.DataFrame  # the `cells` table, indexed by id, with `lat` and `lon`
    mesh_level: int | None  # None if the cells are not on the JIS mesh
    _cache: _CentreCache = field(default_factory=_CentreCache)

    def positions(self, ids: pd.Index) -> pd.DataFrame:
        """`lat` and `lon`, indexed by `ids`, all of which must have a position."""
        if self.mesh_level is None:
            return self.listed.loc[ids, ["lat", "lon"]]
        centres = np.array([Mesh.parse(cell).centre for cell in ids]).reshape(-1, 2)
        return pd.DataFrame(centres, ids, ["lat", "lon"])

    def known_positions(self, ids: pd.Index) -> pd.DataFrame:
        """`lat` and `lon` of those `ids` that have a position, and possibly of other cells.

        Centres are cached, since the map asks for the same cells at every step.
        """
        if self.mesh_level is None:
            return self.listed[["lat", "lon"]]
        centres = self._cache.centres
        new_ids = ids.difference(centres.index)
        if len(new_ids):
            codes = new_ids[new_ids.str.fullmatch(code_pattern(self.mesh_level))]
            centres = pd.concat([centres, self.positions(codes)])
            self._cache.centres = centres
        return centres

    def outlines(self, ids: pd.Index) -> gpd.GeoSeries:
        """A polygon for each cell, in WGS 84."""
        import geopandas as gpd  # noqa: PLC0415 - slow to load, and most commands need none
        import shapely  # noqa: PLC0415

        if self.mesh_level is None:
            return self._voronoi_outlines.loc[ids]
        origin = Mesh(self.mesh_level, 0, 0)
        half_height, half_width = np.subtract(origin.shifted(1, 1).centre, origin.centre) / 2
        lat, lon = self.positions(ids).to_numpy().T
        boxes = shapely.box(
            lon - half_width, lat - half_height, lon + half_width, lat + half_height
        )
        return gpd.GeoSeries(boxes, ids, WGS84)

    def overlapping(self, west: float, south: float, east: float, north: float) -> pd.Index:
        """The ids of all cells that overlap a box, and possibly of some that only touch it."""
        if self.mesh_level is None:
            ids: pd.Index = self._voronoi_outlines.cx[west:east, south:north].index
            return ids
        try:
            south_west = Mesh.at(south, west, self.mesh_level)
            north_east = Mesh.at(north, east, self.mesh_level)
        except ValueError:
            return pd.Index([], dtype="str")
        rows = range(south_west.row, north_east.row + 1)
        columns = range(south_west.column, north_east.column + 1)
        codes = [Mesh(self.mesh_level, row, column).code for row in rows for column in columns]
        return pd.Index(codes, dtype="str")

    @cached_property
    def _voronoi_outlines(self) -> gpd.GeoSeries:
        """The outline of every listed cell: a disc around it, cut to its Voronoi region."""
        import geopandas as gpd  # noqa: PLC0415 - as in `outlines`
        import shapely  # noqa: PLC0415

        cells = self.listed
        points = gpd.GeoSeries.from_xy(cells["lon"], cells["lat"], index=cells.index, crs=WGS84)
        if points.empty:
            return points
        projected = points.to_crs(points.estimate_utm_crs())  # in metres
        outlines = projected.buffer(_radius_metres(cells), quad_segs=4)
        distinct, point_of_cell = np.unique(
            projected.get_coordinates(), axis=0, return_inverse=True
        )
        if len(distinct) > 1:
            bounds = shapely.box(*outlines.total_bounds)
            diagram = shapely.voronoi_polygons(
                shapely.multipoints(distinct), extend_to=bounds, ordered=True
            )
            regions = shapely.get_parts(diagram)[point_of_cell]
            outlines = outlines.intersection(gpd.GeoSeries(regions, cells.index, projected.crs))
        return outlines.to_crs(WGS84)


def _radius_metres(cells: pd.DataFrame) -> float:
    """Half the diagonal of the median spacing, so that a square grid's cells come out square."""
    _, distances_km = nearest(cells, cells, 2, _ANY_DISTANCE_KM)
    spacing_metres = np.median(distances_km[:, 1]) * 1000  # column 0 is the cell itself
    return float(np.clip(spacing_metres / np.sqrt(2), _MIN_RADIUS_METRES, _MAX_RADIUS_METRES))
