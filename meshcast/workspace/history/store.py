"""Stored history: Parquet files, a catalogue that lists them, and a journal of live readings.

Files are never changed. A write adds new ones and then switches the catalogue in one transaction,
so a crash leaves either the old history or the new. Reads see files and journal as one.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from filelock import FileLock

from meshcast.arrays import Ints
from meshcast.clock import DAY
from meshcast.errors import StorageError
from meshcast.progress import Progress, quietly
from meshcast.workspace.history import files, import_log, partitions, receipt_index
from meshcast.workspace.history.catalogue import WRITE_LOCK, Catalogue
from meshcast.workspace.history.edit import Edit, clean_up, same_rows
from meshcast.workspace.history.merging import concatenate, deduplicate
from meshcast.workspace.history.partitions import HOUR_MICROS, micros, timestamp
from meshcast.workspace.history.versions import (
    MARKER,
    SAME_RECEIPT_WITHIN,
    VOID,
    counted,
    resolve_versions,
)
from meshcast.workspace.schema import KINDS, POS, TIME, Kind
from meshcast.workspace.storage.database import increment_meta, set_meta
from meshcast.workspace.storage.packing import pack_table

_FOREVER = 2**62  # microseconds; stands for an open end of a period
_READ_ATTEMPTS = 5  # a read starts again if a writer replaces one of its files meanwhile
_PIECE_ROWS = 4_000_000  # read at once by callers that walk through a large feed
_VERSION_REACH = SAME_RECEIPT_WITHIN.value // 1000  # microseconds
_VOID_LOOKBACK = 35 * DAY  # tills allow a void until the month is closed, and seldom after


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


class History:
    """A workspace's stored readings, of every kind.

    `write` stores an import, and `append` journals live readings, which `compact` later moves into
    the files. Writers of files take a lock, in any process; readers and `append` need none.
    """

    def __init__(self, folder: Path) -> None:
        self.catalogue = Catalogue(folder)
        self._folder = folder

    @property
    def revision(self) -> int:
        """Rises with every import, undo or removal, so that a running service can notice."""
        return self.catalogue.get("revision") or 0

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
        for _ in range(_READ_ATTEMPTS - 1):
            # A writer may replace a file just after the catalogue was read.
            with suppress(files.MissingFileError):
                return self._read(kind, low, high)
        return self._read(kind, low, high)

    def _read(self, kind: Kind, low: int, high: int) -> pd.DataFrame:
        with self.catalogue.transaction() as connection:
            # A version just outside the period can replace a row within it.
            reach = _VERSION_REACH if kind is POS and _has_versions(connection, low, high) else 0
            period = low - reach, high + reach
            names = _overlapping(connection, "name", "files", kind, *period, "ORDER BY period")
            batches = _overlapping(connection, "batch", "journal", kind, *period, "ORDER BY id")
        stored = (files.load_file(kind, self._folder / name) for name in names)
        live = (files.load_journal_entry(kind, batch, self.catalogue.path) for batch in batches)
        tables = [files.between(kind, table, *period) for part in (stored, live) for table in part]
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

    def append(
        self,
        tables: Mapping[Kind, pd.DataFrame],
        metadata: Mapping[str, int | None],
        complete_until: Mapping[str, pd.Timestamp] | None = None,
    ) -> pd.DatetimeIndex:
        """Journal live readings. When this returns they are on disk.

        Returns times in all the hours whose POS may have changed, which include the hours that a
        moved or voided receipt has left. A version that is stored already changes none.
        """
        pos = concatenate(POS, [tables[POS]]) if POS in tables else None
        plain, versions = (None, None) if pos is None else _split_versions(pos)
        if versions is not None:
            versions = self._with_voided_originals(versions)
        others = {**tables, POS: plain}.items()
        entries = [_entry(kind, rows) for kind, rows in others if rows is not None and len(rows)]
        times = [np.zeros(0, np.int64) if plain is None else partitions.micros_of(POS, plain)]
        with self.catalogue.transaction(write=True) as connection:
            if versions is not None and len(admitted := receipt_index.admit(connection, versions)):
                entries.append(_entry(POS, admitted))
                times.append(_times_in_reach(connection, partitions.micros_of(POS, admitted)))
            connection.executemany("INSERT INTO journal VALUES (NULL, ?,?,?,?,?,?,?)", entries)
            connection.executemany(
                "INSERT INTO complete_until VALUES (?1, ?2)"
                " ON CONFLICT (site) DO UPDATE SET time = max(time, ?2)",
                [(site, micros(time)) for site, time in (complete_until or {}).items()],
            )
            for name, value in metadata.items():
                set_meta(connection, name, value)
        return pd.DatetimeIndex(np.unique(np.concatenate(times)), dtype=TIME)

    def _with_voided_originals(self, versions: pd.DataFrame) -> pd.DataFrame:
        """Add a marker on the receipt that a void without a time means, if that has no `updated`.

        Tills may use such an id again, so it is the latest receipt with it.
        """
        is_untimed = (versions["void"] == VOID) & (versions["time"] == versions["updated"])
        if not is_untimed.any() or (extent := self.extent(POS)) is None:
            return versions
        ids = ["site", "receipt"]
        voids = versions[is_untimed & versions["connector"].isna()]
        known = pd.MultiIndex.from_frame(self.stored_versions(voids)[ids])
        voids = voids[~pd.MultiIndex.from_frame(voids[ids]).isin(known)]
        if voids.empty:
            return versions
        stored = self.read(POS, min(voids["time"].min(), extent.last) - _VOID_LOOKBACK)
        pairs = voids.drop(columns="time").merge(stored[[*ids, "time"]], on=ids)
        originals = pairs[pairs["time"] <= pairs["updated"]].sort_values("time")
        markers = originals.drop_duplicates(ids, keep="last").assign(void=MARKER)
        return concatenate(POS, [versions, POS.conform(markers)])

    def write(
        self,
        tables: Mapping[Kind, pd.DataFrame],
        metadata: Mapping[str, int | None],
        progress: Progress = quietly,
        *,
        merged: bool = False,
        label: str | None = None,
    ) -> bool:
        """Merge imported tables into the files, all or none. Returns whether anything changed.

        Tables that have been through `merge` already need not be sorted again. With a `label`,
        which tells the user what it was, the write can be undone. Receipts with `updated` go
        through the journal first, and are never undone.
        """
        has_new_versions = False
        if POS in tables and tables[POS]["updated"].count():
            is_version = tables[POS]["updated"].notna()
            has_new_versions = len(self.append({POS: tables[POS][is_version]}, {})) > 0
            tables = {**tables, POS: tables[POS][~is_version]}
        with self.editing() as edit:
            for kind, rows in tables.items():
                ordered = rows if merged else deduplicate(kind, rows, [len(rows)])
                edit.merge(kind, ordered, progress, whole_receipts=True)
            if not edit.changed and not has_new_versions:
                return False
            record = None
            if label and edit.changed:
                record = import_log.new_record(edit.generation, label, tables, edit.changed)
                unset = [name for name in metadata if self.metadata(name) is None]
                record = msgspec.structs.replace(record, new_metadata=unset)
                import_log.keep_files(self._folder, record)
            with edit.committing() as connection:
                if record:
                    import_log.add(connection, record)
                else:
                    for kind, rows in tables.items():
                        import_log.note_written(connection, edit.generation, kind, rows)
                _switch(connection, metadata)
        return True

    def replace(self, kind: Kind, rows: pd.DataFrame) -> bool:
        """Make these the only sites or cells. Returns whether anything changed."""
        ordered = deduplicate(kind, rows, [len(rows)])
        with self.editing() as edit:
            if same_rows(edit.load(kind, partitions.TIMELESS), ordered):
                return False
            edit.replace(kind, partitions.TIMELESS, ordered)
            with edit.committing() as connection:
                _switch(connection, {})
        return True

    def compact(self) -> None:
        """Move journalled readings into the files. What a read returns does not change."""
        with self.editing():
            pass

    @contextmanager
    def editing(self) -> Iterator[Edit]:
        """Take the write lock, move the journal into the files, and start an edit of them."""
        with FileLock(self._folder / WRITE_LOCK):
            self.catalogue.check()
            clean_up(self.catalogue)
            try:
                self._compact_journal()
                yield Edit(self.catalogue)
            finally:  # after a failure too, so that a full disk gets its space back
                with suppress(StorageError):  # the next writer does it instead
                    self.catalogue.check()
                    clean_up(self.catalogue)

    def _compact_journal(self) -> None:
        """Move the oldest entries first, in batches, so that a long backlog fits in memory."""
        with self.catalogue.transaction() as connection:
            sizes = connection.execute("SELECT id, rows FROM journal ORDER BY id").fetchall()
        waiting = 0
        for entry, rows in sizes:
            waiting += rows
            if waiting >= partitions.MOST_ROWS or entry == sizes[-1][0]:
                self._compact_through(entry)
                waiting = 0

    def _compact_through(self, last_entry: int) -> None:
        with self.catalogue.transaction() as connection:
            query = "SELECT kind, batch FROM journal WHERE id <= ? ORDER BY id"
            entries = connection.execute(query, (last_entry,)).fetchall()
        edit = Edit(self.catalogue)
        tables = {}
        for kind in (KINDS[name] for name in dict(entries)):
            live = [
                files.load_journal_entry(kind, batch, self.catalogue.path)
                for name, batch in entries
                if name == kind.name
            ]
            sizes = [len(table) for table in live]
            tables[kind] = deduplicate(kind, files.to_pandas(kind, live), sizes, stored=True)
            edit.merge(kind, tables[kind], whole_receipts=False)
        with edit.committing() as connection:
            connection.execute("DELETE FROM journal WHERE id <= ?", (last_entry,))
            for kind, rows in tables.items():
                import_log.note_written(connection, edit.generation, kind, rows)
        clean_up(self.catalogue)


def _switch(connection: sqlite3.Connection, metadata: Mapping[str, int | None]) -> None:
    """Finish the switch to new files: store their metadata, and tell running services."""
    for name, value in metadata.items():
        set_meta(connection, name, value)
    increment_meta(connection, "revision")


def _split_versions(pos: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows without `updated`, and the resolved rows with it, if there are any."""
    is_version = pos["updated"].notna().to_numpy()
    if not is_version.any():
        return pos, None
    return pos[~is_version], resolve_versions(pos[is_version], [int(is_version.sum())])


def _entry(kind: Kind, rows: pd.DataFrame) -> tuple[object, ...]:
    """A row of the journal."""
    return *files.contents_of(kind, rows), pack_table(files.to_arrow(rows))


def _overlapping(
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


def _has_versions(connection: sqlite3.Connection, low: int, high: int) -> bool:
    """Whether any POS within reach of a period has `updated` or `connector`."""
    period = low - _VERSION_REACH, high + _VERSION_REACH
    more = "AND (instr(filled, 'updated') OR instr(filled, 'connector')) LIMIT 1"
    return any(
        _overlapping(connection, "1", table, POS, *period, more) for table in ("files", "journal")
    )


def _times_in_reach(connection: sqlite3.Connection, times: Ints) -> Ints:
    """The times of new versions, and the start and end of each stored hour within their reach.

    Those hours may hold the same receipts without `updated`, and finding out would take a read.
    """
    period = int(times.min()) - _VERSION_REACH, int(times.max()) + _VERSION_REACH + 1
    held = _overlapping(connection, "hours", "files", POS, *period, "")
    held += _overlapping(connection, "DISTINCT hours", "journal", POS, *period, "")
    reach = _VERSION_REACH // HOUR_MICROS
    near = np.unique(times // HOUR_MICROS)[:, None] + np.arange(-reach, reach + 1)
    starts = np.intersect1d(np.frombuffer(b"".join(held), "<i4"), near) * HOUR_MICROS
    return np.concatenate([times, starts, starts + HOUR_MICROS - 1])
