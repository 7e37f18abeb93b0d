"""JIS mesh codes, against published examples and their own properties."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.geo.mesh import LEVEL_BY_DIGITS, Mesh, MeshError

# Positions in and around Japan.
lats = st.floats(20, 46)
lons = st.floats(122, 154)
levels = st.integers(1, 5)


@pytest.mark.real_data
def test_published_vectors(real_data):
    with (real_data / "formats/mesh_vectors/vectors.csv").open() as file:
        vectors = list(csv.DictReader(file))
    assert len(vectors) == 30
    for row in vectors:
        code = row["exact_code"][:10]  # an eleventh digit is level 6, inside this level 5 cell
        assert (
            Mesh.at(float(row["lat"]), float(row["lon"]), LEVEL_BY_DIGITS[len(code)]).code == code
        )


@given(lats, lons, levels)
def test_code_and_centre_round_trip(lat, lon, level):
    mesh = Mesh.at(lat, lon, level)
    assert Mesh.parse(mesh.code) == mesh == Mesh.at(*mesh.centre, level)


@given(lats, lons, st.integers(2, 5))
def test_a_code_starts_with_its_parents(lat, lon, level):
    assert Mesh.at(lat, lon, level).code.startswith(Mesh.at(lat, lon, level - 1).code)


@given(st.integers(1600, 3600), st.integers(3600, 8600))
def test_a_cell_includes_its_south_west_corner(eightieths, column):
    lat = eightieths * 125 / 10_000
    lon = (16_000 + column) * 625 / 100_000
    assert Mesh.at(lat, lon, 4) == Mesh(4, eightieths * 3, column)


@given(lats, lons, levels)
def test_neighbours_are_mutual_and_one_cell_away(lat, lon, level):
    mesh = Mesh.at(lat, lon, level)
    height = 2 / 3 / (1, 8, 80, 160, 320)[level - 1]
    around = [Mesh.parse(other.code) for other in mesh.neighbours()]
    assert len(set(around)) == 8
    for other in around:
        assert mesh in other.neighbours()
        north, east = (abs(a - b) for a, b in zip(mesh.centre, other.centre, strict=True))
        assert max(north / height, east / height / 1.5) == pytest.approx(1)


def test_neighbours_across_a_first_level_corner():
    codes = {mesh.code for mesh in Mesh.parse("544000001").neighbours()}
    assert codes == {
        *("533977994", "534070903", "534070904", "543907092"),
        *("543907094", "544000002", "544000003", "544000004"),
    }


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("533935885", "2 km"),
        ("533935886", "2.5 km"),
        ("513583021", "digits 5 and 6"),
        ("533935990", "1 to 4"),
        ("533935887", "4 km"),
        ("5339354", "5 km"),
        ("53393", "40 km"),
        ("53393599214", "125 m"),
        ("5339359907", "100 m"),
        ("2053393599", "world grid"),
        ("533", "digits"),
        ("５３３９", "digits"),
        ("5399", "00 to 79"),
    ],
)
def test_bad_codes_are_refused_with_the_cause(code, cause):
    with pytest.raises(MeshError, match=cause):
        Mesh.parse(code)


@pytest.mark.parametrize("position", [(40.7, -74.0), (-37.8, 144.9), (float("nan"), 139.0)])
def test_places_off_the_grid_have_no_code(position):
    with pytest.raises(MeshError, match="outside"):
        Mesh.at(*position, 4)
