"""Excel and OpenDocument workbooks. Each sheet becomes CSV, so that one reader serves both."""

import csv
import io
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from meshcast.errors import MeshcastError
from meshcast.feeds.files.archives import InputFile
from meshcast.feeds.files.sheet_size import check_sheet_sizes

_DAY_ZERO = datetime(1899, 12, 31)  # Excel stores a time without a date as a time on this day
_LAST_DURATION_YEAR = 1900  # a date up to this year is really a time of day, such as 25:30
_EXACT_BELOW = 1e15  # Excel keeps 15 significant digits
_LABEL_COLUMNS = 3  # merged text in this many leftmost columns is taken as a label of its rows


def sheets_as_csv(file: InputFile) -> Iterator[tuple[str, bytes]]:
    """The title and CSV of each visible, non-empty sheet. Row N of a sheet is line N of its CSV."""
    try:
        check_sheet_sizes(file)
        with file.open() as stream, CalamineWorkbook.from_filelike(stream) as book:
            for metadata in book.sheets_metadata:
                if metadata.visible == SheetVisibleEnum.Visible:
                    sheet = book.get_sheet_by_name(metadata.name)
                    if sheet.height:
                        yield metadata.name, _as_csv(sheet)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise MeshcastError(
            f"{file.name} is not a readable workbook ({error}). "
            "Save it again as xlsx or CSV, without a password."
        ) from None


def _as_csv(sheet: CalamineSheet) -> bytes:
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A merged date or label is copied to each of its rows. A merged amount is not, because
        # it would then be counted several times.
        if top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            is_label = isinstance(value, str) and left < _LABEL_COLUMNS and top > 0
            if isinstance(value, date) or is_label:
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = value
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_cell_text(cell) for cell in row] for row in rows)
    return text.getvalue().encode()


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\r", "").replace("\n", " ")
    if isinstance(value, float | int) and not isinstance(value, bool):
        # A longer number has lost digits. Scientific notation lets later steps detect that in ids.
        return f"{value:.15g}" if abs(value) < _EXACT_BELOW else f"{value:.14E}"
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif (
        isinstance(value, date)
        and not isinstance(value, datetime)
        and value.year <= _LAST_DURATION_YEAR
    ):
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        if value.year > _LAST_DURATION_YEAR:
            # Round to the second: Excel stores fractions of a day, so 9:00 may be 8:59:59.999.
            return f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")
    return str(value)
