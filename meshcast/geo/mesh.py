"""JIS X 0410 mesh codes, levels 1 (80 km) to 5 (250 m), in exact integer arithmetic.

A cell is a row and a column on its level's grid, counted from the equator and from 100°E. It
includes its south and west edges. Neighbours are found on that grid, so the edges of the larger
cells need no special case. A level 1 cell is 2/3 of a degree high and one degree wide.
"""

import math
import re
from fractions import Fraction
from typing import NamedTuple

LEVEL_BY_DIGITS = {4: 1, 6: 2, 8: 3, 9: 4, 10: 5}
SIZE_NAMES = {1: "80 km", 2: "10 km", 3: "1 km", 4: "500 m", 5: "250 m"}
_SPLITS = (8, 10, 2, 2)  # into how many rows and columns each level divides its parent
_ORIGIN_LON = 100
# Two digits number the level 1 rows. Its columns end at 180°E.
_FIRST_LEVEL_ROWS = 100
_FIRST_LEVEL_COLUMNS = 80
_SECOND_LEVEL = r"\d{4}[0-7]{2}"
# Unsupported codes, which errors name: other sizes, and the world grid (20, then a JIS code).
_UNSUPPORTED_MESHES = {
    r"\d{4}[1-4]": "40 km mesh",
    r"\d{4}[1-4]{2}5": "20 km mesh",
    r"\d{6}7": "16 km mesh",
    r"\d{6}6": "8 km mesh",
    _SECOND_LEVEL + "[1-4]": "5 km mesh",
    _SECOND_LEVEL + r"\d\d7": "4 km mesh",
    _SECOND_LEVEL + r"\d\d6": "2.5 km mesh",
    _SECOND_LEVEL + r"\d\d5": "2 km mesh",
    r"20[3-6]\d[2-5]\d[0-7]{2}\d\d[1-4]{0,2}": "world grid square",
    _SECOND_LEVEL + r"\d\d[1-4]{3}": "125 m mesh",
    _SECOND_LEVEL + r"\d\d(?![1-4]{2})\d\d": "100 m mesh",
}
_ANY_UNSUPPORTED = re.compile("|".join(f"({form})" for form in _UNSUPPORTED_MESHES), re.ASCII)
# The first digits of a code between 20°N and 46°N, and between 122°E and 154°E.
_IN_JAPAN = r"(?:20)?(?:[3-5]\d|6[0-8])(?:2[2-9]|[34]\d|5[0-3])"


class MeshError(ValueError):
    """Text that is not a mesh code, or a position that has none."""


class Mesh(NamedTuple):
    """One cell of the JIS mesh.

    >>> Mesh.at(35.658581, 139.745433, level=4).code
    '533935992'
    >>> Mesh.parse("533977994").shifted(1, 1).code
    '544000001'
    """

    level: int
    row: int
    column: int

    @classmethod
    def at(cls, lat: float, lon: float, level: int) -> "Mesh":
        """The cell that holds a position.

        Each coordinate is taken as the decimal number that it prints as, so that floating-point
        error cannot move a position on an edge into the neighbouring cell.
        """
        if level not in SIZE_NAMES:
            raise MeshError(f"mesh level {level} does not exist; levels run from 1 to 5")
        if math.isfinite(lat) and math.isfinite(lon):
            divisions = _cells_per_first_level(level)
            row = math.floor(Fraction(str(lat)) * 3 * divisions / 2)
            column = math.floor((Fraction(str(lon)) - _ORIGIN_LON) * divisions)
            if (mesh := cls(level, row, column)).exists:
                return mesh
        raise MeshError(f"{lat}, {lon} is outside the JIS X 0410 grid")

    @classmethod
    def parse(cls, code: str) -> "Mesh":
        """The cell with this code. A `MeshError` says what is wrong with any other text."""
        if other := _unsupported_mesh_name(code):
            raise MeshError(f"that is the code of a {other}, which is not in use")
        level = LEVEL_BY_DIGITS.get(len(code))
        if level is None or not (code.isascii() and code.isdigit()):
            raise MeshError("a JIS mesh code has 4, 6, 8, 9 or 10 digits")
        row, column = int(code[:2]), int(code[2:4])
        if level >= 2:
            if max(code[4:6]) > "7":
                raise MeshError("digits 5 and 6 of a JIS mesh code run from 0 to 7")
            row, column = row * 8 + int(code[4]), column * 8 + int(code[5])
        if level >= 3:
            row, column = row * 10 + int(code[6]), column * 10 + int(code[7])
        for digit in code[8:]:  # quadrants: 1 south-west, 2 south-east, 3 north-west, 4 north-east
            if digit not in "1234":
                raise MeshError("digits 9 and 10 of a JIS mesh code run from 1 to 4")
            north, east = divmod(int(digit) - 1, 2)
            row, column = row * 2 + north, column * 2 + east
        if not (mesh := cls(level, row, column)).exists:
            raise MeshError("digits 3 and 4 of a JIS mesh code run from 00 to 79")
        return mesh

    @property
    def exists(self) -> bool:
        """Whether the row and the column are on the grid."""
        divisions = _cells_per_first_level(self.level)
        return (
            0 <= self.row < _FIRST_LEVEL_ROWS * divisions
            and 0 <= self.column < _FIRST_LEVEL_COLUMNS * divisions
        )

    @property
    def code(self) -> str:
        row, column = self.row, self.column
        digits = ""
        for split in reversed(_SPLITS[: self.level - 1]):
            row, north = divmod(row, split)
            column, east = divmod(column, split)
            is_quadrant = split == 2
            level_digits = str(1 + 2 * north + east) if is_quadrant else f"{north}{east}"
            digits = level_digits + digits
        return f"{row:02d}{column:02d}{digits}"

    @property
    def centre(self) -> tuple[float, float]:
        """Latitude and longitude."""
        divisions = _cells_per_first_level(self.level)
        lat = (2 * self.row + 1) / (3 * divisions)
        lon = _ORIGIN_LON + (self.column + 0.5) / divisions
        return lat, lon

    def shifted(self, north: int, east: int) -> "Mesh":
        """The cell so many rows north and columns east, which may be off the grid."""
        return Mesh(self.level, self.row + north, self.column + east)

    def neighbours(self) -> list["Mesh"]:
        """The eight cells around this one; fewer at the edge of the grid."""
        around = (self.shifted(north, east) for north, east in ring_offsets(1))
        return [mesh for mesh in around if mesh.exists]


def mesh_name(code: str) -> str | None:
    """The name of the mesh over Japan that an id could be a code of, supported or not.

    >>> mesh_name("533935992"), mesh_name("533935885"), mesh_name("1234")
    ('500 m mesh', '2 km mesh', None)
    """
    if not re.match(_IN_JAPAN, code):
        return None
    try:
        return f"{SIZE_NAMES[Mesh.parse(code).level]} mesh"
    except MeshError:
        return _unsupported_mesh_name(code)


def _unsupported_mesh_name(code: str) -> str | None:
    match = _ANY_UNSUPPORTED.fullmatch(code)
    if match is None or match.lastindex is None:
        return None
    return list(_UNSUPPORTED_MESHES.values())[match.lastindex - 1]  # one group for each pattern


def ring_offsets(distance: int) -> list[tuple[int, int]]:
    """Steps north and east to the square ring of cells at a distance; ring 0 is the cell itself."""
    span = range(-distance, distance + 1)
    return [
        (north, east) for north in span for east in span if max(abs(north), abs(east)) == distance
    ]


def _cells_per_first_level(level: int) -> int:
    """How many cells of this level lie along one side of a level 1 cell."""
    return math.prod(_SPLITS[: level - 1])
