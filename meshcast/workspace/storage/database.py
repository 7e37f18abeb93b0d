"""SQLite, set up so that a committed transaction survives a kill or a power cut."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from meshcast.errors import FULL_DISK_ADVICE, StorageError

_META = "CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value INTEGER NOT NULL);"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Database:
    """One SQLite file, with a connection per thread and a `meta` table of named integers."""

    def __init__(self, path: Path, schema: str) -> None:
        self._path = path
        self._schema = schema
        self._local = threading.local()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Commit if the block succeeds, else roll back. SQLite's errors become `StorageError`."""
        try:
            connection = self._connection()
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            with connection:
                yield connection
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            advice = "Restore it from a backup." if code in _DAMAGED else "Try again."
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):
                advice = f"The disk may be full or read-only. {FULL_DISK_ADVICE}"
            raise StorageError(f"{self._path} cannot be used: {error}. {advice}") from error

    def get(self, name: str) -> int | None:
        """A value of the `meta` table."""
        with self.transaction() as connection:
            row = connection.execute("SELECT value FROM meta WHERE name = ?", (name,)).fetchone()
        return None if row is None else int(row[0])

    def _connection(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(self._path, timeout=60, isolation_level=None)
            # Switching a new file to WAL ignores the timeout, and fails if two processes race.
            with FileLock(self._path.with_suffix(".lock")):
                connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.executescript(_META + self._schema)
            self._local.connection = connection
        return self._local.connection  # type: ignore[no-any-return]


def set_meta(connection: sqlite3.Connection, name: str, value: int | None) -> None:
    """Set a value of the `meta` table. None removes it."""
    if value is None:
        connection.execute("DELETE FROM meta WHERE name = ?", (name,))
    else:
        connection.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (name, value))


def increment_meta(connection: sqlite3.Connection, name: str) -> None:
    """Add one to a counter in the `meta` table."""
    connection.execute(
        "INSERT INTO meta VALUES (?, 1) ON CONFLICT (name) DO UPDATE SET value = value + 1", (name,)
    )
