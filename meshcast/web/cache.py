"""Values that are computed once for each tick or import, and shared between requests."""

from collections.abc import Callable
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from meshcast.alerts.planned import planned_hours, planned_stamp
from meshcast.errors import StorageError
from meshcast.geo.cell_shapes import CellShapes
from meshcast.memo import Memo, Value
from meshcast.models.week.store import stored_week, week_cache_key
from meshcast.models.week.week import Week
from meshcast.sources.declaration import Credit
from meshcast.sources.running.health import Health, source_credits, source_health
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, SITES
from meshcast.workspace.watched import cell_shapes, places_stamp
from meshcast.workspace.zone_store import read_zones


@dataclass(frozen=True)
class Contents:
    """What a workspace has to show, which decides the tabs."""

    site_count: int = 0
    only_site: str | None = None  # the site's id, if there is just one
    has_crowds: bool = False
    has_items: bool = False


class Cache(Memo):
    """The web app's cache. Each value is computed again once what it depends on has changed."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        super().__init__()
        self._workspace = workspace

    def per_tick(self, name: str, make: Callable[[], Value], inputs: object = None) -> Value:
        """The result of `make`, kept until a tick is published or the places or `inputs` change."""
        stamp = self._workspace.results.revision, self._places_version(), inputs
        return self.get(name, stamp, make)

    def planned(self, now: pd.Timestamp) -> pd.DataFrame:
        """The `planned_hours`, which the engines' alerts follow too."""
        workspace = self._workspace
        stamp = planned_stamp(workspace, now)
        return self.get("planned", stamp, lambda: planned_hours(workspace, now))

    @property
    def contents(self) -> Contents:
        """Empty if the workspace cannot be read, since the page that says so has tabs too."""
        history = self._workspace.history
        results = self._workspace.results

        def read() -> Contents:
            sites = self.sites.index
            pos = history.extent(POS)
            has_population = len(results.cell_times()) > 0 or history.extent(POPULATION) is not None
            return Contents(
                site_count=len(sites),
                only_site=sites[0] if len(sites) == 1 else None,
                has_crowds=has_population or len(self.zones) > 0,
                has_items=pos is not None and "item" in pos.filled,
            )

        try:
            stamp = results.revision, history.revision, self._places_version()
            return self.get("contents", stamp, read)
        except (StorageError, OSError):
            return Contents()

    @property
    def failing_sources(self) -> list[Health]:
        """Read afresh each time, since a failure changes nothing else in the workspace."""
        return [source for source in source_health(self._workspace) if source.failure]

    @property
    def credits(self) -> list[Credit]:
        """The attributions that the connected sources ask for."""
        return source_credits(self._workspace)

    @property
    def week(self) -> Week | None:
        workspace = self._workspace
        return self.get("week", week_cache_key(workspace), lambda: stored_week(workspace))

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
