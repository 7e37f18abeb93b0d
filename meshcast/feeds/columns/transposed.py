"""Reads sales reports that have a column for each day and a row for each measure, as Clover's.

"Mar 2, 2026 - Mar 3, 2026","Mon, Mar 2","Tue, Mar 3"
Gross Sales,$905.00,$955.00
Net Sales,$900.00,$950.00
"""

import re
from datetime import date

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.files.table import Sheet
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import header_stem
from meshcast.feeds.source import ReadReport, Source
from meshcast.feeds.times import date_formats

_MEASURE_LABELS = f"sales|visitors|guests|covers|客数|{field_names.SALES}"
_MEASURE_KEYS = frozenset(map(header_stem, _MEASURE_LABELS.split("|")))
_YEAR = re.compile(r"(?<!\d)20\d\d(?!\d)")
_ANY_LEAP_YEAR = 2000  # in which every month and day exists


def days_row_position(sheet: Sheet) -> int | None:
    """Where the row of days is among the first records, or None if this is another table."""
    rows = [row for _, row in sheet.first_records]
    labelled = [n for n, row in enumerate(rows) if header_stem(row[0]) in _MEASURE_KEYS]
    for position, row in enumerate(rows[: max(labelled, default=0)]):
        cells = [cell for cell in row[1:] if cell.strip()]
        day_count = sum(map(_is_day, cells))
        # One column may be a total. A single day must follow a range of dates, or it is a title.
        is_single = day_count == 1 and len(cells) == 1 and len(_YEAR.findall(row[0])) == 2
        if (is_single or day_count >= max(2, len(cells) - 1)) and not _is_day(row[0]):
            return position
    return None


def read_transposed(sheet: Sheet, position: int) -> Source:
    """One row for each day. Of rows with one label, the first counts; later ones are breakdowns."""
    line, header = sheet.first_records[position]
    columns = [column for column, cell in enumerate(header) if column and _is_day(cell)]
    titles = [cell for _, row in sheet.first_records[:position] for cell in row]
    days = _with_years(
        sheet.text.name, [header[column] for column in columns], [header[0], *titles]
    )
    table = {"date": days}
    for _, row in sheet.first_records[position + 1 :]:
        if len(row) > columns[-1] and row[0].strip():
            table.setdefault(row[0].strip(), [row[column] for column in columns])
    return Source(
        sheet.text.name,
        pd.DataFrame(table, dtype="str"),
        lambda day: f"under {header[columns[day]]} of line {line}",
        sheet.text.separator,
        ReadReport(sheet.file_format, "a column for each day"),
    )


def _is_day(cell: str) -> bool:
    return bool(_stated_date(cell) or _in_year(cell, _ANY_LEAP_YEAR))


def _stated_date(cell: str) -> str:
    day, rest = date_formats.split_date_and_time(date_formats.normalise_text(cell.strip()))
    return "" if rest else day


def _in_year(cell: str, year: int) -> date | None:
    """The date of a cell that names its month and has no year, such as "Mon, Mar 2"."""
    text = _stated_date(f"{cell.strip()} {year}") if re.search("[A-Za-z]", cell) else ""
    return date_formats.parse_date(text, "mdy") if text else None


def _with_years(name: str, cells: list[str], titles: list[str]) -> list[str]:
    """The days with their years. The first year in `titles` is that of the first day."""
    if all(map(_stated_date, cells)):
        return cells
    first_year = _YEAR.search(" ".join(titles))
    if not first_year:
        raise MeshcastError(
            f'{name} does not say which year "{cells[0]}" is in. Add it to a title.'
        )
    year = int(first_year[0])
    days: list[str] = []
    previous_month = 1
    for cell in cells:
        month = (_in_year(cell, _ANY_LEAP_YEAR) or date(year, previous_month, 1)).month
        year += (previous_month, month) == (12, 1)
        previous_month = month
        days.append(str(_in_year(cell, year) or cell))
    return days
