"""A workspace's zones, kept as one GeoJSON file."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from filelock import FileLock

from meshcast.errors import MeshcastError, listing
from meshcast.geo.cell_shapes import WGS84
from meshcast.workspace.storage.spared import SparedFile

if TYPE_CHECKING:
    import geopandas as gpd

FILE = "zones.geojson"


def zones_file(folder: Path) -> SparedFile[gpd.GeoDataFrame]:
    return SparedFile(folder / FILE, zones_from)


def read_zones(folder: Path) -> gpd.GeoDataFrame:
    """The stored zones, indexed and sorted by name, with `geometry` and `capacity`."""
    zones = zones_file(folder).read_or_spare()
    return zones_from('{"features": []}') if zones is None else zones


def zone_names(folder: Path) -> set[str]:
    """Far quicker than `read_zones` where there are none."""
    zones = zones_file(folder).read_or_spare()
    return set() if zones is None else set(zones.index)


def zones_from(geojson: str) -> gpd.GeoDataFrame:
    import geopandas as gpd  # noqa: PLC0415 - slow to load, and most commands need none

    columns = ["geometry", "name", "capacity"]
    zones = gpd.GeoDataFrame.from_features(json.loads(geojson)["features"], WGS84, columns)
    return zones.astype({"name": "str", "capacity": float}).set_index("name").sort_index()


def zones_text(zones: gpd.GeoDataFrame) -> str:
    return str(zones.sort_index().reset_index().to_json(drop_id=True, ensure_ascii=False))


def add_zones(folder: Path, zones: gpd.GeoDataFrame) -> None:
    """Store zones. Each replaces any stored zone of the same name."""
    change_zones(folder, lambda old: pd.concat([old.drop(zones.index, errors="ignore"), zones]))


def remove_zone(folder: Path, name: str) -> None:
    def without(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        if name not in zones.index:
            raise MeshcastError(
                f"There is no zone {name}; there is {listing(zones.index) or 'none'}."
            )
        return zones.drop(name)

    change_zones(folder, without)


def change_zones(folder: Path, change: Callable[[gpd.GeoDataFrame], gpd.GeoDataFrame]) -> None:
    """Read, change and write the zones under a lock."""
    with FileLock(folder / "zones.lock"):
        zones_file(folder).write(zones_text(change(read_zones(folder))))
