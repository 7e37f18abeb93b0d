"""Splits delimited text, such as CSV and TSV, into columns of text.

Arrow's reader is fast but needs every record to have the same length. Python's `csv` module takes
over where that fails: for just the last lines if that is enough, and otherwise for the whole text.
"""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from meshcast.errors import MeshcastError

# This much of a larger file is read first, to find the columns that are worth dictionary encoding.
SAMPLE_BYTES = 4_000_000
_BLOCK_BYTES = 8_000_000  # what Arrow parses at a time
_FOOTER_LINES = 30  # the last lines, where totals and notes may have another length


@dataclass(frozen=True)
class Delimited:
    """Delimited text in UTF-8. Line numbers count from the start of `content`, from 1."""

    name: str
    content: bytes
    separator: str
    start: int = 0  # the byte offset of the first record to read

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """The first line number and the values of each record. Empty lines are skipped."""
        raw = io.BytesIO(self.content)
        first_line = len(raw.read(self.start).splitlines()) + 1
        line = first_line
        text = io.TextIOWrapper(raw, encoding="utf-8", newline="")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                if row:
                    yield line, row
                line = first_line + reader.line_num
        except csv.Error:
            raise self._unclosed_quote_error(line) from None

    def locate(self, record: int) -> str:
        """Where a record, counted from 0, is in the file: "line 14"."""
        line, _ = next(islice(self.records(), record, None))
        return f"line {line}"

    def columns(self, width: int) -> pd.DataFrame:
        """One row per record, in columns "0", "1", ... A short record is padded with nulls."""
        labels = [str(position) for position in range(width)]
        frame: pd.DataFrame = self._read(labels).to_pandas(split_blocks=True)
        return frame

    def _read(self, labels: list[str]) -> pa.Table:
        table = self._read_with_arrow(len(self.content), labels)
        if table is not None:
            return table
        footer_start = self._footer_start()
        body = self._read_with_arrow(footer_start, labels)
        if body is None:
            return self._read_with_csv_module(labels)
        footer = replace(self, start=footer_start)._read_with_csv_module(labels)
        return pa.concat_tables([body, footer.cast(body.schema)])

    def _read_with_arrow(self, end: int, labels: list[str]) -> pa.Table | None:
        """The records before byte `end`, or None if Arrow would refuse or misread them."""
        content = self.content
        if self.separator == " ":  # Arrow cannot treat a run of spaces as one separator
            return None
        quoted = content.find(b'"', self.start, end) >= 0
        if quoted and self._has_irregular_quotes(end):
            return None
        types = dict.fromkeys(labels, pa.string())

        def read(stop: int) -> pa.Table:
            return arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(content)[self.start : stop]),
                arrow_csv.ReadOptions(column_names=labels, block_size=_BLOCK_BYTES),
                arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=quoted),
                arrow_csv.ConvertOptions(column_types=types, check_utf8=False),
            )

        try:
            sample_end = content.find(b"\n", self.start + SAMPLE_BYTES, end)
            if sample_end >= 0 and not self._is_inside_quotes(sample_end):
                sample = read(sample_end)
                for label in labels:
                    if pc.count_distinct(sample[label]).as_py() < len(sample) / 2:
                        types[label] = pa.dictionary(pa.int32(), pa.string())
            return read(end)
        except pa.ArrowInvalid:
            return None

    def _has_irregular_quotes(self, end: int) -> bool:
        """Whether a quotation mark is unpaired, or has a space between it and the separator."""
        spaced_quote = f'{self.separator} "'.encode()
        return self._is_inside_quotes(end) or self.content.find(spaced_quote, self.start, end) >= 0

    def _is_inside_quotes(self, offset: int) -> bool:
        return self.content.count(b'"', self.start, offset) % 2 == 1

    def _footer_start(self) -> int:
        """The byte offset of the last `_FOOTER_LINES` lines."""
        end = len(self.content)
        for _ in range(_FOOTER_LINES):
            end = max(self.content.rfind(b"\n", self.start, end), self.start)
        return end + 1 if end > self.start else self.start

    def _read_with_csv_module(self, labels: list[str]) -> pa.Table:
        """The slow reader, which pads short records and names the line of a malformed one."""
        width = len(labels)
        rows: list[list[str | None]] = []
        for line, row in self.records():
            if len(row) > width and any(text.strip() for text in row[width:]):
                raise MeshcastError(
                    f"{self.name} line {line} has {len(row)} values, and the header has {width}. "
                    "A value that contains the separator needs quotation marks."
                )
            # An unclosed quotation mark makes the rest of the file into one last value.
            if row[-1].endswith(("\n", "\r")) and (len(row) < width or self._ends_with(row[-1])):
                raise self._unclosed_quote_error(line)
            rows.append([*row[:width], *[None] * (width - len(row))])
        columns = zip(*rows, strict=True) if rows else [()] * width
        return pa.table([pa.array(column, pa.string()) for column in columns], labels)

    def _ends_with(self, value: str) -> bool:
        return self.content.endswith(value.rpartition('"')[2].encode())

    def _unclosed_quote_error(self, line: int) -> MeshcastError:
        return MeshcastError(f"{self.name} line {line}: a quotation mark is never closed.")
