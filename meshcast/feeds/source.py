"""The types that all steps of reading share: the unparsed table, its options and its report."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import AmountMeaning, DateOrder, DecimalMark

MESSAGE_NAME = "The message"  # the name of a source that a program sent, as errors show it
_MAX_QUOTED_CHARACTERS = 60  # of a bad value, so that an error stays readable


class WrongKindError(MeshcastError):
    """A file holds no data of the kind asked for. Inside a folder or archive it is skipped."""


class MissingSiteError(MeshcastError):
    """A table of sales names no site, and none was given."""


class NotDataError(WrongKindError):
    """A file in a folder or archive has a suffix that is never data, such as .pdf."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name} is not a data file.")


def more_rows(count: int) -> str:
    """The end of an error that also applies to `count` other rows.

    >>> more_rows(0), more_rows(1)
    ('', ' The same goes for 1 more row.')
    """
    noun = "row" if count == 1 else "rows"
    return f" The same goes for {count} more {noun}." if count else ""


@dataclass(frozen=True)
class WorkspaceHints:
    """The settings and sites of a workspace that affect how a file is read."""

    country: str = ""  # in two letters, without a region
    day_start_hour: int = 0  # the local hour at which a business day begins
    # Maps a site's id, its name, and its id without leading zeros to the id.
    site_ids: Mapping[str, str] = field(default_factory=dict)
    # Latitude and longitude of sites, by id, and of weather stations, by name.
    site_positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    stations: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class ReadOptions:
    """What the user states about a file. Whatever is left out is inferred from the file."""

    site: str | None = None  # the site of every row
    columns: dict[str, str] = field(default_factory=dict)  # canonical name: header, or "" for none
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    mapping: str | None = None  # the name of a saved mapping
    timezone: str | None = None  # of times without an offset, in place of the workspace's
    units: dict[str, str] = field(default_factory=dict)  # weather variable: its unit, such as "F"
    amount: AmountMeaning | None = None  # what the column of money holds
    channel: str | None = None  # the way of selling, whose sales add to the site's other channels
    date_order_advice: str | None = None  # for errors, where the user has no --date-order flag
    hints: WorkspaceHints = WorkspaceHints()


@dataclass
class ReadReport:
    """How a table was read, for the import summary. Each step of reading adds to it."""

    file_format: str = ""  # the file format, such as "text, cp932, separated by commas"
    layout: str = ""  # the name of the recognised layout
    columns: dict[str, str] = field(default_factory=dict)  # canonical name: where it came from
    unused: list[str] = field(default_factory=list)  # headers of columns that are not stored
    units: dict[str, str] = field(default_factory=dict)  # canonical name: how it was read
    assumed: set[str] = field(default_factory=set)  # weather variables whose unit nothing states
    dropped: Counter[str] = field(default_factory=Counter)  # description of rows: how many
    remarks: list[str] = field(default_factory=list)  # whole sentences

    def drop(self, count: int, what: str) -> None:
        """Record that `count` rows were left out. `what` describes them, as in "blank rows"."""
        if count:
            self.dropped[what] += int(count)


@dataclass(frozen=True)
class Source:
    """A table with its original headers and values, and the place of each row in its file."""

    name: str  # of the file or sheet, as errors show it
    table: pd.DataFrame  # text or typed values; the index holds the record numbers
    locate: Callable[[int], str]  # from a record number to a place, such as "line 14"
    separator: str | None = None  # between values, if the table was delimited text
    report: ReadReport = field(default_factory=ReadReport)
    skippable: bool = False  # found in a folder, archive or workbook, so it may be skipped
    repeated_header_records: Sequence[
        int
    ] = ()  # record numbers of repeated header rows, where exports were joined
    kind: Kind | None = None  # set if the file format implies the kind of data
    timezone: str | None = None  # set if the file format implies the time zone
    is_grid: bool = False  # read from a grid: --column has been applied to its variables already
    cells: pd.DataFrame | None = None  # `cell`, `lat` and `lon` of a grid's cells
    is_message: bool = False  # a program sent the table, so nothing about it is inferred

    def error_at(self, wrong: "Bools | pd.Series", header: str, cause: str) -> MeshcastError:
        """An error that quotes the first wrong value of a column. `wrong` has a flag per row."""
        rows = np.flatnonzero(wrong)
        value = self.table[header].iloc[rows[0]]
        text = "" if pd.isna(value) is True else str(value)
        shown = f'"{text[:_MAX_QUOTED_CHARACTERS]}"' if text.strip() else "an empty value"
        more = more_rows(len(rows) - 1)
        return MeshcastError(
            f"{self.name} {self.place(rows[0])}, column {header}: {shown} {cause}.{more}"
        )

    def place(self, row: int) -> str:
        """Where the row at this position in `table` is in the file, such as "line 14"."""
        return self.locate(int(self.table.index[row]))

    def without(self, unwanted: Bools, what: str) -> Self:
        """The source without the flagged rows, which the report counts as `what`."""
        self.report.drop(int(unwanted.sum()), what)
        return replace(self, table=self.table[~unwanted]) if unwanted.any() else self
