"""The table reader: finds a file's encoding, separator and header. Values stay text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Set
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from meshcast.errors import MeshcastError
from meshcast.feeds.decoding import to_utf8
from meshcast.feeds.source import Source, header_key

_SEPARATORS = (",", "\t", ";", "|")
_HEADER_SEARCH_RECORDS = 30
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
}


def read_table(path: Path, wanted: Set[str], encoding: str | None = None) -> Source:
    """Read CSV or Parquet. The header is the early row that has the most `wanted` header keys."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
            content = b"" if start == b"PAR1" else start + file.read()
    except OSError as error:
        raise MeshcastError(f"{path} cannot be read: {error.strerror}.") from None
    if start == b"PAR1" or path.suffix.lower() == ".parquet":
        return _read_parquet(path)
    for mark, description in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise MeshcastError(f"{path.name} is {description}. Save it as CSV or Parquet.")
    return _read_text(path.name, to_utf8(content, path.name, encoding).rstrip(b"\x1a"), wanted)


def from_frame(frame: pd.DataFrame, name: str, unit: str = "row") -> Source:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(drop=bool(set(frame.index.names) & set(frame.columns)))
    frame = frame.reset_index(drop=True).rename(columns=str)
    return Source(name, frame, lambda record: f"{unit} {record + 1}")


def _read_parquet(path: Path) -> Source:
    try:
        table = pq.read_table(path)
        # Whole-number ids with gaps must not pass through floats.
        frame = table.to_pandas(integer_object_nulls=True)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).rpartition("': ")[2].rstrip(".")
        raise MeshcastError(f"{path.name} is not a readable Parquet file: {cause}.") from None
    return from_frame(frame, path.name)


def _read_text(name: str, content: bytes, wanted: Set[str]) -> Source:
    separator, header_line, header = _find_header(name, content, wanted)
    body = content[_end_of_line(content, header_line) :]
    labels = [str(position) for position in range(len(header))]

    def records() -> Iterator[tuple[int, list[str]]]:
        return ((header_line + line, row) for line, row in _records(name, body, separator) if row)

    table = _parse_regular(body, separator, labels)
    if table is None:
        table = pd.DataFrame(_padded(name, records(), len(header)), columns=labels, dtype="str")
    table.columns = pd.Index([text.strip() for text in header])
    return Source(name, _without_filler(table), _locator(records), separator)


def _locator(records: Callable[[], Iterator[tuple[int, list[str]]]]) -> Callable[[int], str]:
    return lambda record: f"line {next(islice(records(), record, None))[0]}"


def _records(name: str, content: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line on which it starts."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise MeshcastError(f"{name} near line {line}: a quotation mark is never closed.") from None


def _find_header(name: str, content: bytes, wanted: Set[str]) -> tuple[str, int, list[str]]:
    """The separator, the line on which the header ends, and the header."""
    best: tuple[tuple[int, int], str, int, list[str]] | None = None
    for separator in _SEPARATORS:
        for line, row in islice(_records(name, content, separator), _HEADER_SEARCH_RECORDS):
            keys = {header_key(text) for text in row} - {""}
            score = (len(keys & wanted), 0 if keys & wanted else len(keys))
            if keys and (best is None or score > best[0]):
                breaks = sum(len(re.findall(r"\r\n?|\n", text)) for text in row)
                best = score, separator, line + breaks, row
    if best is None:
        raise MeshcastError(f"{name} is empty.")
    return best[1:]


def _end_of_line(content: bytes, line: int) -> int:
    ends = islice(re.finditer(rb"\r\n?|\n", content), line - 1, None)
    return next((match.end() for match in ends), len(content))


def _parse_regular(body: bytes, separator: str, labels: list[str]) -> pd.DataFrame | None:
    """The fast way, for files whose rows are all as long as the header."""
    if f'{separator} "'.encode() in body or body.count(b'"') % 2:
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=labels),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in body),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    frame: pd.DataFrame = table.to_pandas()
    return frame


def _padded(name: str, records: Iterator[tuple[int, list[str]]], width: int) -> list[list[str]]:
    rows = []
    for line, row in records:
        if any(text.strip() for text in row[width:]):
            raise MeshcastError(
                f"{name} line {line} has {len(row)} values, and the header has {width}. "
                "A value that contains the separator needs quotation marks."
            )
        if len(row) < width and row[-1].endswith(("\n", "\r")):
            raise MeshcastError(f"{name} line {line}: a quotation mark is never closed.")
        rows.append(row[:width] + [""] * (width - len(row)))
    return rows


def _without_filler(table: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows, and the header repeated where exports were joined."""
    first = table.iloc[:, 0].str.strip().str.lstrip("\ufeff")
    suspects = table[(first == "") | (first == table.columns[0])]
    if suspects.empty:
        return table
    trimmed = suspects.apply(lambda column: column.str.strip().str.lstrip("\ufeff")).to_numpy()
    filler = (trimmed == "").all(axis=1) | (trimmed == table.columns.to_numpy()).all(axis=1)
    return table.drop(index=suspects.index[filler])
