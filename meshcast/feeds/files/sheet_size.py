"""Measures an xlsx file's sheets before they are loaded.

A sheet is loaded whole, from A1 to its last row and column, so one stray value in a far corner of
a tiny file can exhaust memory. The size that a sheet declares is no guide: it is optional, some
programs always write A1, and Excel includes cells that are only formatted.
"""

import re
import zipfile
from collections.abc import Iterable, Iterator

from meshcast.errors import MeshcastError
from meshcast.feeds.files.archives import InputFile

MAX_CELLS = 100_000_000
_BLOCK_BYTES = 1 << 20
# A cell that is not plainly within A1:BZ999999. A sheet without one is under the limit.
_MAYBE_FAR_CELL = re.compile(rb'<(?:\w+:)?c[\s>](?!r="[AB]?[A-Z]\d{1,6}")')
# The opening tag of a row, a cell, or a cell's value (`v`) or text (`is`).
_TAG = re.compile(
    rb"<(?:\w+:)?(?P<name>row|c|v|is)(?=[\s>/])"
    rb"""(?:[^<>]*?\sr\s*=\s*["'](?P<column>[A-Za-z]{0,9})(?P<row>\d{1,18}))?"""
)


def check_sheet_sizes(file: InputFile) -> None:
    """Refuse an xlsx file that has a sheet of over `MAX_CELLS`, empty cells included."""
    if file.content(2) != b"PK":
        return
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        for name in archive.namelist():
            if not name.lower().startswith("xl/worksheets/"):
                continue
            if not any(map(_MAYBE_FAR_CELL.search, _blocks(archive, name))):
                continue
            width, height = _extent(_blocks(archive, name))
            if width * height > MAX_CELLS:
                raise MeshcastError(
                    f"{file.name} has a sheet of {width:,} by {height:,} cells, "
                    f"past the limit of {MAX_CELLS:,}. Delete any stray value far from the table, "
                    "or save it as CSV."
                )


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A member's XML, in pieces that cut no tag in two."""
    rest = b""
    with archive.open(name) as member:
        while block := member.read(_BLOCK_BYTES):
            before, bracket, after = block.rpartition(b"<")
            if bracket:
                yield rest + before
                rest = bracket + after
            else:  # within one long text
                yield rest + block
                rest = b""
    yield rest


def _extent(blocks: Iterable[bytes]) -> tuple[int, int]:
    """The last column and row that hold a value, counted from 1.

    A row or cell that does not state its place follows the one before.

    >>> _extent([b'<row r="7"><c r="B7"/><c><v>1</v></c><c r="Z7"/></row><row><c><v>2</v></c>'])
    (3, 8)
    """
    width = height = column = row = 0
    for block in blocks:
        for name, stated_column, stated_row in _TAG.findall(block):
            if name == b"row":
                row = int(stated_row or row + 1)
                column = 0
            elif name == b"c":
                row = int(stated_row or row)
                column = _column_number(stated_column) or column + 1
            else:
                width = max(width, column)
                height = max(height, row)
    return width, height


def _column_number(letters: bytes) -> int:
    """The number of a spreadsheet column, from 1.

    >>> _column_number(b"A"), _column_number(b"AB")
    (1, 28)
    """
    number = 0
    for letter in letters.upper():
        number = number * 26 + (letter - ord("A") + 1)
    return number
