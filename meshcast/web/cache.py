"""Values that are computed once for each tick or import, and shared between requests."""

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
    """The web app's cache. Each value is computed again once what it depends on has changed."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        super().__init__()
        self._workspace = workspace

    def per_tick(self, name: str, make: Callable[[], Value]) -> Value:
        """The result of `make`, kept until a tick is published or the places change."""
        return self.get(name, (self._workspace.results.revision, self._places_version()), make)

    @property
    def sites(self) -> pd.DataFrame:
        """The sites table, indexed by id. A site with no `name` has its id there."""

        def read() -> pd.DataFrame:
            sites = self._workspace.history.read(SITES)
            return sites.assign(name=sites["name"].fillna(sites["site"])).set_index("site")

        return self.get("sites", self._places_version(), read)

    @property
    def positions(self) -> pd.DataFrame:
        """The `lat` and `lon` of the sites that have a position, indexed by id."""
        return self.get("positions", self._places_version(), self._workspace.site_positions)

    @property
    def zones(self) -> gpd.GeoDataFrame:
        return self.get("zones", self._places_version(), lambda: read_zones(self._workspace.folder))

    @property
    def shapes(self) -> CellShapes:
        return self.get("shapes", self._places_version(), lambda: cell_shapes(self._workspace))

    def _places_version(self) -> object:
        """Changes whenever the sites, the cells or the zones do."""
        history = self._workspace.history
        sites = history.extent(SITES)
        return places_stamp(self._workspace), sites and sites.rows, history.metadata(MESH_LEVEL)
