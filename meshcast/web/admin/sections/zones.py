"""What the map's editor sends: zones, and the choice of a base map. Errors come back as JSON."""

import tempfile
from pathlib import Path

import msgspec
import shapely
from fastapi import APIRouter, Response

from meshcast.errors import MeshcastError
from meshcast.feeds.zones import read_zone_file
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.workspace.corrections.zones import recording_zones
from meshcast.workspace.settings.editing import set_values, table_at
from meshcast.workspace.zone_store import add_zones, remove_zone

router = APIRouter()

_OPEN_STREET_MAP = {
    "map_tiles": "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
    "map_attribution": "© OpenStreetMap contributors",
}


@router.post("/settings/zones/save")
def save(admin: CurrentAdmin) -> Response:
    """Add a zone, or change the one named `was`. Without `corners` that keeps its outline."""
    zones = admin.viewer.cache.zones
    name = admin.text("name")
    was = admin.text("was")
    if name != was and name in zones.index:
        wording = "There is a zone {} already.", "ゾーン「{}」は登録済みです。"
        raise MeshcastError(admin.locale(*wording, name))
    keeps_outline = was in zones.index and not admin.text("corners")
    feature = {
        "type": "Feature",
        "properties": {"name": name, "capacity": admin.number("capacity")},
        "geometry": (zones.geometry[was] if keeps_outline else _drawn(admin)).__geo_interface__,
    }
    # Through a file, so that a drawn zone passes the same checks as an imported one.
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "zone.geojson"
        path.write_bytes(msgspec.json.encode({"type": "FeatureCollection", "features": [feature]}))
        checked = read_zone_file(path, {})
    with recording_zones(admin.workspace, f"zone {name}"):
        add_zones(admin.workspace.folder, checked)
        if was in zones.index and was not in checked.index:
            remove_zone(admin.workspace.folder, was)
    return Response(status_code=204)


@router.post("/settings/zones/remove")
def remove(admin: CurrentAdmin) -> Response:
    remove_zone(admin.workspace.folder, admin.text("was"))
    return Response(status_code=204)


@router.post("/settings/zones/base-map")
def switch_base_map(admin: CurrentAdmin) -> Response:
    values = _OPEN_STREET_MAP if admin.text("show") else dict.fromkeys(_OPEN_STREET_MAP)
    with admin.editing_settings() as document:
        set_values(table_at(document, "serving"), values)
    return Response(status_code=204)


def _drawn(admin: Admin) -> shapely.Polygon:
    """From `corners`, a JSON list of [longitude, latitude]."""
    try:
        corners = msgspec.json.decode(admin.text("corners"), type=list[tuple[float, float]])
        polygon = shapely.Polygon(corners)
    except (msgspec.DecodeError, ValueError):
        polygon = shapely.Polygon()
    if polygon.is_empty or not polygon.is_valid:
        raise MeshcastError(
            admin.locale(
                "Mark at least three corners on the map, with no sides crossing.",
                "辺が交差しないように、地図上で3つ以上の角を指定してください。",
            )
        )
    return polygon
