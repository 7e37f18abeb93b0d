"""The table reader: finds the separator and the header. Values stay text."""

import re
from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meshcast.errors import MeshcastError
from meshcast.feeds.files.archives import InputFile, check_unpacked_size, files_in
from meshcast.feeds.files.delimited import Delimited
from meshcast.feeds.files.encodings import to_utf8
from meshcast.feeds.files.sniffing import format_of
from meshcast.feeds.files.workbooks import sheets_as_csv
from meshcast.feeds.layouts.headers import header_key, stem, unit_of
from meshcast.feeds.layouts.vendors import familiar_keys, implied_header
from meshcast.feeds.source import ReadReport, Source, WrongKindError
from meshcast.feeds.values.units import is_unit
from meshcast.workspace.settings.imports import Imports

_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_HEADER_SEARCH_RECORDS = 60


@dataclass(frozen=True)
class Sheet:
    """Separated text, and the record that looks most like its header."""

    text: Delimited
    form: str
    head: list[tuple[int, list[str]]]  # the first records, with their lines
    header: int  # a position in `head`


def read_table(path: Path, wanted: Set[str], encoding: str | None = None) -> Source:
    """One small table that is no feed, without blank rows. Its header has the `wanted` keys."""
    member = files_in([path], Imports())[0]
    if (form := format_of(member)) == "parquet":
        return read_parquet(member, Imports())
    if form == "workbook":
        source = read_sheet(workbook_sheets(member, wanted)[0])
    else:
        content, encoding = to_utf8(member.content(), member.name, encoding)
        source = read_sheet(text_sheet(member.name, content, encoding, wanted))
    table = source.table.astype("str").fillna("")
    texts = table.map(str.strip).to_numpy()
    filler = (texts == "").all(axis=1) | (texts == table.columns.to_numpy()).all(axis=1)
    return replace(source, table=table[~filler])


def text_sheet(name: str, content: bytes, encoding: str, wanted: Set[str]) -> Sheet:
    if content[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise WrongKindError(f"{name} is a web page or XML, not a table. Save it as CSV.")
    form = f"text, {encoding}, separated by {{separator}}"
    return _find_sheet(name, content.rstrip(b"\x1a\0"), wanted, "".join(_SEPARATORS), form)


def workbook_sheets(member: InputFile, wanted: Set[str]) -> list[Sheet]:
    sheets = [(title, text) for title, text in sheets_as_csv(member) if text.strip(b',\n "')]
    if not sheets:
        raise WrongKindError(f"{member.name} is empty.")
    return [
        _find_sheet(
            member.name + f" sheet {title}" * (len(sheets) > 1), text, wanted, ",", "workbook"
        )
        for title, text in sheets
    ]


def _find_sheet(name: str, content: bytes, wanted: Set[str], separators: str, form: str) -> Sheet:
    """The header is the early record with the most familiar or `wanted` header keys."""
    keys = familiar_keys() | wanted
    best: tuple[tuple[int, int], Sheet] | None = None
    for separator in separators:
        if separator == " " and best and best[0] >= (1, 2):
            break
        text, head = Delimited(name, content, separator), []
        with suppress(MeshcastError):  # with the wrong separator, quotation marks do not pair up
            for record in islice(text.records(), _HEADER_SEARCH_RECORDS):
                head.append(record)
        for position, (_, row) in enumerate(head):
            cells = {cell.strip() for cell in row} - {""}
            found = sum(header_key(cell) in keys or stem(cell) in keys for cell in cells)
            if found > 1 and any(re.match(r"\d{4}[-/年]\d", cell) for cell in cells):
                found -= 1  # "Store, Ginza, Date, 2026-04-01" is a title
            score = (len(keys), 0) if position == 0 and implied_header(row) else (found, len(cells))
            if separator == " " and found < max(2, len(cells) / 2):
                continue  # a sentence
            if cells and (best is None or _better(score, best[0])):
                described = form.format(separator=_SEPARATORS[separator])
                best = score, Sheet(text, described, head, position)
    if best is None:
        raise WrongKindError(f"{name} is empty.")
    return best[1]


def _better(score: tuple[int, int], best: tuple[int, int]) -> bool:
    """More familiar names win. Width decides only against a title, which has one at most."""
    return score[0] > best[0] or (score[0] == best[0] <= 1 and score[1] > best[1])


def read_sheet(sheet: Sheet) -> Source:
    line, header = sheet.head[sheet.header]
    account = ReadReport(sheet.form)
    account.drop(sheet.header, "lines above the header")
    if implied := implied_header(header):
        header, line = implied, line - 1
        account.form += ", no header"
    else:
        line += sum(len(re.findall(r"\r\n?|\n", text)) for text in header)
    ends = [match.end() for match in islice(re.finditer(rb"\r\n?|\n|\Z", sheet.text.content), line)]
    body = replace(sheet.text, start=ends[-1] if ends else 0)
    table = body.columns(len(header))
    table.columns = pd.Index([" ".join(text.strip("\ufeff").split()) for text in header])
    source = Source(body.name, table, body.locate, body.separator, account)
    return _with_second_header_row(source)


def _with_second_header_row(source: Source) -> Source:
    """Units or subheadings under the header say the same as brackets in it."""
    if len(source.table) < 2:
        return source
    cells, below = (
        ["" if pd.isna(text) else text.strip(" ()[]（）") for text in row]
        for row in source.table.iloc[:2].to_numpy(object)
    )
    if not _is_second_header_row(cells, below):
        return source
    above = list(source.table.columns)
    for number in range(1, len(above)):  # a merged heading stands over its first column only
        if cells[number - 1] and cells[number] and not above[number]:
            above[number] = above[number - 1]
    headers = [
        f"{header} ({cell})"
        if (is_unit(cell) and not unit_of(header)) or (header and cell and above.count(header) > 1)
        else header
        for header, cell in zip(above, cells, strict=True)
    ]
    source.account.drop(1, "second row of the header")
    return replace(source, table=source.table.iloc[1:].set_axis(headers, axis=1))


def _is_second_header_row(cells: list[str], below: list[str]) -> bool:
    """A word stands over a number, no value is a number, and the first is no id, such as c."""
    over_a_number = any(
        cell and re.search(r"\d", value) for cell, value in zip(cells, below, strict=True)
    )
    first = cells[0].lower()
    has_no_id = first in ("", "-", "unit", "units", "単位") or (len(first) > 1 and is_unit(first))
    has_numbers = any(re.match(r"\W*\d", cell) and not is_unit(cell) for cell in cells)
    return over_a_number and has_no_id and not has_numbers


def from_frame(frame: pd.DataFrame, name: str, unit: str = "row") -> Source:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(drop=bool(set(frame.index.names) & set(frame.columns)))
    frame = frame.reset_index(drop=True).rename(columns=str)
    return Source(name, frame, lambda record: f"{unit} {record + 1}")


def read_parquet(member: InputFile, limits: Imports) -> Source:
    try:
        with member.open() as stream, pq.ParquetFile(stream) as file:
            facts = file.metadata
            stated = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
            size = max(stated, 8 * facts.num_rows * facts.num_columns)
            check_unpacked_size(member.name, size, limits)
            # Whole-number ids with gaps must not pass through floats.
            frame = file.read().to_pandas(integer_object_nulls=True)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).rpartition("': ")[2].rstrip(".")
        raise MeshcastError(f"{member.name} is not a readable Parquet file: {cause}.") from None
    return replace(from_frame(frame, member.name), account=ReadReport("Parquet"))
