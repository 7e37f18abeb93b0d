"""Excel and OpenDocument workbooks. Each sheet becomes CSV, so that one reader serves both."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from meshcast.errors import MeshcastError
from meshcast.feeds.files.archives import InputFile

MAX_CELLS = 100_000_000  # a sheet is held whole, empty cells included
_DAY_ZERO = datetime(1899, 12, 31)
_EXACT_DIGITS = 1e15


def sheets_as_csv(member: InputFile) -> Iterator[tuple[str, bytes]]:
    """The visible sheets that have any content. A sheet's rows keep their numbers as lines."""
    try:
        _check_extent(member)
        with member.open() as file, CalamineWorkbook.from_filelike(file) as book:
            for facts in book.sheets_metadata:
                if facts.visible == SheetVisibleEnum.Visible:
                    sheet = book.get_sheet_by_name(facts.name)
                    if sheet.height:
                        yield facts.name, _as_csv(sheet)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise MeshcastError(
            f"{member.name} is not a readable workbook ({error}). "
            "Save it again as xlsx or CSV, without a password."
        ) from None


def _check_extent(member: InputFile) -> None:
    if member.content(2) != b"PK":
        return
    with member.open() as file, zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/sheet"):
                continue
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if corner:
                width = sum((letter - 64) * 26**n for n, letter in enumerate(corner[1][::-1]))
                if width * int(corner[2]) > MAX_CELLS:
                    raise MeshcastError(
                        f"{member.name} has a sheet of {width:,} by {int(corner[2]):,} cells, "
                        f"past the limit of {MAX_CELLS:,}. Save it as CSV."
                    )


def _as_csv(sheet: CalamineSheet) -> bytes:
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A merged date or name stands for each of its rows. A merged amount counts once.
        if top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            if isinstance(value, date) or (isinstance(value, str) and left < 3 and top):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = value
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_text(cell) for cell in row] for row in rows)
    return text.getvalue().encode()


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\r", "").replace("\n", " ")
    if isinstance(value, float | int) and not isinstance(value, bool):
        # Excel keeps 15 digits, so a longer number shows as the shortened id that it is.
        return f"{value:.15g}" if abs(value) < _EXACT_DIGITS else f"{value:.14E}"
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, date) and not isinstance(value, datetime) and value.year <= 1900:
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        if value.year > 1900:  # fractions of a day seldom come out at the whole second
            return f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")
    return str(value)
