"""Answers that are worked out once for each tick or import, and not for each request."""

from collections.abc import Callable

import geopandas as gpd
import pandas as pd

from meshcast.geo.cell_shapes import CellShapes
from meshcast.memo import Memo, Value
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import SITES
from meshcast.workspace.watched import cell_shapes, places_stamp
from meshcast.workspace.zone_store import read_zones


class Cache(Memo):
    def __init__(self, workspace: WorkspaceDir) -> None:
        super().__init__()
        self._workspace = workspace

    def of_tick(self, name: str, make: Callable[[], Value]) -> Value:
        return self.get(name, (self._workspace.results.revision, self._places()), make)

    @property
    def sites(self) -> pd.DataFrame:
        """Indexed by id, with a `name` for each."""

        def read() -> pd.DataFrame:
            sites = self._workspace.history.read(SITES)
            return sites.assign(name=sites["name"].fillna(sites["site"])).set_index("site")

        return self.get("sites", self._places(), read)

    @property
    def positions(self) -> pd.DataFrame:
        """Of the sites that have one."""
        return self.get("positions", self._places(), self._workspace.site_positions)

    @property
    def zones(self) -> gpd.GeoDataFrame:
        return self.get("zones", self._places(), lambda: read_zones(self._workspace.folder))

    @property
    def shapes(self) -> CellShapes:
        return self.get("shapes", self._places(), lambda: cell_shapes(self._workspace))

    def _places(self) -> object:
        history = self._workspace.history
        sites = history.extent(SITES)
        return places_stamp(self._workspace), sites and sites.rows, history.metadata(MESH_LEVEL)
