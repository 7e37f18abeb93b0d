"""A table as it came, able to say where any of its values stood."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import DateOrder, DecimalMark

MESSAGE = "The message"
NOT_DATA = "is not a data file."


class WrongKindError(MeshcastError):
    """A file holds no data of the kind asked for. Inside a folder or archive it is passed over."""


@dataclass(frozen=True)
class WorkspaceHints:
    """What the workspace knows that bears on reading a file."""

    day_start_hour: int = 0
    site_ids: Mapping[str, str] = field(default_factory=dict)  # by id, name, or id without zeros
    site_positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    stations: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class ReadOptions:
    """What a file may be unable to say for itself."""

    site: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # canonical name: header, or "" for none
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    mapping: str | None = None  # the name of a saved one
    known: WorkspaceHints = WorkspaceHints()


@dataclass
class ReadReport:
    """What was understood of a table. Each step of reading adds to it."""

    form: str = ""  # such as "CSV, cp932, commas"
    layout: str = ""
    columns: dict[str, str] = field(default_factory=dict)  # canonical name: where it came from
    unused: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # canonical name: how it was read
    dropped: Counter[str] = field(default_factory=Counter)  # what, and how many
    remarks: list[str] = field(default_factory=list)

    def drop(self, count: int, what: str) -> None:
        if count:
            self.dropped[what] += int(count)


@dataclass(frozen=True)
class Source:
    name: str
    table: pd.DataFrame  # text or typed values; the index numbers the records
    locate: Callable[[int], str]  # from a record's number to "line 14"
    separator: str | None = None
    account: ReadReport = field(default_factory=ReadReport)
    optional: bool = False  # found in a folder, archive or workbook, so it may be something else
    joins: Sequence[int] = ()  # the records at which the header stood again
    kind: Kind | None = None  # where the format itself says what it holds
    timezone: str | None = None  # or which clock it is on
    is_grid: bool = False  # --column named its variables, which have canonical names by now
    cells: pd.DataFrame | None = None  # the positions of a grid's cells

    @property
    def is_message(self) -> bool:
        """Programs send canonical columns, so nothing about a message is inferred."""
        return self.name == MESSAGE

    def error_at(self, wrong: "Bools | pd.Series", header: str, cause: str) -> MeshcastError:
        """The error for the first wrong value in a column."""
        rows = np.flatnonzero(wrong)
        value = self.table[header].iloc[rows[0]]
        text = "" if pd.isna(value) is True else str(value)
        shown = f'"{text[:60]}"' if text.strip() else "an empty value"
        more = f" The same goes for {len(rows) - 1} more rows." if len(rows) > 2 else ""
        return MeshcastError(
            f"{self.name} {self.place(rows[0])}, column {header}: {shown} {cause}.{more}"
        )

    def place(self, row: int) -> str:
        return self.locate(int(self.table.index[row]))

    def without(self, unwanted: Bools, what: str) -> Self:
        self.account.drop(int(unwanted.sum()), what)
        return replace(self, table=self.table[~unwanted]) if unwanted.any() else self
