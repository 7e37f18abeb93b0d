"""JIS X 0410 mesh codes, levels 1 (80 km) to 5 (250 m), in exact integer arithmetic.

A cell is a row and a column on its level's grid, counted from the equator and from 100°E. It owns
its south and west edges. Neighbours are found on that grid, so parent edges need no special case.
"""

import math
import re
from fractions import Fraction
from typing import NamedTuple

LEVEL_BY_DIGITS = {4: 1, 6: 2, 8: 3, 9: 4, 10: 5}
SIZE_NAMES = {1: "80 km", 2: "10 km", 3: "1 km", 4: "500 m", 5: "250 m"}
_SPLITS = (8, 10, 2, 2)  # into how many rows and columns each level divides its parent
_SECOND_LEVEL = r"\d{4}[0-7]{2}"
_LOOK_ALIKES = {  # codes of other sizes, and of the world grid, which is 20 and a JIS code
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
_ANY_LOOK_ALIKE = re.compile("|".join(f"({form})" for form in _LOOK_ALIKES), re.ASCII)
_IN_JAPAN = r"(?:20)?(?:[3-5]\d|6[0-8])(?:2[2-9]|[34]\d|5[0-3])"


class MeshError(ValueError):
    """Text that is not a mesh code, or a position that has none."""


class Mesh(NamedTuple):
    """One cell.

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
        """The cell that holds a position, read as the decimal number it prints as."""
        if level not in SIZE_NAMES:
            raise MeshError(f"mesh level {level} does not exist; levels run from 1 to 5")
        if math.isfinite(lat) and math.isfinite(lon):
            per_parent = _cells_per_first_level(level)
            row = math.floor(Fraction(str(lat)) * 3 * per_parent / 2)
            column = math.floor((Fraction(str(lon)) - 100) * per_parent)
            if (mesh := cls(level, row, column)).exists:
                return mesh
        raise MeshError(f"{lat}, {lon} is outside the JIS X 0410 grid")

    @classmethod
    def parse(cls, code: str) -> "Mesh":
        if other := _look_alike(code):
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
        for digit in code[8:]:
            if digit not in "1234":
                raise MeshError("digits 9 and 10 of a JIS mesh code run from 1 to 4")
            north, east = divmod(int(digit) - 1, 2)
            row, column = row * 2 + north, column * 2 + east
        if not (mesh := cls(level, row, column)).exists:
            raise MeshError("digits 3 and 4 of a JIS mesh code run from 00 to 79")
        return mesh

    @property
    def exists(self) -> bool:
        per_parent = _cells_per_first_level(self.level)
        return 0 <= self.row < 100 * per_parent and 0 <= self.column < 80 * per_parent

    @property
    def code(self) -> str:
        row, column, digits = self.row, self.column, ""
        for split in reversed(_SPLITS[: self.level - 1]):
            (row, north), (column, east) = divmod(row, split), divmod(column, split)
            digits = (str(1 + 2 * north + east) if split == 2 else f"{north}{east}") + digits
        return f"{row:02d}{column:02d}{digits}"

    @property
    def centre(self) -> tuple[float, float]:
        """Latitude and longitude."""
        per_parent = _cells_per_first_level(self.level)
        return (2 * self.row + 1) / (3 * per_parent), 100 + (self.column + 0.5) / per_parent

    def shifted(self, north: int, east: int) -> "Mesh":
        return Mesh(self.level, self.row + north, self.column + east)

    def neighbours(self) -> list["Mesh"]:
        """The eight cells around this one; fewer at the edge of the grid."""
        around = (self.shifted(north, east) for north, east in ring_offsets(1))
        return [mesh for mesh in around if mesh.exists]


def mesh_name(code: str) -> str | None:
    """What an id looks like, if it looks like the code of any mesh over Japan.

    >>> mesh_name("533935992"), mesh_name("533935885"), mesh_name("1234")
    ('500 m mesh', '2 km mesh', None)
    """
    if not re.match(_IN_JAPAN, code):
        return None
    try:
        return f"{SIZE_NAMES[Mesh.parse(code).level]} mesh"
    except MeshError:
        return _look_alike(code)


def _look_alike(code: str) -> str | None:
    match = _ANY_LOOK_ALIKE.fullmatch(code)
    return list(_LOOK_ALIKES.values())[match.lastindex - 1] if match and match.lastindex else None


def ring_offsets(distance: int) -> list[tuple[int, int]]:
    """Steps north and east to the square ring of cells at a distance; ring 0 is the cell itself."""
    span = range(-distance, distance + 1)
    return [(n, e) for n in span for e in span if max(abs(n), abs(e)) == distance]


def _cells_per_first_level(level: int) -> int:
    return math.prod(_SPLITS[: level - 1])
