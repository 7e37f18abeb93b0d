"""Stored history: Parquet files, a catalogue that lists them, and a journal of live readings.

Files are never changed. A write adds new ones and then switches the catalogue in one transaction,
so a crash leaves either the old history or the new. Reads see files and journal as one.
"""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import msgspec
import numpy as np
import pandas as pd
from filelock import FileLock

from meshcast.arrays import Ints
from meshcast.clock import DAY
from meshcast.errors import StorageError
from meshcast.progress import Progress, quietly
from meshcast.workspace.history import files, partitions, receipt_index
from meshcast.workspace.history.catalogue import WRITE_LOCK
from meshcast.workspace.history.edit import Edit, clean_up, same_rows
from meshcast.workspace.history.logs import change_log, import_log, journal
from meshcast.workspace.history.merging import concatenate, deduplicate
from meshcast.workspace.history.partitions import HOUR_MICROS
from meshcast.workspace.history.reader import VERSION_REACH, HistoryReader, overlapping
from meshcast.workspace.history.versions import (
    MARKER,
    VOID,
    Line,
    resolve_versions,
)
from meshcast.workspace.schema import KINDS, POS, TIME, Kind
from meshcast.workspace.storage.database import set_meta

_VOID_LOOKBACK = 35 * DAY  # tills allow a void until the month is closed, and seldom after


class History(HistoryReader):
    """A workspace's stored readings, of every kind.

    `write` stores an import, and `append` journals live readings, which `compact` later moves into
    the files. Writers of files take a lock, in any process; readers and `append` need none.
    """

    def append(
        self,
        tables: Mapping[Kind, pd.DataFrame],
        metadata: Mapping[str, int | None],
        complete_until: Mapping[str, pd.Timestamp] | None = None,
        *,
        as_revision: bool = False,
    ) -> pd.DatetimeIndex:
        """Journal live readings. When this returns they are on disk.

        Returns times in all the hours whose POS may have changed, which include the hours that a
        moved or voided receipt has left. A version that is stored already changes none. With
        `as_revision` those hours count as imported, so that a running service reads them again.
        """
        pos = concatenate(POS, [tables[POS]]) if POS in tables else None
        plain, versions = (None, None) if pos is None else _split_versions(pos)
        if versions is not None:
            versions = self._with_voided_originals(versions)
        others = {**tables, POS: plain}.items()
        entries = [
            journal.entry_of(kind, rows) for kind, rows in others if rows is not None and len(rows)
        ]
        times = [np.zeros(0, np.int64) if plain is None else partitions.micros_of(POS, plain)]
        with self.catalogue.transaction(write=True) as connection:
            if versions is not None and len(admitted := receipt_index.admit(connection, versions)):
                entries.append(journal.entry_of(POS, admitted))
                times.append(_times_in_reach(connection, partitions.micros_of(POS, admitted)))
            journal.add(connection, entries, metadata, complete_until or {})
            changed = np.unique(np.concatenate(times))
            if as_revision and len(changed):
                hours = np.unique(changed // HOUR_MICROS).tolist()
                change_log.raise_revision(connection, {POS.name: hours})
        return pd.DatetimeIndex(changed, dtype=TIME)

    def append_lines(
        self,
        messages: Sequence[Sequence[Line]],
        metadata: Mapping[str, int | None],
        complete_until: Mapping[str, pd.Timestamp],
    ) -> set[int]:
        """`append` for each of several messages of receipts, with one flush to disk for them all.

        No line may be a void, and no message may hold two versions of a receipt. The times that
        it returns are in microseconds since 1970, and cover every hour in reach of a new version.
        """
        entries = []
        times: set[int] = set()
        reach = range(-VERSION_REACH, VERSION_REACH + 1, HOUR_MICROS)
        with self.catalogue.transaction(write=True) as connection:
            for lines in journal.joined(messages):
                stored = [line for line in lines if "updated" not in line]
                times.update(line["time"] for line in stored)
                if versions := [line for line in lines if "updated" in line]:
                    admitted = receipt_index.admit_lines(connection, versions)
                    times.update(line["time"] + shift for line in admitted for shift in reach)
                    stored += admitted
                if stored:
                    entries.append(journal.entry_of_lines(stored))
            journal.add(connection, entries, metadata, complete_until)
        return times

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
        through the journal first, as a revision of their own, and are never undone.
        """
        has_new_versions = False
        if POS in tables and tables[POS]["updated"].count():
            is_version = tables[POS]["updated"].notna()
            versions = {POS: tables[POS][is_version]}
            has_new_versions = not self.append(versions, {}, as_revision=True).empty
            tables = {**tables, POS: tables[POS][~is_version]}
        with self.editing() as edit:
            for kind, rows in tables.items():
                ordered = rows if merged else deduplicate(kind, rows, [len(rows)])
                edit.merge(kind, ordered, progress, whole_receipts=True)
            if not edit.changed:
                return has_new_versions
            record = None
            if label:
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
                for name, value in metadata.items():
                    set_meta(connection, name, value)
                change_log.raise_revision(connection, edit.changed_hours)
        return True

    def replace(self, kind: Kind, rows: pd.DataFrame) -> bool:
        """Make these the only sites or cells. Returns whether anything changed."""
        ordered = deduplicate(kind, rows, [len(rows)])
        with self.editing() as edit:
            if same_rows(edit.load(kind, partitions.TIMELESS), ordered):
                return False
            edit.replace(kind, partitions.TIMELESS, ordered)
            with edit.committing() as connection:
                change_log.raise_revision(connection, edit.changed_hours)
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
        edit = Edit(self.catalogue, notes_hours=False)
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


def _split_versions(pos: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows without `updated`, and the resolved rows with it, if there are any."""
    is_version = pos["updated"].notna().to_numpy()
    if not is_version.any():
        return pos, None
    return pos[~is_version], resolve_versions(pos[is_version], [int(is_version.sum())])


def _times_in_reach(connection: sqlite3.Connection, times: Ints) -> Ints:
    """The times of new versions, and the start and end of each stored hour within their reach.

    Those hours may hold the same receipts without `updated`, and finding out would take a read.
    """
    period = int(times.min()) - VERSION_REACH, int(times.max()) + VERSION_REACH + 1
    held = overlapping(connection, "hours", "files", POS, *period, "")
    held += overlapping(connection, "DISTINCT hours", "journal", POS, *period, "")
    reach = VERSION_REACH // HOUR_MICROS
    near = np.unique(times // HOUR_MICROS)[:, None] + np.arange(-reach, reach + 1)
    starts = np.intersect1d(np.frombuffer(b"".join(held), "<i4"), near) * HOUR_MICROS
    return np.concatenate([times, starts, starts + HOUR_MICROS - 1])
