"""Stored history: Parquet files, a catalogue that lists them, and a journal of live readings.

Files are never changed. A write adds new ones and then switches the catalogue in one transaction,
so a crash leaves either the old history or the new. Reads see files and journal as one.
"""

import sqlite3
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from meshcast.arrays import Ints
from meshcast.errors import StorageError
from meshcast.progress import Progress, quietly
from meshcast.workspace.history import partitions
from meshcast.workspace.history.merging import deduplicate, merge, without_voids
from meshcast.workspace.schema import KINDS, Kind
from meshcast.workspace.storage.database import Database, increment_meta, set_meta
from meshcast.workspace.storage.files import sync
from meshcast.workspace.storage.packing import pack_table, unpack_table

_CONTENTS = "kind TEXT, rows INTEGER, first INTEGER, last INTEGER, hours BLOB, filled TEXT"
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS files (period TEXT, name TEXT, {_CONTENTS}, PRIMARY KEY (kind, period));
CREATE TABLE IF NOT EXISTS journal (id INTEGER PRIMARY KEY AUTOINCREMENT, {_CONTENTS}, batch BLOB);
CREATE INDEX IF NOT EXISTS journal_by_time ON journal (kind, last);
"""
_FOREVER = 2**62  # microseconds; stands for an open end of a period
_READ_ATTEMPTS = 5  # a read starts again if a writer replaces one of its files meanwhile
_PIECE_ROWS = 4_000_000  # read at once by callers that walk through a large feed


@dataclass(frozen=True)
class Extent:
    """What is stored of one kind. A journalled correction counts as a row until compaction."""

    rows: int
    first: pd.Timestamp
    last: pd.Timestamp
    hours: Ints  # UTC hours since 1970 that have a row
    filled: frozenset[str]  # columns with at least one value
    rows_per_hour: float  # in the densest file or journal entry


class History:
    """A workspace's stored readings, of every kind.

    `write` stores an import, and `append` journals live readings, which `compact` later moves into
    the files. Writers in any process take a file lock; readers need none.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._database = Database(folder / "catalogue.db", _SCHEMA)

    @property
    def revision(self) -> int:
        """Rises with every import that changes something, so that a running service can notice."""
        return self._database.get("revision") or 0

    def metadata(self, name: str) -> int | None:
        """A number that was stored along with rows, such as a Kafka offset."""
        return self._database.get(name)

    def read(
        self, kind: Kind, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
    ) -> pd.DataFrame:
        """Rows with start <= time < end, sorted by key."""
        low = -_FOREVER if start is None else _micros(start)
        high = _FOREVER if end is None else _micros(end)
        overlapping = "WHERE kind = ? AND last >= ? AND first < ?"
        for _ in range(_READ_ATTEMPTS):
            with self._database.transaction() as connection:
                files, journal = (
                    connection.execute(query, (kind.name, low, high)).fetchall()
                    for query in (
                        f"SELECT name FROM files {overlapping} ORDER BY period",
                        f"SELECT batch FROM journal {overlapping} ORDER BY id",
                    )
                )
            try:
                stored = [_between(kind, self._load(name), low, high) for (name,) in files]
            except FileNotFoundError:
                continue  # a writer replaced a file just after the catalogue was read
            live = [_between(kind, unpack_table(batch), low, high) for (batch,) in journal]
            tables = [*stored, *live]
            rows = _to_pandas(kind, tables)
            return deduplicate(kind, rows, [len(table) for table in tables]) if live else rows
        raise StorageError(f"{self._folder} has lost a {kind.name} file. Restore it from a backup.")

    def extent(self, kind: Kind) -> Extent | None:
        """What is stored of a kind, from the catalogue alone; None if nothing is."""
        query = "SELECT rows, first, last, hours, filled FROM {} WHERE kind = ?1"
        with self._database.transaction() as connection:
            both = f"{query.format('files')} UNION ALL {query.format('journal')}"
            parts = connection.execute(both, (kind.name,)).fetchall()
        if not parts:
            return None
        rows, firsts, lasts, hours, filled = zip(*parts, strict=True)
        densest = max(
            (count / (len(held) // 4) for count, held in zip(rows, hours, strict=True) if held),
            default=1,
        )
        return Extent(
            sum(rows),
            pd.Timestamp(min(firsts), unit="us", tz="UTC"),
            pd.Timestamp(max(lasts), unit="us", tz="UTC"),
            np.unique(np.frombuffer(b"".join(hours), "<i4")),
            frozenset(",".join(filled).split(",")),
            densest,
        )

    def hours_at_once(self, kind: Kind, most: int) -> int:
        """How many hours to read in one piece, so that a large feed stays within memory."""
        extent = self.extent(kind)
        return min(most, max(1, int(_PIECE_ROWS / extent.rows_per_hour))) if extent else most

    def append(
        self, tables: Mapping[Kind, pd.DataFrame], metadata: Mapping[str, int | None]
    ) -> None:
        """Journal live readings. When this returns they are on disk."""
        entries = [
            (*_contents(kind, rows), pack_table(_to_arrow(rows))) for kind, rows in tables.items()
        ]
        with self._database.transaction(write=True) as connection:
            connection.executemany("INSERT INTO journal VALUES (NULL, ?,?,?,?,?,?,?)", entries)
            for name, value in metadata.items():
                set_meta(connection, name, value)

    def write(
        self,
        tables: Mapping[Kind, pd.DataFrame],
        metadata: Mapping[str, int | None],
        progress: Progress = quietly,
        *,
        merged: bool = False,
    ) -> bool:
        """Merge imported tables into the files, all or none. Returns whether anything changed.

        Tables that have been through `merge` already need not be sorted again.
        """
        with self._writing():
            self._compact_journal()
            files = [
                file
                for kind, rows in tables.items()
                for file in self._rewrite(
                    kind,
                    rows if merged else deduplicate(kind, rows, [len(rows)]),
                    progress,
                    whole_receipts=True,
                )
            ]
            if files:
                with self._database.transaction(write=True) as connection:
                    _switch(connection, files)
                    for name, value in metadata.items():
                        set_meta(connection, name, value)
                    increment_meta(connection, "revision")
        return bool(files)

    def compact(self) -> None:
        """Move journalled readings into the files. What a read returns does not change."""
        with self._writing():
            self._compact_journal()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with FileLock(self._folder / "write.lock"):
            try:
                yield
            finally:  # after a failure too, so that a full disk gets its space back
                self._remove_unlisted_files()

    def _compact_journal(self) -> None:
        """Move the oldest entries first, in batches, so that a long backlog fits in memory."""
        with self._database.transaction() as connection:
            sizes = connection.execute("SELECT id, rows FROM journal ORDER BY id").fetchall()
        waiting = 0
        for entry, rows in sizes:
            waiting += rows
            if waiting >= partitions.MOST_ROWS or entry == sizes[-1][0]:
                self._compact_through(entry)
                waiting = 0

    def _compact_through(self, last_entry: int) -> None:
        with self._database.transaction() as connection:
            query = "SELECT kind, batch FROM journal WHERE id <= ? ORDER BY id"
            entries = connection.execute(query, (last_entry,)).fetchall()
        files = []
        for kind in KINDS.values():
            live = [unpack_table(batch) for name, batch in entries if name == kind.name]
            rows = deduplicate(kind, _to_pandas(kind, live), [len(table) for table in live])
            files += self._rewrite(kind, rows, quietly, whole_receipts=False)
        with self._database.transaction(write=True) as connection:
            _switch(connection, files)
            connection.execute("DELETE FROM journal WHERE id <= ?", (last_entry,))
        self._remove_unlisted_files()

    def _rewrite(
        self, kind: Kind, ordered: pd.DataFrame, progress: Progress, *, whole_receipts: bool
    ) -> list[tuple[object, ...]]:
        """Write new files for the spans that the rows change; return their catalogue rows."""
        with self._database.transaction() as connection:
            query = "SELECT period, name FROM files WHERE kind = ?"
            current = dict(connection.execute(query, (kind.name,)))
        pool = ThreadPoolExecutor(2)  # compressing releases the interpreter's lock
        try:
            pending = [
                pool.submit(self._rewrite_one, kind, span, rows, current.get(span), whole_receipts)
                for span, rows in partitions.by_span(kind, ordered, current)
            ]
            files = [
                file for one in progress(pending, f"Storing {kind.name}") for file in one.result()
            ]
        finally:
            pool.shutdown(cancel_futures=True)
        if files:
            sync(self._folder / kind.name)
        return files

    def _rewrite_one(
        self, kind: Kind, span: str, rows: pd.DataFrame, stored: str | None, whole_receipts: bool
    ) -> list[tuple[object, ...]]:
        if stored:
            old = _to_pandas(kind, [self._load(stored)])
            merged = without_voids(kind, merge(kind, [old, rows], whole_receipts=whole_receipts))
            if _same(old, merged):
                return []
        elif (merged := without_voids(kind, rows)).empty:
            return []
        return [self._save(kind, *piece) for piece in partitions.cut(kind, span, merged)]

    def _save(self, kind: Kind, span: str, rows: pd.DataFrame) -> tuple[object, ...]:
        name = f"{kind.name}/{span}.{uuid.uuid4().hex[:8]}.parquet"
        path = self._folder / name
        path.parent.mkdir(exist_ok=True)
        pq.write_table(
            _to_arrow(rows),
            path,
            row_group_size=max(1, len(rows)),  # every group would repeat the list of cells
            compression="zstd",
            write_statistics=False,
        )
        sync(path)
        return span, name, *_contents(kind, rows)

    def _remove_unlisted_files(self) -> None:
        """Remove replaced files, and any that a crashed writer left."""
        with self._database.transaction() as connection:
            listed = {
                self._folder / name for (name,) in connection.execute("SELECT name FROM files")
            }
        for path in set(self._folder.glob("*/*.????????.parquet")) - listed:
            path.unlink(missing_ok=True)

    def _load(self, name: str) -> pa.Table:
        try:
            with pq.ParquetFile(self._folder / name) as file:
                return file.read(use_threads=False)
        except pa.ArrowInvalid as error:
            cause = f"{self._folder / name} is damaged ({error}). Restore it from a backup."
            raise StorageError(cause) from error


def _switch(connection: sqlite3.Connection, files: list[tuple[object, ...]]) -> None:
    """Make new files the current ones of their spans. A span left without rows is dropped."""
    connection.executemany("INSERT OR REPLACE INTO files VALUES (?,?,?,?,?,?,?,?)", files)
    connection.execute("DELETE FROM files WHERE rows = 0")


def _micros(time: pd.Timestamp) -> int:
    return int(time.tz_convert(None).to_datetime64().astype("datetime64[us]").astype(np.int64))


def _contents(kind: Kind, rows: pd.DataFrame) -> tuple[object, ...]:
    """The values of the catalogue's `_CONTENTS` columns for these rows."""
    times = partitions.micros_of(kind, rows)
    changes = times[np.append(True, times[1:] != times[:-1])[: len(times)]]
    hours = pd.unique(changes // partitions.HOUR_MICROS).astype("<i4").tobytes()
    filled = ",".join(name for name in kind.names if rows[name].count())
    first, last = (int(times.min()), int(times.max())) if len(rows) else (0, 0)
    return kind.name, len(rows), first, last, hours, filled


def _between(kind: Kind, table: pa.Table, low: int, high: int) -> pa.Table:
    if kind.period is None:
        return table
    times = table["time"].cast(pa.int64()).to_numpy()
    wanted = (times >= low) & (times < high)
    return table if wanted.all() else table.filter(wanted)


def _to_pandas(kind: Kind, tables: list[pa.Table]) -> pd.DataFrame:
    if not tables:
        return kind.empty()
    rows: pd.DataFrame = pa.concat_tables(tables).to_pandas(ignore_metadata=True)
    return rows


def _same(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    plain = dict.fromkeys(old.select_dtypes("category").columns, "str")
    return len(old) == len(new) and old.astype(plain).equals(new.astype(plain))


def _to_arrow(rows: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()
    # pandas picks the narrowest codes that fit, and files read together need the same width.
    wide = pa.dictionary(pa.int32(), pa.string())
    fields = [f.with_type(wide) if pa.types.is_dictionary(f.type) else f for f in table.schema]
    return table.cast(pa.schema(fields))
