"""Which cells the engine keeps: those near sites, those in zones, and those on the map."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.clock import DAY
from meshcast.geo.area import Area
from meshcast.geo.cell_shapes import CellShapes
from meshcast.geo.mesh import Mesh, MeshError
from meshcast.workspace import zone_store
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import CELLS, POPULATION

MOST_MAPPED_CELLS = 20_000  # of a larger feed, only the cells near sites and zones are watched
MOST_TILES = 50  # a tile has 400 cells of 500 m, so this is the same limit
_TILE_DIGITS = 6  # of a JIS code, which name its 10 km tile
_ZONE_MARGIN_DEGREES = 0.015  # about 1.5 km, so that cells which only touch a zone are kept


class Tiles:
    """The 10 km tiles that a JIS feed covers. Whole tiles, as suppressed cells come and go."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self.codes: frozenset[str] = frozenset()
        extent = workspace.history.extent(POPULATION)
        steps_per_hour = 60 / workspace.settings.population_step_minutes
        self._too_many = False
        if extent is not None:
            cells_per_step = extent.rows / len(extent.hours) / steps_per_hour
            self._too_many = cells_per_step > MOST_MAPPED_CELLS
            if not self._too_many:
                self.add(workspace.history.read(POPULATION, extent.last - DAY)["cell"])

    def add(self, cells: pd.Series) -> bool:
        """Add the tiles of these cells. Returns whether `codes` has changed."""
        if self._too_many:
            return False
        before = self.codes
        found = before | set(cells.cat.categories.str[:_TILE_DIGITS].unique())
        self._too_many = len(found) > MOST_TILES
        self.codes = frozenset() if self._too_many else found
        return self.codes != before


def cell_shapes(workspace: WorkspaceDir) -> CellShapes:
    listed = workspace.history.read(CELLS).astype({"cell": "str"})
    return CellShapes(listed.set_index("cell").sort_index(), workspace.mesh_level(listed))


def watched_area(workspace: WorkspaceDir, tiles: Collection[str]) -> Area:
    """The sites, zones and cells that an engine works on. `tiles` are `Tiles.codes`."""
    shapes = cell_shapes(workspace)
    zones = zone_store.read_zones(workspace.folder)
    margin = np.array([-1, -1, 1, 1]) * _ZONE_MARGIN_DEGREES
    extra_cells = [
        shapes.overlapping(*box + margin) for box in zones.geometry.explode().bounds.to_numpy()
    ]
    mapped = shapes.listed.index
    if shapes.mesh_level is not None:
        mapped = pd.Index([cell for tile in tiles for cell in _cells_of(tile, shapes.mesh_level)])
    if len(mapped) <= MOST_MAPPED_CELLS:
        extra_cells.append(mapped)
    return Area.build(
        workspace.neighbourhoods(), zones, shapes, pd.Index([], dtype="str").append(extra_cells)
    )


def places_stamp(workspace: WorkspaceDir) -> tuple[int, int]:
    """A value that changes with every import, of zones too. Caches compare it."""
    path: Path = workspace.folder / zone_store.FILE
    return workspace.history.revision, path.stat().st_mtime_ns if path.exists() else 0


def _cells_of(tile: str, level: int) -> list[str]:
    try:
        corner = Mesh.parse(tile + "00" + "1" * (level - 3))
    except MeshError:
        return []
    span = range(10 * 2 ** (level - 3))
    return [corner.shifted(north, east).code for north in span for east in span]
