"""Makes an import of zones one that can be undone."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import geopandas as gpd
import pandas as pd

from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.logs import import_log
from meshcast.workspace.zone_store import change_zones, read_zones, zones_from, zones_text


@contextmanager
def recording_zones(workspace: WorkspaceDir, label: str) -> Iterator[None]:
    """Record what the block does to the zones as an import."""
    before = zones_text(read_zones(workspace.folder))
    yield
    after = zones_text(read_zones(workspace.folder))
    if after != before:
        with workspace.history.editing() as edit, edit.committing() as connection:
            now = datetime.now(UTC)
            record = import_log.ImportRecord(edit.generation, label, now, zones=(before, after))
            import_log.add(connection, record)


def undo_zones(
    workspace: WorkspaceDir, before: str, after: str, *, dry_run: bool
) -> tuple[int, int]:
    """Returns how many zones go, and how many are restored. One that was changed since stays."""
    old = _features(before)
    now = _features(zones_text(read_zones(workspace.folder)))
    changed = [
        name for name, new in _features(after).items() if old.get(name) != new == now.get(name)
    ]
    restored = [name for name in changed if name in old]

    def undo(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        return pd.concat([zones.drop(changed, errors="ignore"), zones_from(before).loc[restored]])

    if not dry_run:
        change_zones(workspace.folder, undo)
    return len(changed) - len(restored), len(restored)


def _features(geojson: str) -> dict[str, object]:
    return {one["properties"]["name"]: one for one in json.loads(geojson)["features"]}
