"""The town, spread over several regions, with sites on their edges and a zone across a corner."""

import json
from dataclasses import replace

import pandas as pd

from meshcast import Workspace
from meshcast.feeds.zones import read_zone_file
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.zone_store import add_zones
from tests.support.town import configured

CORNER = (40.75, -73.875)  # of four 10 km tiles


def make_city(town):
    """Two towns with 1.5 km between cells, one around the corner and one 9 km east of it."""

    def moved(table, east, prefix):
        table = table.copy()
        if "lat" in table:
            table["lat"] = (CORNER[0] + (table["lat"] - 40.709) * 3).round(6)
            table["lon"] = (CORNER[1] + (table["lon"] + 73.988) * 3 + east).round(6)
        for name in {"site", "cell"} & set(table):
            table[name] = prefix + table[name]
        return table

    tables = {
        kind: pd.concat([moved(rows, 0, ""), moved(rows, 0.108, "east-")], ignore_index=True)
        for kind, rows in vars(town).items()
    }
    nowhere = town.pos[town.pos["site"] == "b"].assign(site="nowhere")
    tables["pos"] = pd.concat([tables["pos"], nowhere], ignore_index=True)
    return replace(town, **tables)


def box(name, south, west, north, east, **properties):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"name": name, **properties}, "geometry": geometry}


def zone_file(path, *features):
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8"
    )
    return path


def with_zones(workspace, *features):
    add_zones(
        workspace.folder,
        read_zone_file(zone_file(workspace.folder / "drawn.geojson", *features), {}),
    )
    return workspace


def corner_zone(**properties):
    lat, lon = CORNER
    return box("corner", lat - 0.02, lon - 0.03, lat + 0.02, lon + 0.03, **properties)


def live_square(folder, **zones):
    """1,000 people in one cell, before and after now, and zones over it with these capacities."""
    api = Workspace.init(folder, timezone="UTC", country="GB", population_step=5)
    now = pd.Timestamp.now("UTC").floor("5min")
    times = pd.date_range(now - pd.Timedelta(hours=2), periods=30, freq="5min")
    api.import_data(
        "population", pd.DataFrame({"time": times, "cell": "533946113", "population": 1000})
    )
    features = (
        box(name, 35.675, 139.76, 35.69, 139.77, capacity=most) for name, most in zones.items()
    )
    workspace = configured(folder, deadline_seconds=0, retrain_days=0)
    return with_zones(workspace, *features) if zones else workspace


def with_webhook(workspace, name="hook", variable="HOOK"):
    with (workspace.folder / "meshcast.toml").open("a") as file:
        file.write(f'\n[[alerts.channels]]\nname = "{name}"\ntype = "webhook"\n')
        file.write(f'url_env = "{variable}"\nsecret_env = "{variable}"\n')
    return WorkspaceDir(workspace.folder)
