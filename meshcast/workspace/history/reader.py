"""Reads the history: its files and its journal, as one. Reading takes no lock."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from meshcast.arrays import Ints
from meshcast.workspace.history import files, partitions, receipt_index
from meshcast.workspace.history.catalogue import Catalogue
from meshcast.workspace.history.logs import change_log
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.history.partitions import HOUR_MICROS, micros, timestamp
from meshcast.workspace.history.versions import (
    SAME_RECEIPT_WITHIN,
    counted,
)
from meshcast.workspace.schema import POS, Kind

_FOREVER = 2**62  # microseconds; stands for an open end of a period
_READ_ATTEMPTS = 5  # a read starts again if a writer replaces one of its files meanwhile
_PIECE_ROWS = 4_000_000  # read at once by callers that walk through a large feed
VERSION_REACH = SAME_RECEIPT_WITHIN.value // 1000  # microseconds
_LARGE_ENTRY_ROWS = 100_000  # a journal entry of this size counts as a file in `periods`

_Loaded = TypeVar("_Loaded")


@dataclass(frozen=True)
class Extent:
    """What is stored of one kind. A journalled correction counts as a row until compaction."""

    rows: int
    first: pd.Timestamp
    last: pd.Timestamp
    hours: Ints  # UTC hours since 1970 that have a row
    filled: frozenset[str]  # columns with at least one value
    rows_per_hour: float  # in the densest file or journal entry


@dataclass(frozen=True)
class Removal:
    """Something that a user removed. With the kind `sites`, it is the whole site."""

    id: int  # when, in microseconds since 1970
    kind: str
    site: str | None
    start: pd.Timestamp | None
    end: pd.Timestamp | None


class HistoryReader:
    """The part of `History` that changes nothing."""

    def __init__(self, folder: Path) -> None:
        self.catalogue = Catalogue(folder)
        self._folder = folder

    @property
    def revision(self) -> int:
        """Rises with every import, undo or removal, so that a running service can notice."""
        return self.catalogue.get("revision") or 0

    def changed_since(self, revision: int) -> dict[str, Ints] | None:
        """By kind of feed: the ascending UTC hours since 1970 that later revisions have changed.

        None if that is not known, as after a repair or a restore, or for a revision long past.
        Live readings raise no revision, and are not included.
        """
        with self.catalogue.transaction() as connection:
            return change_log.changed_since(connection, revision)

    def stamp(self, kind: Kind) -> object:
        """A cheap value that differs after any change to a small kind, a live one included."""
        query = "SELECT name FROM files WHERE kind = ?1 UNION ALL"
        query += " SELECT id FROM journal WHERE kind = ?1"
        with self.catalogue.transaction() as connection:
            return tuple(connection.execute(query, (kind.name,)))

    def metadata(self, name: str) -> int | None:
        """A number that was stored along with rows, such as a Kafka offset."""
        return self.catalogue.get(name)

    def complete_until(self) -> dict[str, pd.Timestamp]:
        """By site: the time up to which its till has said that all of its POS was sent."""
        with self.catalogue.transaction() as connection:
            found = connection.execute("SELECT site, time FROM complete_until").fetchall()
        return {site: timestamp(time) for site, time in found}

    def removals(self, after: int = 0) -> list[Removal]:
        """What has been removed since the removal with that id, oldest first."""
        with self.catalogue.transaction() as connection:
            query = "SELECT * FROM removals WHERE id > ? ORDER BY id"
            found = connection.execute(query, (after,)).fetchall()
        return [
            Removal(number, kind, site, *(None if t is None else timestamp(t) for t in period))
            for number, kind, site, *period in found
        ]

    def stored_versions(self, rows: pd.DataFrame) -> pd.DataFrame:
        """`site, receipt, time, updated, void` of the version that counts of each row's receipt."""
        with self.catalogue.transaction() as connection:
            return receipt_index.stored_versions(connection, rows)

    def read(
        self, kind: Kind, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
    ) -> pd.DataFrame:
        """Rows with start <= time < end, sorted by key. Of a receipt, the version that counts."""
        low = -_FOREVER if start is None else micros(start)
        high = _FOREVER if end is None else micros(end)
        return _retried(lambda: self._read(kind, low, high))

    def read_arrow(self, kind: Kind, start: pd.Timestamp, end: pd.Timestamp) -> list[pa.Table]:
        """`read` without its cost, and not for POS: a later table may correct an earlier one."""
        period = micros(start), micros(end)

        def load() -> list[pa.Table]:
            with self.catalogue.transaction() as connection:
                names, batches = _parts(connection, kind, *period)
            return self._load(kind, names, batches, *period)

        return _retried(load)

    def periods(
        self, kind: Kind, start: pd.Timestamp, end: pd.Timestamp
    ) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
        """A period cut at the hours in which files and large journal entries begin.

        Reading each piece opens a file once, unless such an entry begins within the file.
        """
        period = micros(start), micros(end)
        large = f"AND rows >= {_LARGE_ENTRY_ROWS}"
        with self.catalogue.transaction() as connection:
            firsts = overlapping(connection, "first", "files", kind, *period, "")
            firsts += overlapping(connection, "first", "journal", kind, *period, large)
        cuts = {first // HOUR_MICROS * HOUR_MICROS for first in firsts}
        inner = sorted(cut for cut in cuts if cut > period[0])
        return list(pairwise([start, *map(timestamp, inner), end]))

    def _load(
        self, kind: Kind, names: list[str], batches: list[bytes], low: int, high: int
    ) -> list[pa.Table]:
        """The rows with low <= time < high of each file, and then of each journal entry."""
        stored = (files.load_file(kind, self._folder / name) for name in names)
        live = (files.load_journal_entry(kind, batch, self.catalogue.path) for batch in batches)
        return [files.between(kind, table, low, high) for part in (stored, live) for table in part]

    def _read(self, kind: Kind, low: int, high: int) -> pd.DataFrame:
        with self.catalogue.transaction() as connection:
            # A version just outside the period can replace a row within it.
            reach = VERSION_REACH if kind is POS and _has_versions(connection, low, high) else 0
            period = low - reach, high + reach
            names, batches = _parts(connection, kind, *period)
        tables = self._load(kind, names, batches, *period)
        rows = files.to_pandas(kind, tables)
        if batches:
            rows = deduplicate(kind, rows, [len(table) for table in tables], stored=True)
        if not reach:
            return rows
        rows = counted(rows)
        first, stop = np.searchsorted(partitions.micros_of(kind, rows), [low, high])
        return rows.iloc[first:stop].reset_index(drop=True)

    def extent(self, kind: Kind) -> Extent | None:
        """What is stored of a kind, from the catalogue alone; None if nothing is."""
        # A part without hours holds only voids.
        query = "SELECT rows, first, last, hours, filled FROM {} WHERE kind = ?1 AND length(hours)"
        with self.catalogue.transaction() as connection:
            both = f"{query.format('files')} UNION ALL {query.format('journal')}"
            parts = connection.execute(both, (kind.name,)).fetchall()
        if not parts:
            return None
        rows, firsts, lasts, hours, filled = zip(*parts, strict=True)
        densest = max(count / (len(held) // 4) for count, held in zip(rows, hours, strict=True))
        all_hours = np.unique(np.frombuffer(b"".join(hours), "<i4"))
        # A part's first and last times include its voids, and its hours do not.
        first = max(min(firsts), int(all_hours[0]) * HOUR_MICROS)
        last = min(max(lasts), (int(all_hours[-1]) + 1) * HOUR_MICROS - 1)
        columns = frozenset(",".join(filled).split(","))
        return Extent(sum(rows), timestamp(first), timestamp(last), all_hours, columns, densest)

    def hours_at_once(self, kind: Kind, most: int) -> int:
        """How many hours to read in one piece, so that a large feed stays within memory."""
        extent = self.extent(kind)
        return min(most, max(1, int(_PIECE_ROWS / extent.rows_per_hour))) if extent else most

    def journal_entries(self) -> int:
        """How many batches wait for `compact`. Each makes reads of its period a little slower."""
        with self.catalogue.transaction() as connection:
            return int(connection.execute("SELECT count(*) FROM journal").fetchone()[0])


def overlapping(
    connection: sqlite3.Connection,
    what: str,
    table: str,
    kind: Kind,
    low: int,
    high: int,
    more: str,
) -> list[Any]:
    """A column of the files or the journal entries that reach into low <= time < high."""
    query = f"SELECT {what} FROM {table} WHERE kind = ? AND last >= ? AND first < ? {more}"
    return [value for (value,) in connection.execute(query, (kind.name, low, high))]


def _parts(
    connection: sqlite3.Connection, kind: Kind, low: int, high: int
) -> tuple[list[str], list[bytes]]:
    """The names of the files that reach into a period, and the journal's batches that do."""
    names = overlapping(connection, "name", "files", kind, low, high, "ORDER BY period")
    return names, overlapping(connection, "batch", "journal", kind, low, high, "ORDER BY id")


def _retried(read: Callable[[], _Loaded]) -> _Loaded:
    """A writer may replace a file just after the catalogue was read."""
    for _ in range(_READ_ATTEMPTS - 1):
        with suppress(files.MissingFileError):
            return read()
    return read()


def _has_versions(connection: sqlite3.Connection, low: int, high: int) -> bool:
    """Whether any POS within reach of a period has `updated` or `connector`."""
    period = low - VERSION_REACH, high + VERSION_REACH
    more = "AND (instr(filled, 'updated') OR instr(filled, 'connector')) LIMIT 1"
    return any(
        overlapping(connection, "1", table, POS, *period, more) for table in ("files", "journal")
    )
