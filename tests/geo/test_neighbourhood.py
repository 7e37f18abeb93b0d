"""The cells and sites that are near a site."""

import numpy as np
import pandas as pd

from meshcast.geo.mesh import Mesh
from meshcast.geo.nearest import NO_NEIGHBOUR, nearest
from meshcast.geo.neighbourhood import RINGS, Neighbourhoods
from meshcast.workspace.schema import CELLS, SITES


def build(sites, cells=None, level=None):
    cells = CELLS.conform(pd.DataFrame(cells)).astype({"cell": "str"})
    return Neighbourhoods.build(SITES.conform(pd.DataFrame(sites)), cells, level)


def test_on_the_mesh_a_site_has_the_block_of_cells_around_it():
    places = build({"site": ["a"], "cell": ["544000001"]}, level=4)
    codes = places.cells[places.cells_of_site[0]]
    assert codes[0] == "544000001"
    assert set(codes[RINGS["near"]]) == {mesh.code for mesh in Mesh.parse(codes[0]).neighbours()}
    assert len(set(codes)) == 49


def test_cells_by_position_are_the_nearest_within_the_radius():
    cells = {"cell": ["far", "next", "own"], "lat": [-37.9, -37.805, -37.8], "lon": 144.9}
    places = build({"site": ["a", "unplaced"], "lat": [-37.8, None], "lon": [144.9, None]}, cells)
    assert list(places.cells[places.cells_of_site[0, :2]]) == ["own", "next"]
    assert "far" not in places.cells
    assert (places.cells_of_site[0, 2:] == NO_NEIGHBOUR).all()
    assert (places.cells_of_site[1] == NO_NEIGHBOUR).all()


def test_sites_at_one_address_are_neighbours_of_each_other_but_not_of_themselves():
    places = build({"site": ["a", "b", "far"], "lat": [35, 35, 36], "lon": 139.0})
    assert places.sites_of_site[:, :2].tolist() == [
        [1, NO_NEIGHBOUR],
        [0, NO_NEIGHBOUR],
        [NO_NEIGHBOUR, NO_NEIGHBOUR],
    ]


def test_nearest_agrees_with_the_haversine_formula_across_the_date_line():
    random = np.random.default_rng(0)
    lon = (random.uniform(179.9, 180.1, 80) + 180) % 360 - 180
    points = pd.DataFrame({"lat": random.uniform(-17, -16.8, 80), "lon": lon})
    lat, lon = np.radians(points.to_numpy()).T
    haversine = (
        np.sin((lat - lat[0]) / 2) ** 2
        + np.cos(lat) * np.cos(lat[0]) * np.sin((lon - lon[0]) / 2) ** 2
    )
    km = 2 * 6371 * np.arcsin(np.sqrt(haversine))
    found, distances = nearest(points[:1], points, 20, 50)
    assert found[0].tolist() == np.argsort(km)[:20].tolist()
    np.testing.assert_allclose(distances[0], np.sort(km)[:20], atol=0.001)
