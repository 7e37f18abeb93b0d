"""One all-or-nothing change to the history's files.

1. A mark says that the edit is unfinished. After a crash, the next writer deletes its files.
2. The new files are written. Nothing reads them yet.
3. One transaction lists them, and records the files that they replace. The edit now holds.
4. The mark is removed, and then the replaced files. After a crash, the next writer does that.
"""

import itertools
import sqlite3
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd

from meshcast.progress import Progress, quietly
from meshcast.workspace.history import partitions
from meshcast.workspace.history.catalogue import UNFINISHED, Catalogue, unfinished_edits
from meshcast.workspace.history.files import (
    FileSummary,
    contents_of,
    files_on_disk,
    load_rows,
    save_file,
)
from meshcast.workspace.history.logs import change_log, import_log
from meshcast.workspace.history.logs.import_log import ChangedSpan
from meshcast.workspace.history.merging import merge, without_voids
from meshcast.workspace.schema import Kind
from meshcast.workspace.storage.database import set_meta
from meshcast.workspace.storage.files import sync

GENERATION = "generation"  # in the catalogue's metadata: the number of the last edit


class Edit:
    """New files for some spans. Only for the holder of the write lock: see `History.editing`."""

    def __init__(self, catalogue: Catalogue, *, notes_hours: bool = True) -> None:
        self.catalogue = catalogue
        self.folder = catalogue.folder
        self.generation = (catalogue.get(GENERATION) or 0) + 1
        self.changed: list[ChangedSpan] = []
        # By kind, if `notes_hours`: the UTC hours since 1970 that may now read differently.
        self.changed_hours: dict[str, set[int]] = {}
        self._notes_hours = notes_hours
        self._id = uuid.uuid4().hex[:8]
        self._numbers = itertools.count()
        self._written: list[tuple[str, str, FileSummary]] = []  # each file's span and name
        with catalogue.transaction() as connection:
            found = connection.execute("SELECT kind, period, name, first, last FROM files")
            # By kind and span, as the edit has left them so far: the name, first and last time.
            self._current = {(kind, span): tuple(rest) for kind, span, *rest in found}

    def spans(self, kind: Kind, low: int | None = None, high: int | None = None) -> list[str]:
        """The spans that may have rows with low <= time < high, in microseconds since 1970."""
        return sorted(
            span
            for (name, span), (_, first, last) in self._current.items()
            if name == kind.name and (low is None or last >= low) and (high is None or first < high)
        )

    def load(self, kind: Kind, span: str) -> pd.DataFrame:
        current = self._current.get((kind.name, span))
        return load_rows(kind, self.folder / current[0]) if current else kind.empty()

    def replace(
        self, kind: Kind, span: str, ordered: pd.DataFrame, old: pd.DataFrame | None = None
    ) -> None:
        """Make these rows, sorted by key, the span's only ones. With none, the span is dropped.

        Passing the span's `old` rows saves loading them again.
        """
        if self._notes_hours and kind.period:
            old = self.load(kind, span) if old is None else old
            hours = change_log.changed_hours(kind, old, ordered)
            self.changed_hours.setdefault(kind.name, set()).update(hours.tolist())
        if not (mark := self.folder / f"{self._id}{UNFINISHED}").exists():
            mark.touch()
            sync(self.folder)
        before = self._current.pop((kind.name, span), [None])[0]
        names = []
        for piece, rows in partitions.cut(kind, span, ordered) if len(ordered) else ():
            name = f"{kind.name}/{piece}.{self.generation}-{self._id}-{next(self._numbers)}.parquet"
            save_file(self.folder / name, rows)
            contents = contents_of(kind, rows)
            self._written.append((piece, name, contents))
            self._current[kind.name, piece] = name, contents.first, contents.last
            names.append(name)
        self.changed.append(ChangedSpan(kind.name, before, names))

    def merge(
        self,
        kind: Kind,
        ordered: pd.DataFrame,
        progress: Progress = quietly,
        *,
        whole_receipts: bool,
    ) -> None:
        """Merge rows that are sorted by key into their spans. Unchanged spans keep their files."""

        def merge_span(span: str, rows: pd.DataFrame) -> None:
            if (kind.name, span) not in self._current:
                if len(rows := without_voids(kind, rows)):
                    self.replace(kind, span, rows)
                return
            old = self.load(kind, span)
            merged = merge(kind, [old, rows], whole_receipts=whole_receipts, stored=True)
            if not same_rows(old, merged := without_voids(kind, merged)):
                self.replace(kind, span, merged, old)

        pieces = list(partitions.by_span(kind, ordered, self.spans(kind)))
        pool = ThreadPoolExecutor(2)  # compressing releases the interpreter's lock
        try:
            pending = [pool.submit(merge_span, span, rows) for span, rows in pieces]
            for one in progress(pending, f"Storing {kind.name}"):
                one.result()
        finally:
            pool.shutdown(cancel_futures=True)

    @contextmanager
    def committing(self) -> Iterator[sqlite3.Connection]:
        """The transaction that makes the edit hold, for the caller to add to."""
        for kind in {contents.kind for _, _, contents in self._written}:
            sync(self.folder / kind)
        replaced = [(span.before,) for span in self.changed if span.before]
        with self.catalogue.transaction(write=True) as connection:
            connection.executemany(
                "INSERT OR REPLACE INTO files VALUES (?,?,?,?,?,?,?,?)",
                [(span, name, *contents) for span, name, contents in self._written],
            )
            connection.executemany("DELETE FROM files WHERE name = ?", replaced)
            connection.executemany("INSERT OR IGNORE INTO replaced VALUES (?)", replaced)
            set_meta(connection, GENERATION, self.generation)
            yield connection


def clean_up(catalogue: Catalogue) -> None:
    """Delete the files of edits that never held, and those that were replaced."""
    folder = catalogue.folder
    with catalogue.transaction() as connection:
        listed = {name for (name,) in connection.execute("SELECT name FROM files")}
        replaced = connection.execute("SELECT name FROM replaced").fetchall()
        import_log.remove_forgotten_files(connection, folder)
    if unfinished := unfinished_edits(folder):
        abandoned = [
            folder / name
            for name, file in files_on_disk(folder).items()
            if file.edit in unfinished and name not in listed
        ]
        for path in abandoned:
            path.unlink(missing_ok=True)
        for parent in {path.parent for path in abandoned}:
            sync(parent)
        for edit in unfinished:
            (folder / f"{edit}{UNFINISHED}").unlink(missing_ok=True)
        sync(folder)
    if replaced:
        paths = [folder / name for (name,) in replaced]
        for path in paths:
            path.unlink(missing_ok=True)
        for parent in {path.parent for path in paths if path.parent.exists()}:
            sync(parent)
        with catalogue.transaction(write=True) as connection:
            connection.executemany("DELETE FROM replaced WHERE name = ?", replaced)


def same_rows(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    plain = dict.fromkeys(old.select_dtypes("category").columns, "str")
    return len(old) == len(new) and old.astype(plain).equals(new.astype(plain))
