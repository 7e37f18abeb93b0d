"""Zones from their file to their crowd: reading, weighting onto cells, and the commands."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.cli import main
from meshcast.clock import DAY
from meshcast.feeds.zones import read_zone_file
from meshcast.geo.cell_shapes import CellShapes
from meshcast.geo.zones import zone_weights
from meshcast.models.crowd.history import walk_crowds
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.watched import watched_area
from tests.support.city import box, with_zones, zone_file

WEST, EAST = "533946113", "533946114"  # two adjacent 500 m cells
# The edges and the width of the western cell, in degrees.
SOUTH = 35.675 + 1 / 240
NORTH = 35.675 + 2 / 240
LEFT = 139.7625
WIDTH = 1 / 160
PLAZA = box("広場", SOUTH, LEFT, NORTH, LEFT + 1.5 * WIDTH, capacity=5000)  # a cell and a half
NOW = pd.Timestamp("2024-06-20 12:00", tz="Asia/Tokyo")


def weights(path, shapes):
    return zone_weights(read_zone_file(path, {}), shapes).set_index("cell")["weight"].to_dict()


def test_cells_count_by_the_share_of_their_area(tmp_path):
    path = zone_file(tmp_path / "z.geojson", PLAZA)
    assert weights(path, CellShapes(pd.DataFrame(), 4)) == pytest.approx(
        {WEST: 1, EAST: 0.5}, abs=1e-4
    )
    north, east = np.divmod(np.arange(16), 4)
    listed = pd.DataFrame({"lat": SOUTH + (north - 0.5) / 240, "lon": LEFT + (east - 0.5) * WIDTH})
    found = weights(path, CellShapes(listed.set_axis(list("abcdefghijklmnop")), None))
    assert {cell: round(w, 1) for cell, w in found.items() if w > 0.01} == {"f": 1, "g": 0.5}


@pytest.mark.parametrize("name", ["z.gpkg", "z.shp", "cp932.shp", "z.zip", "z.json"])
def test_every_form_gives_the_same_zone(tmp_path, name):
    zones = gpd.read_file(zone_file(tmp_path / "clean.geojson", PLAZA)).to_crs("EPSG:6677")
    if name == "z.json":
        feature = PLAZA | {"properties": {"Name": " 広場", "収容人数": "５，０００人"}}
        (tmp_path / name).write_text(json.dumps(feature), encoding="utf-8-sig")
    elif name == "cp932.shp":
        zones.to_file(tmp_path / name, encoding="cp932")
        (tmp_path / "cp932.cpg").unlink()
    else:
        zones.to_file(tmp_path / name.replace("zip", "shp"))
    if name == "z.zip":
        parts = list(tmp_path.glob("z.*"))
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    assert read_zone_file(tmp_path / name, {})["capacity"].to_dict() == {"広場": 5000}
    assert weights(tmp_path / name, CellShapes(pd.DataFrame(), 4)) == pytest.approx(
        {WEST: 1, EAST: 0.5}, abs=1e-3
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_geojson_as_an_editor_saved_it(tmp_path, encoding):
    feature = box("広場", 35, 139, 35.1, 139.1, capacity="５,０００人")
    path = tmp_path / "z.geojson"
    path.write_text(json.dumps(feature, ensure_ascii=False), encoding)
    assert read_zone_file(path, {})["capacity"].to_dict() == {"広場": 5000}


@pytest.mark.parametrize(
    ("feature", "cause"),
    [
        (PLAZA | {"properties": {"label": "x"}}, "no property name; it has label"),
        (
            PLAZA | {"geometry": {"type": "Point", "coordinates": [139, 35]}},
            "feature 1 is not a polygon",
        ),
        (box("swapped", 139.7, 35.6, 139.8, 35.7), "longitude first"),
        (box("x", 35, 139, 35.1, 139.1, capacity="many"), 'feature 1, column capacity: "many"'),
        (box("x", 35, 139, 35.1, 139.1, capacity="1.000"), "not a number of people"),
        (box("x", 30, 130, 40, 140), "covers over"),
        ("nonsense", "z.geojson"),
    ],
)
def test_bad_zones_are_refused_with_the_cause(tmp_path, feature, cause):
    with pytest.raises(MeshcastError, match=cause):
        read_zone_file(zone_file(tmp_path / "z.geojson", feature), {})


def crowd_now(empty, tmp_path, **readings):
    """The plaza's crowd after nine steady days and the given readings of its cells."""
    times = pd.date_range(NOW - 9 * DAY, NOW - pd.Timedelta(hours=2), freq="10min")
    past = [
        pd.DataFrame({"time": times, "cell": cell, "population": n})
        for cell, n in ((WEST, 1000), (EAST, 400))
    ]
    now = [(NOW, {"west": WEST, "east": EAST}[side], n) for side, n in readings.items()]
    empty.import_data("population", pd.concat([*past, pd.DataFrame(now, columns=past[0].columns)]))
    workspace = with_zones(WorkspaceDir(tmp_path / "w"), PLAZA)
    minute = workspace.clock.minute(NOW)
    _, state, _ = next(
        walk_crowds(workspace, watched_area(workspace, ()), range(minute, minute + 1, 10))
    )
    return {name: float(values[0, 0]) for name, values in vars(state.zones()).items()}


def test_a_cell_without_a_reading_is_not_counted_as_empty(empty, tmp_path):
    crowd = crowd_now(empty, tmp_path, west=3000)
    assert (crowd["people"], crowd["usual"]) == pytest.approx((3200, 1200), rel=1e-3)
    assert crowd["coverage"] == pytest.approx(5 / 6, abs=0.01)
    assert crowd["usual"] < crowd["forecast"] < crowd["people"]


def test_a_zone_with_too_few_readings_is_unknown(empty, tmp_path):
    assert np.isnan(crowd_now(empty, tmp_path, east=400)["people"])


def test_zones_are_imported_exported_and_removed_by_commands(empty, tmp_path, capsys):
    crowd_now(empty, tmp_path, west=3000, east=800)
    folder = ["-w", str(tmp_path / "w")]
    out = tmp_path / "out.geojson"
    path = zone_file(tmp_path / "z.geojson", box("=gate", SOUTH, LEFT, NORTH, LEFT + WIDTH))
    assert main(["import", "zones", str(path), *folder]) == 0
    assert main(["export", "zones", "--out", str(out), *folder]) == 0
    assert gpd.read_file(out).set_index("name")["people"].round(-1).to_dict() == {
        "=gate": 3000,
        "広場": 3400,
    }
    assert main(["export", "cells", "--out", str(out), *folder]) == 0
    assert gpd.read_file(out).set_index("cell")["people"].to_dict() == {WEST: 3000, EAST: 800}
    assert main(["crowd", "--from", "2024-06-19", "--out", str(tmp_path / "c.csv"), *folder]) == 0
    assert pd.read_csv(tmp_path / "c.csv").query("alert == 'rise'")["zone"].tolist() == [
        "'=gate",
        "広場",
    ]
    assert main(["zones", "--remove", "=gate", *folder]) == 0
    assert main(["zones", "--remove", "=gate", *folder]) == 1
    assert "There is no zone =gate; there is 広場." in capsys.readouterr().err


def test_cells_without_positions_are_named_as_the_cause(empty, tmp_path, capsys):
    times = pd.date_range(NOW - 2 * DAY, NOW, freq="10min")
    empty.import_data("population", pd.DataFrame({"time": times, "cell": "gate", "population": 5}))
    folder = ["-w", str(with_zones(WorkspaceDir(tmp_path / "w"), PLAZA).folder)]
    assert main(["status", *folder]) == 0
    assert main(["crowd", "--from", "2024-06-19", *folder]) == 1
    assert all("meshcast import cells" in text for text in capsys.readouterr())
