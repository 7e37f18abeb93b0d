"""Turns text, a workbook's sheets, Parquet or a DataFrame into a `Source`.

For text and sheets this means finding the separator and the header row. Their values stay text.
"""

import re
from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meshcast.errors import MeshcastError
from meshcast.feeds.files.archives import InputFile, check_unpacked_size, files_in
from meshcast.feeds.files.delimited import Delimited
from meshcast.feeds.files.encodings import to_utf8
from meshcast.feeds.files.sniffing import format_of
from meshcast.feeds.files.workbooks import sheets_as_csv
from meshcast.feeds.layouts.detect import implied_header, known_header_keys
from meshcast.feeds.layouts.headers import header_key, header_stem, unit_of, without_table_names
from meshcast.feeds.source import ReadReport, Source, WrongKindError
from meshcast.feeds.values.texts import is_blank
from meshcast.feeds.values.units import is_unit
from meshcast.workspace.settings.imports import Imports

# Each separator, and its name in the import's summary.
_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_HEADER_SEARCH_RECORDS = 60  # how far down a header is looked for
_DATE_START = re.compile(r"\d{4}[-/年]\d")


class _HeaderScore(NamedTuple):
    """How much a record looks like a header."""

    known: int  # cells that are known header names
    width: int  # distinct non-empty cells

    def beats(self, other: "_HeaderScore") -> bool:
        """More known names win. Width breaks a tie only against a title, with at most one."""
        if self.known != other.known:
            return self.known > other.known
        return self.known <= 1 and self.width > other.width


# Spaces are tried as the separator only if no other separator reaches this score.
_PLAUSIBLE_HEADER = _HeaderScore(known=1, width=2)


@dataclass(frozen=True)
class Sheet:
    """A text file or a workbook's sheet as delimited text, with the position of its header."""

    text: Delimited
    file_format: str  # for the import's summary: "text, cp932, separated by commas"
    first_records: list[tuple[int, list[str]]]  # the line number and the values of each
    header_position: int  # in `first_records`


def read_table(path: Path, wanted: Set[str], encoding: str | None = None) -> Source:
    """Read a small table that is not a feed, such as a calendar, from one file.

    `wanted` holds the header keys to look for. Blank rows and repeated headers are dropped.
    """
    file = files_in([path], Imports())[0]
    file_format = format_of(file)
    if file_format == "parquet":
        return read_parquet(file, Imports())
    if file_format == "workbook":
        source = read_sheet(workbook_sheets(file, wanted)[0])
    else:
        content, encoding = to_utf8(file.content(), file.name, encoding)
        source = read_sheet(text_sheet(file.name, content, encoding, wanted))
    table = source.table.astype("str").fillna("")
    texts = table.map(str.strip).to_numpy()
    blank = (texts == "").all(axis=1)
    repeated_header = (texts == table.columns.to_numpy()).all(axis=1)
    return replace(source, table=table[~(blank | repeated_header)])


def text_sheet(name: str, content: bytes, encoding: str, wanted: Set[str]) -> Sheet:
    """Find the separator and header of UTF-8 text. `encoding` is the original one, for reports."""
    if content[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise WrongKindError(f"{name} is a web page or XML, not a table. Save it as CSV.")
    content = content.rstrip(b"\x1a\0")  # the DOS end-of-file mark, and padding
    file_format = f"text, {encoding}, separated by {{separator}}"
    return _find_header(name, content, wanted, "".join(_SEPARATORS), file_format)


def workbook_sheets(file: InputFile, wanted: Set[str]) -> list[Sheet]:
    """The visible, non-empty sheets of a workbook, each with its header found."""
    contents = [(title, text) for title, text in sheets_as_csv(file) if text.strip(b',\n "')]
    if not contents:
        raise WrongKindError(f"{file.name} is empty.")
    sheets = []
    for title, content in contents:
        name = f"{file.name} sheet {title}" if len(contents) > 1 else file.name
        sheets.append(_find_header(name, content, wanted, ",", "workbook"))
    return sheets


def _find_header(
    name: str, content: bytes, wanted: Set[str], separators: str, file_format: str
) -> Sheet:
    """Try each separator, and choose the early record with the most known or `wanted` headers."""
    keys = known_header_keys() | wanted
    best: Sheet | None = None
    best_score = _HeaderScore(known=0, width=0)
    for separator in separators:
        if separator == " " and best_score >= _PLAUSIBLE_HEADER:
            break
        text = Delimited(name, content, separator)
        records = _first_records(text)
        for position, (_, row) in enumerate(records):
            score = _header_score(row, keys, separator, is_first=position == 0)
            if score is not None and (best is None or score.beats(best_score)):
                description = file_format.format(separator=_SEPARATORS[separator])
                best = Sheet(text, description, records, position)
                best_score = score
    if best is None:
        raise WrongKindError(f"{name} is empty.")
    return best


def _first_records(text: Delimited) -> list[tuple[int, list[str]]]:
    records = []
    # With the wrong separator, quotation marks may not pair up. Keep the records before that.
    with suppress(MeshcastError):
        for record in islice(text.records(), _HEADER_SEARCH_RECORDS):
            records.append(record)
    return records


def _header_score(
    row: list[str], keys: Set[str], separator: str, *, is_first: bool
) -> _HeaderScore | None:
    """None if the record cannot be the header."""
    cells = {cell.strip() for cell in without_table_names(row)} - {""}
    if not cells:
        return None
    known = sum(header_key(cell) in keys or header_stem(cell) in keys for cell in cells)
    if known > 1 and any(_DATE_START.match(cell) for cell in cells):
        known -= 1  # probably a title, such as "Store, Ginza, Date, 2026-04-01"
    if separator == " " and known < max(2, len(cells) / 2):
        return None  # a sentence that happens to contain header names
    if separator == " " and any(re.search("[,;\t]", cell) for cell in cells):
        return None  # headers with spaces in them, between other separators
    if is_first and implied_header(row):
        return _HeaderScore(known=len(keys), width=0)  # a layout without a header always wins
    return _HeaderScore(known, len(cells))


def read_sheet(sheet: Sheet) -> Source:
    """The records below the header, as columns of text."""
    header_line, header = sheet.first_records[sheet.header_position]
    report = ReadReport(sheet.file_format)
    report.drop(sheet.header_position, "lines above the header")
    if implied := implied_header(header):
        header = implied
        lines_before_body = header_line - 1
        report.file_format += ", no header"
    else:
        line_breaks_in_header = sum(len(re.findall(r"\r\n?|\n", text)) for text in header)
        lines_before_body = header_line + line_breaks_in_header
    body = replace(sheet.text, start=_offset_after(sheet.text.content, lines_before_body))
    table = body.columns(len(header))
    names = [" ".join(text.strip("\ufeff").split()) for text in header]
    table.columns = pd.Index(without_table_names(names))
    source = Source(body.name, table, body.locate, body.separator, report)
    return _with_named_columns(_with_second_header_row(source))


def _with_named_columns(source: Source) -> Source:
    """Give each column that has values and no header a name, so that it can be shown and chosen.

    The first stays unnamed, since many programs write their row numbers there.
    """
    table = source.table
    headers = [
        header or ("" if position == 0 or is_blank(column).all() else f"column {position + 1}")
        for position, (header, column) in enumerate(table.items())
    ]
    return replace(source, table=table.set_axis(headers, axis=1))


def _offset_after(content: bytes, lines: int) -> int:
    """The byte offset just after that many lines."""
    line_ends = [match.end() for match in islice(re.finditer(rb"\r\n?|\n|\Z", content), lines)]
    return line_ends[-1] if line_ends else 0


def _with_second_header_row(source: Source) -> Source:
    """Merge a row of units or subheadings into the header above it, as in "temp (°F)"."""
    if len(source.table) < 2:
        return source
    cells, below = (
        ["" if pd.isna(text) else text.strip(" ()[]（）") for text in row]
        for row in source.table.iloc[:2].to_numpy(object)
    )
    if not _is_second_header_row(cells, below):
        return source
    above = list(source.table.columns)
    # A heading that is merged over several columns is stored only in the first of them.
    for position in range(1, len(above)):
        if cells[position - 1] and cells[position] and not above[position]:
            above[position] = above[position - 1]
    headers = []
    for header, cell in zip(above, cells, strict=True):
        adds_unit = is_unit(cell) and not unit_of(header)
        is_subheading = header and cell and above.count(header) > 1
        if not header:
            headers.append(cell)
        else:
            headers.append(f"{header} ({cell})" if adds_unit or is_subheading else header)
    source.report.drop(1, "second row of the header")
    return replace(source, table=source.table.iloc[1:].set_axis(headers, axis=1))


def _is_second_header_row(cells: list[str], below: list[str]) -> bool:
    """Whether `cells`, the first row, belongs to the header. `below` is the row after it.

    It must have text above a number, and no number of its own. Its first cell must not look like
    an id, so a single letter such as "c" does not count as a unit there.
    """
    over_a_number = any(
        cell and re.search(r"\d", value) for cell, value in zip(cells, below, strict=True)
    )
    first = cells[0].lower()
    has_no_id = first in ("", "-", "unit", "units", "単位") or (len(first) > 1 and is_unit(first))
    has_numbers = any(re.match(r"\W*\d", cell) and not is_unit(cell) for cell in cells)
    return over_a_number and has_no_id and not has_numbers


def source_from_frame(frame: pd.DataFrame, name: str, unit: str = "row") -> Source:
    """Wrap a DataFrame. A named index becomes columns. Errors call a row `unit`: "row 3"."""
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(drop=bool(set(frame.index.names) & set(frame.columns)))
    frame = frame.reset_index(drop=True).rename(columns=str)
    return Source(name, frame, lambda record: f"{unit} {record + 1}")


def read_parquet(file: InputFile, limits: Imports) -> Source:
    """Read a Parquet file, after checking from its metadata that it fits the size limit."""
    try:
        with file.open() as stream, pq.ParquetFile(stream) as parquet:
            metadata = parquet.metadata
            groups = (metadata.row_group(n) for n in range(metadata.num_row_groups))
            stated_bytes = sum(group.total_byte_size for group in groups)
            # Repeated values take almost no room in the file, but 8 bytes each in memory.
            size = max(stated_bytes, 8 * metadata.num_rows * metadata.num_columns)
            check_unpacked_size(file.name, size, limits)
            # Integer ids in a column with nulls would otherwise be rounded to floats.
            frame = parquet.read().to_pandas(integer_object_nulls=True)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).rpartition("': ")[2].rstrip(".")
        raise MeshcastError(f"{file.name} is not a readable Parquet file: {cause}.") from None
    return replace(source_from_frame(frame, file.name), report=ReadReport("Parquet"))
