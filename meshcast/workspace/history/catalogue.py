"""The history's SQLite database, and the check that it still matches the files.

A file is deleted only on positive evidence: the catalogue says that it was replaced, or it belongs
to an edit that is marked as unfinished. Any other file that the catalogue does not list shows that
the catalogue is out of date, and the history is then refused until it is repaired.
"""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from meshcast.errors import StorageError, listing
from meshcast.workspace.history.files import FileName, files_on_disk
from meshcast.workspace.storage.damage import REPAIR_ADVICE
from meshcast.workspace.storage.database import Database, made_marker

FILE = "catalogue.db"
WRITE_LOCK = "write.lock"
UNFINISHED = ".unfinished"  # the suffix of an empty file that is named for an edit under way
_CONTENTS = "kind TEXT, rows INTEGER, first INTEGER, last INTEGER, hours BLOB, filled TEXT"
SCHEMA = f"""
CREATE TABLE IF NOT EXISTS files (period TEXT, name TEXT, {_CONTENTS}, PRIMARY KEY (kind, period));
CREATE TABLE IF NOT EXISTS journal (id INTEGER PRIMARY KEY AUTOINCREMENT, {_CONTENTS}, batch BLOB);
CREATE INDEX IF NOT EXISTS journal_by_time ON journal (kind, last);
CREATE TABLE IF NOT EXISTS replaced (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS receipts (
    site TEXT, receipt TEXT, updated INTEGER, standing INTEGER, lines INTEGER, digest INTEGER,
    times BLOB, PRIMARY KEY (site, receipt)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS complete_until (site TEXT PRIMARY KEY, time INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS imports (generation INTEGER PRIMARY KEY, record BLOB);
CREATE TABLE IF NOT EXISTS changes (revision INTEGER PRIMARY KEY, hours BLOB);
CREATE TABLE IF NOT EXISTS written_since (generation INTEGER, kind TEXT, keys BLOB);
CREATE TABLE IF NOT EXISTS removals (
    id INTEGER PRIMARY KEY, kind TEXT, site TEXT, start INTEGER, end INTEGER
);
"""


class Catalogue:
    """`catalogue.db`. It is checked on first use, and again if another file takes its place."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / FILE
        self._opening = threading.Lock()
        self._opened: tuple[int | None, Database] | None = None  # with the file's inode

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        with self._database().transaction(write=write) as connection:
            yield connection

    def get(self, name: str) -> int | None:
        """A value of the `meta` table."""
        return self._database().get(name)

    def check(self) -> None:
        """Raise a `StorageError` if there are files that the catalogue should list."""
        refuse_if_stale(self.folder, self._database())

    def _database(self) -> Database:
        # Without this check, SQLite would go on writing to a file that has been deleted.
        with self._opening:
            if self._opened is None or self._opened[0] != _inode(self.path):
                self._opened = None
                refuse_if_lost(self.folder)
                database = Database(self.path, SCHEMA)
                refuse_if_stale(self.folder, database)
                self._opened = _inode(self.path), database
            return self._opened[1]


def refuse_if_lost(folder: Path) -> None:
    """Raise if the catalogue is missing or empty in a history that has been used.

    This must come before opening it, which would make a new one and discard its write-ahead log.
    """
    path = folder / FILE
    log = folder / f"{FILE}-wal"
    # In this order, since another process may be making the history at this moment.
    has_data = bool(files_on_disk(folder)) or _inode(log) is not None
    was_used = has_data or made_marker(path).exists()
    if not folder.is_dir():
        raise StorageError(f"{folder} is missing. {REPAIR_ADVICE}")
    if was_used and _inode(path) is None:
        raise StorageError(f"{path} is {'empty' if path.exists() else 'missing'}. {REPAIR_ADVICE}")


def unfinished_edits(folder: Path) -> set[str]:
    return {path.stem for path in folder.glob(f"*{UNFINISHED}")}


def unexplained_files(folder: Path, database: Database) -> dict[str, FileName]:
    """Files that are neither listed, nor replaced, nor part of an unfinished edit.

    The order of the steps makes this safe beside a writer, without its lock.
    """
    on_disk = files_on_disk(folder)
    unfinished = unfinished_edits(folder)
    with database.transaction() as connection:
        query = "SELECT name FROM files UNION SELECT name FROM replaced"
        known = {name for (name,) in connection.execute(query)}
    return {
        name: file
        for name, file in on_disk.items()
        if name not in known and file.edit not in unfinished and (folder / name).exists()
    }


def refuse_if_stale(folder: Path, database: Database) -> None:
    """Raise if there are files that the catalogue should list."""
    unexplained = unexplained_files(folder, database)
    if not unexplained:
        return
    with database.transaction() as connection:
        listed = connection.execute("SELECT kind, period, name FROM files").fetchall()
    # A writer of format 1 that was killed left a second file for a span, with no mark.
    whole = {(kind, span) for kind, span, name in listed if (folder / name).exists()}
    names = [
        name
        for name, file in sorted(unexplained.items())
        if file.edit or (file.kind, file.span) not in whole
    ]
    if names:
        raise StorageError(
            f"{folder / FILE} is out of date or damaged: it does not list "
            f"{listing(names, most=3)}. {REPAIR_ADVICE}"
        )


def _inode(path: Path) -> int | None:
    """None for a file that is missing or empty."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino if status.st_size else None
