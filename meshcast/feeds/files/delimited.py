"""Separated text into columns of text."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from meshcast.errors import MeshcastError

SAMPLE_BYTES = 4_000_000  # of a larger file, to see which columns repeat their values
_BLOCK_BYTES = 8_000_000
_FOOTER_LINES = 30


@dataclass(frozen=True)
class Delimited:
    """UTF-8 text from some byte on. Lines are counted from the start of the whole."""

    name: str
    content: bytes
    separator: str
    start: int = 0

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each record but empty lines, with the line on which it starts."""
        raw = io.BytesIO(self.content)
        line = first = len(raw.read(self.start).splitlines()) + 1
        text = io.TextIOWrapper(raw, encoding="utf-8", newline="")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                if row:
                    yield line, row
                line = first + reader.line_num
        except csv.Error:
            raise self._unclosed(line) from None

    def locate(self, record: int) -> str:
        return f"line {next(islice(self.records(), record, None))[0]}"

    def columns(self, width: int) -> pd.DataFrame:
        """One row per record. The values that a short record lacks are missing, not empty."""
        labels = [str(position) for position in range(width)]
        table = self._regular(len(self.content), labels)
        if table is None and (body := self._regular(end := self._footer(), labels)) is not None:
            footer = Delimited(self.name, self.content, self.separator, end)._padded(labels)
            table = pa.concat_tables([body, footer.cast(body.schema)])
        frame: pd.DataFrame = (self._padded(labels) if table is None else table).to_pandas(
            split_blocks=True
        )
        return frame

    def _regular(self, end: int, labels: list[str]) -> pa.Table | None:
        """The fast way, for records that are all as long as the header."""
        content, quoted = self.content, self.content.find(b'"', self.start, end) >= 0
        if self.separator == " " or (
            quoted
            and (
                content.count(b'"', self.start, end) % 2
                or content.find(f'{self.separator} "'.encode(), self.start, end) >= 0
            )
        ):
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
            cut = content.find(b"\n", self.start + SAMPLE_BYTES, end)
            if cut >= 0 and not content.count(b'"', self.start, cut) % 2:
                sample = read(cut)
                for label in labels:
                    if pc.count_distinct(sample[label]).as_py() < len(sample) / 2:
                        types[label] = pa.dictionary(pa.int32(), pa.string())
            return read(end)
        except pa.ArrowInvalid:
            return None

    def _footer(self) -> int:
        """Where the last few lines start. Totals and notes there need not slow down the rest."""
        end = len(self.content)
        for _ in range(_FOOTER_LINES):
            end = max(self.content.rfind(b"\n", self.start, end), self.start)
        return end + (end > self.start)

    def _padded(self, labels: list[str]) -> pa.Table:
        width = len(labels)
        rows: list[list[str | None]] = []
        for line, row in self.records():
            if len(row) > width and any(text.strip() for text in row[width:]):
                raise MeshcastError(
                    f"{self.name} line {line} has {len(row)} values, and the header has {width}. "
                    "A value that contains the separator needs quotation marks."
                )
            if row[-1].endswith(("\n", "\r")) and (len(row) < width or self._ends_with(row[-1])):
                raise self._unclosed(line)
            rows.append([*row[:width], *[None] * (width - len(row))])
        columns = zip(*rows, strict=True) if rows else [()] * width
        return pa.table([pa.array(column, pa.string()) for column in columns], labels)

    def _ends_with(self, value: str) -> bool:
        return self.content.endswith(value.rpartition('"')[2].encode())

    def _unclosed(self, line: int) -> MeshcastError:
        return MeshcastError(f"{self.name} line {line}: a quotation mark is never closed.")
