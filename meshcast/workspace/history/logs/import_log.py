"""What is kept of recent imports, so that they can be undone.

An import keeps a hard link to each file that it replaced and to each that it wrote, which costs no
time. What it changed is worked out from them only if it is undone.
"""

import os
import shutil
import sqlite3
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from meshcast.workspace.history import partitions
from meshcast.workspace.history.keys import Hashes, row_hashes
from meshcast.workspace.schema import Kind
from meshcast.workspace.storage.files import sync

FOLDER = "undo"
IMPORTS_KEPT = 10  # each may hold on to a copy of the files that it changed
_MINUTE_MICROS = 60_000_000  # an export also replaces a receipt's lines elsewhere in its minute


class ChangedSpan(msgspec.Struct, frozen=True):
    """One span's file before an import, and the one or more that took its place."""

    kind: str
    before: str | None
    after: list[str]


class ImportRecord(msgspec.Struct, frozen=True):
    """An import that can be undone."""

    generation: int
    label: str  # what was imported, for the user
    made: datetime
    spans: list[ChangedSpan] = []
    periods: dict[str, tuple[int, int]] = {}  # by kind: the imported rows' times, in microseconds
    new_metadata: list[str] = []  # the names that had no value before
    # For an import of zones: the GeoJSON text before and after it.
    zones: tuple[str, str] | None = None

    def path(self, folder: Path, name: str) -> Path:
        """Where the import keeps a history file."""
        return folder / FOLDER / str(self.generation) / f"{name.replace('/', '.')}.kept"

    @property
    def files(self) -> list[str]:
        return [name for span in self.spans for name in (span.before, *span.after) if name]


def new_record(
    generation: int, label: str, tables: Mapping[Kind, pd.DataFrame], spans: list[ChangedSpan]
) -> ImportRecord:
    times = {kind.name: partitions.micros_of(kind, rows) for kind, rows in tables.items()}
    periods = {
        name: (int(micros.min()) - _MINUTE_MICROS, int(micros.max()) + _MINUTE_MICROS)
        for name, micros in times.items()
        if len(micros)
    }
    return ImportRecord(generation, label, datetime.now(UTC), spans, periods)


def keep_files(folder: Path, record: ImportRecord) -> None:
    for name in record.files:
        record.path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        link_or_copy(folder / name, record.path(folder, name))
    if record.files:
        sync(record.path(folder, record.files[0]).parent)


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
        sync(target)


def add(connection: sqlite3.Connection, record: ImportRecord) -> None:
    """Record an import, and forget those beyond `IMPORTS_KEPT`."""
    values = record.generation, msgspec.json.encode(record)
    connection.execute("INSERT INTO imports VALUES (?, ?)", values)
    for old in recorded(connection)[IMPORTS_KEPT:]:
        forget_through(connection, old.generation)


def recorded(connection: sqlite3.Connection) -> list[ImportRecord]:
    """Newest first."""
    found = connection.execute("SELECT record FROM imports ORDER BY generation DESC")
    return [msgspec.json.decode(record, type=ImportRecord) for (record,) in found]


def forget_through(connection: sqlite3.Connection, generation: int) -> None:
    """Put that import and all before it beyond undoing."""
    connection.execute("DELETE FROM imports WHERE generation <= ?", (generation,))
    connection.execute(
        "DELETE FROM written_since WHERE NOT EXISTS"
        " (SELECT 1 FROM imports WHERE imports.generation < written_since.generation)"
    )


def note_written(
    connection: sqlite3.Connection, generation: int, kind: Kind, rows: pd.DataFrame
) -> None:
    """Remember the keys of live rows that an undo must leave alone."""
    times = partitions.micros_of(kind, rows)
    overlaps = np.zeros(len(rows), bool)
    for record in recorded(connection):
        if period := record.periods.get(kind.name):
            overlaps |= (times >= period[0]) & (times <= period[1])
    if "updated" in rows:  # an import has no such rows
        overlaps &= rows["updated"].isna().to_numpy()
    if overlaps.any():
        keys = np.unique(row_hashes(rows[overlaps], kind.key)).astype("<u8").tobytes()
        connection.execute(
            "INSERT INTO written_since VALUES (?, ?, ?)", (generation, kind.name, keys)
        )


def written_since(connection: sqlite3.Connection, record: ImportRecord, kind: Kind) -> Hashes:
    query = "SELECT keys FROM written_since WHERE generation > ? AND kind = ?"
    found = connection.execute(query, (record.generation, kind.name))
    return np.frombuffer(b"".join(keys for (keys,) in found), "<u8")


def remove_forgotten_files(connection: sqlite3.Connection, folder: Path) -> None:
    """Only for the holder of the write lock, with a catalogue that has been checked."""
    kept = {str(number) for (number,) in connection.execute("SELECT generation FROM imports")}
    for path in (folder / FOLDER).glob("[0-9]*"):
        if path.name not in kept:
            shutil.rmtree(path, ignore_errors=True)
