"""A table as it came, able to say where any of its values stood."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError


@dataclass(frozen=True)
class ReadOptions:
    """What a file may be unable to say for itself."""

    site: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # canonical name: header
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Source:
    name: str
    table: pd.DataFrame  # text or typed values; the index numbers the records
    locate: Callable[[int], str]  # from a record's number to "line 14"
    separator: str | None = None

    def fault(self, wrong: "Bools | pd.Series", header: str, cause: str) -> MeshcastError:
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


def header_key(header: str) -> str:
    """A header without differences of case, width and spacing.

    >>> header_key(" Closed Days ")
    'closed_days'
    """
    plain = unicodedata.normalize("NFKC", header).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\s_-]+", "_", plain.strip().casefold())
