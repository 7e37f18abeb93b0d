"""Where cells lie, and the ground that each one stands for."""

from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshcast.geo.mesh import Mesh
from meshcast.geo.nearest import nearest

WGS84 = "EPSG:4326"
_REACH_METRES = (50.0, 750.0)


def code_pattern(level: int) -> str:
    """Matches the JIS codes of a level from 3 to 5, and nothing else."""
    return rf"^[0-9]{{2}}[0-7][0-9][0-7]{{2}}[0-9]{{2}}[1-4]{{{level - 3}}}$"


@dataclass(frozen=True)
class CellShapes:
    """JIS cells are boxes. Any other cell has the ground nearest to it, as far as its reach."""

    listed: pd.DataFrame  # indexed by id, with lat and lon
    mesh_level: int | None
    _centres: list[pd.DataFrame] = field(
        default_factory=lambda: [pd.DataFrame({"lat": [], "lon": []})]
    )

    def positions(self, ids: pd.Index) -> pd.DataFrame:
        if self.mesh_level is None:
            return self.listed.loc[ids, ["lat", "lon"]]
        centres = np.array([Mesh.parse(cell).centre for cell in ids]).reshape(-1, 2)
        return pd.DataFrame(centres, ids, ["lat", "lon"])

    def known_positions(self, ids: pd.Index) -> pd.DataFrame:
        """Of those ids that have one. Remembered, since a map asks at every step."""
        if self.mesh_level is None:
            return self.listed[["lat", "lon"]]
        known = self._centres[0]
        if len(new := ids.difference(known.index)):
            codes = new[new.str.fullmatch(code_pattern(self.mesh_level))]
            self._centres[0] = known = pd.concat([known, self.positions(codes)])
        return known

    def outlines(self, ids: pd.Index) -> gpd.GeoSeries:
        if self.mesh_level is None:
            return self._territories.loc[ids]
        origin = Mesh(self.mesh_level, 0, 0)
        north, east = np.subtract(origin.shifted(1, 1).centre, origin.centre) / 2
        lat, lon = self.positions(ids).to_numpy().T
        boxes = shapely.box(lon - east, lat - north, lon + east, lat + north)
        return gpd.GeoSeries(boxes, ids, WGS84)

    def within(self, west: float, south: float, east: float, north: float) -> pd.Index:
        """At least every cell that reaches into a box."""
        if self.mesh_level is None:
            return self._territories.cx[west:east, south:north].index  # type: ignore[no-any-return]
        try:
            first, last = (Mesh.at(*at, self.mesh_level) for at in ((south, west), (north, east)))
        except ValueError:
            return pd.Index([], dtype="str")
        rows, columns = range(first.row, last.row + 1), range(first.column, last.column + 1)
        codes = [Mesh(self.mesh_level, row, column).code for row in rows for column in columns]
        return pd.Index(codes, dtype="str")

    @cached_property
    def _territories(self) -> gpd.GeoSeries:
        cells = self.listed
        points = gpd.GeoSeries.from_xy(cells["lon"], cells["lat"], index=cells.index, crs=WGS84)
        if points.empty:
            return points
        flat = points.to_crs(points.estimate_utm_crs())
        # Half a diagonal of the usual spacing, so that the cells of a square grid come out square.
        spacing = np.median(nearest(cells, cells, 2, 1e5)[1][:, 1]) * 1000
        ground = flat.buffer(float(np.clip(spacing / np.sqrt(2), *_REACH_METRES)), quad_segs=4)
        sites, site_of_cell = np.unique(flat.get_coordinates(), axis=0, return_inverse=True)
        if len(sites) > 1:
            frame = shapely.box(*ground.total_bounds)
            regions = shapely.voronoi_polygons(
                shapely.multipoints(sites), extend_to=frame, ordered=True
            )
            nearest_ground = shapely.get_parts(regions)[site_of_cell]
            ground = ground.intersection(gpd.GeoSeries(nearest_ground, cells.index, flat.crs))
        return ground.to_crs(WGS84)
