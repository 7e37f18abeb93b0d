"""SQLite, set up so that a committed transaction survives a kill or a power cut."""

import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from meshcast.errors import FULL_DISK_ADVICE, StorageError
from meshcast.workspace.storage.damage import REPAIR_ADVICE, Damage, set_aside

_META = "CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value INTEGER NOT NULL);"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_PAGE_BYTES = 4096  # SQLite's default; a whole file is a whole number of pages
_MADE_ANEW = "made_anew"  # in `meta`: when a lost file was replaced by an empty one


class Database:
    """One SQLite file, with a connection per thread and a `meta` table of named integers.

    A file that was deleted or emptied is made anew, and `damage` reports that until `salvage`.
    """

    def __init__(self, path: Path, schema: str) -> None:
        self.path = path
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
            advice = REPAIR_ADVICE if code in _DAMAGED else "Try again."
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):
                advice = f"The disk may be full or read-only. {FULL_DISK_ADVICE}"
            raise StorageError(f"{self.path} cannot be used: {error}. {advice}") from error

    def get(self, name: str) -> int | None:
        """A value of the `meta` table."""
        with self.transaction() as connection:
            row = connection.execute("SELECT value FROM meta WHERE name = ?", (name,)).fetchone()
        return None if row is None else int(row[0])

    def damage(self, *, thorough: bool) -> Damage | None:
        """Whether the file is corrupt or was lost. Only a `thorough` check reads every page."""
        if _is_blank(self.path):
            cause = "is empty" if self.path.exists() else "is missing"
            return Damage(self.path, cause) if made_marker(self.path).exists() else None
        if damage := self.corruption(thorough=thorough):
            return damage
        if self.get(_MADE_ANEW):
            return Damage(self.path, "was deleted or emptied, and has started afresh")
        return None

    def corruption(self, *, thorough: bool) -> Damage | None:
        if _is_blank(self.path):
            return None
        if self.path.stat().st_size % _PAGE_BYTES:
            return Damage(self.path, "is cut short")
        try:
            # A connection of its own, since one that is open may have the lost pages cached.
            with closing(sqlite3.connect(self.path, timeout=60)) as connection:
                _tables(connection)
                if thorough and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                    return Damage(self.path, "is damaged")
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _DAMAGED:
                raise StorageError(f"{self.path} cannot be used: {error}.") from error
            return Damage(self.path, f"is damaged ({error})")
        return None

    def copy_to(self, target: Path) -> None:
        """Write a copy as of one instant, while others go on writing."""
        with self.transaction() as connection, closing(sqlite3.connect(target)) as copy:
            connection.backup(copy)

    def salvage(self) -> None:
        """Set a damaged file aside, and copy the rows that can still be read into a new one.

        No other process or thread may be using the file.
        """
        self.close()
        damaged = set_aside(self.path) if self.corruption(thorough=True) else None
        with self.transaction(write=True) as connection:
            if damaged:
                _copy_readable_rows(damaged, connection)
            set_meta(connection, _MADE_ANEW, None)

    def close(self) -> None:
        """Close this thread's connection. The next transaction opens another."""
        if hasattr(self._local, "connection"):
            self._local.connection.close()
            del self._local.connection

    def _connection(self) -> sqlite3.Connection:
        # SQLite would go on writing to a file that has been deleted, where no one else reads.
        if hasattr(self._local, "connection") and self._local.inode != _inode(self.path):
            lost = self._local.connection
            del self._local.connection
            try:
                return self._connection()
            finally:
                lost.close()  # only now, when its log has been set aside
        if not hasattr(self._local, "connection"):
            marker = made_marker(self.path)
            # Switching a new file to WAL ignores the timeout, and fails if two processes race.
            with FileLock(self.path.with_suffix(".lock")):
                was_lost = marker.exists() and _is_blank(self.path)
                log = self.path.with_name(f"{self.path.name}-wal")
                if was_lost and log.exists():
                    set_aside(self.path)  # or SQLite would delete the log
                connection = sqlite3.connect(self.path, timeout=60, isolation_level=None)
                try:
                    connection.execute("PRAGMA journal_mode = WAL")
                    connection.execute("PRAGMA synchronous = FULL")
                    connection.executescript(_META + self._schema)
                    if was_lost:
                        set_meta(connection, _MADE_ANEW, int(time.time()))
                except sqlite3.DatabaseError:
                    connection.close()
                    raise
                if not marker.exists():
                    marker.touch()
                self._local.inode = _inode(self.path)
            self._local.connection = connection
        return self._local.connection  # type: ignore[no-any-return]


def made_marker(database: Path) -> Path:
    """An empty file that tells a lost database from one that was never made."""
    return database.with_name(f".{database.name}.made")


def _inode(path: Path) -> int | None:
    """None for a file that is missing or empty."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino if status.st_size else None


def _is_blank(path: Path) -> bool:
    return _inode(path) is None


def _tables(connection: sqlite3.Connection) -> list[str]:
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
    return [name for (name,) in connection.execute(query)]


@contextmanager
def _whole_pages(damaged: Path) -> Iterator[Path]:
    """A copy without its last, partial page, which SQLite would pad with zeros and read as rows."""
    with TemporaryDirectory(dir=damaged.parent) as scratch:
        copy = Path(shutil.copy(damaged, scratch))
        os.truncate(copy, copy.stat().st_size // _PAGE_BYTES * _PAGE_BYTES)
        with suppress(FileNotFoundError):
            shutil.copy(f"{damaged}-wal", scratch)
        yield copy


def _copy_readable_rows(damaged: Path, target: sqlite3.Connection) -> None:
    """Copy each table up to its first unreadable page."""
    with _whole_pages(damaged) as copy, closing(sqlite3.connect(copy)) as source:
        # Without this, SQLite refuses the whole of a file that is shorter than its header says.
        source.execute("PRAGMA writable_schema = ON")
        for table in _tables(target):
            with suppress(sqlite3.DatabaseError):
                rows = source.execute(f'SELECT * FROM "{table}"')
                names = [f'"{column[0]}"' for column in rows.description]
                values = ", ".join("?" * len(names))
                query = f'INSERT OR IGNORE INTO "{table}" ({", ".join(names)}) VALUES ({values})'
                target.executemany(query, rows)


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
