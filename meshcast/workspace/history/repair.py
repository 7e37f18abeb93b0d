"""Checks the history, rebuilds its catalogue from the files, and pins it for a backup."""

import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow.compute as pc
from filelock import FileLock

from meshcast.errors import StorageError, listing
from meshcast.geo.mesh import Mesh, MeshError
from meshcast.workspace.directory import MESH_LEVEL
from meshcast.workspace.history import catalogue, files, receipt_index
from meshcast.workspace.history.edit import GENERATION
from meshcast.workspace.history.files import FileName, FileSummary
from meshcast.workspace.history.logs import import_log
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.history.partitions import timestamp
from meshcast.workspace.history.store import History
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES
from meshcast.workspace.storage.damage import Damage, set_aside
from meshcast.workspace.storage.database import Database, increment_meta, set_meta

_Span = tuple[str, str]  # a kind's name, and the name of one of its spans
_COARSEST_MESH_LEVEL = 3  # 1 km; larger meshes are taken for plain ids


def verify(folder: Path, *, quick: bool = False) -> list[str]:
    """A sentence for each damaged file of a `history` folder. `quick` decodes no rows."""
    try:
        catalogue.refuse_if_lost(folder)
        with closing(Database(folder / catalogue.FILE, catalogue.SCHEMA)) as database:
            if damage := database.damage(thorough=not quick):
                return [str(damage)]
            return _problems(folder, database, quick=quick)
    except StorageError as error:
        return [str(error)]


def repair(folder: Path, timezone: str) -> list[str]:
    """Make the catalogue match the files that can be read, and set the others aside.

    Returns what was done and what is lost, with times in `timezone`. Nothing is deleted.
    """
    if not verify(folder):
        return []
    folder.mkdir(exist_ok=True)
    with FileLock(folder / catalogue.WRITE_LOCK):
        with closing(Database(folder / catalogue.FILE, catalogue.SCHEMA)) as database:
            rebuild = _Rebuild(folder, database, timezone)
            rebuild.run()
        history = History(folder)
        if unlisted := rebuild.pos_sites - set(history.read(SITES)["site"]):
            history.append({SITES: SITES.conform(pd.DataFrame({"site": sorted(unlisted)}))}, {})
            rebuild.said.append(
                f"The sites {listing(sorted(unlisted))} are listed again, from their POS. Import "
                "the sites again for their names and positions."
            )
    return rebuild.said


@contextmanager
def snapshot(folder: Path) -> Iterator[dict[str, Path]]:
    """The history as of one instant: where to read each file, by its path within the folder.

    Writers wait only while the files are linked. The imports in it cannot be undone.
    """
    with TemporaryDirectory(prefix=".backup-", dir=folder) as scratch:
        copies = {catalogue.FILE: Path(scratch) / catalogue.FILE}
        with FileLock(folder / catalogue.WRITE_LOCK):
            catalogue.Catalogue(folder).check()
            with closing(Database(folder / catalogue.FILE, catalogue.SCHEMA)) as database:
                database.copy_to(copies[catalogue.FILE])
            with closing(sqlite3.connect(copies[catalogue.FILE])) as copy, copy:
                for table in ("imports", "written_since", "replaced", "changes"):
                    copy.execute(f"DELETE FROM {table}")
                # With no entry in the change log, so that once restored it counts as all new.
                increment_meta(copy, "revision")
                names = [name for (name,) in copy.execute("SELECT name FROM files")]
            for number, name in enumerate(names):
                copies[name] = Path(scratch) / str(number)
                files.check_ends(folder / name)
                import_log.link_or_copy(folder / name, copies[name])
        yield copies


def _problems(folder: Path, database: Database, *, quick: bool) -> list[str]:
    problems = []
    try:
        catalogue.refuse_if_stale(folder, database)
    except StorageError as error:
        problems.append(str(error))
    if not (problems or quick):
        problems += [
            str(Damage(folder / name, "was left by a write that never finished"))
            for name in catalogue.unexplained_files(folder, database)
        ]
    damaged = {}
    for path, kind in _files_in_use(folder, database, with_undo=not quick).items():
        if error_text := _damage_of(path, kind, quick=quick):
            damaged[path] = error_text
    # A writer may have replaced some of them meanwhile.
    still_used = _files_in_use(folder, database, with_undo=not quick) if damaged else {}
    problems += [text for path, text in damaged.items() if path in still_used]
    if not quick:
        with database.transaction() as connection:
            for kind, batch in connection.execute("SELECT kind, batch FROM journal"):
                files.load_journal_entry(KINDS[kind], batch, folder / catalogue.FILE)
    return problems


def _files_in_use(folder: Path, database: Database, *, with_undo: bool) -> dict[Path, str]:
    """Each file's kind."""
    with database.transaction() as connection:
        listed = connection.execute("SELECT name, kind FROM files").fetchall()
        records = import_log.recorded(connection) if with_undo else []
    kept = {one.path(folder, name): name.split("/")[0] for one in records for name in one.files}
    return {folder / name: kind for name, kind in listed} | kept


def _damage_of(path: Path, kind: str, *, quick: bool = False) -> str | None:
    try:
        if quick:
            files.check_ends(path)
        else:
            files.load_file(KINDS[kind], path)
    except StorageError as error:
        return str(error)
    return None


@dataclass
class _Rebuild:
    """One repair. The new catalogue is written in a single transaction, so it can be run again."""

    folder: Path
    database: Database
    timezone: str
    said: list[str] = field(default_factory=list)
    pos_sites: set[str] = field(default_factory=set)
    _chosen: dict[_Span, tuple[str, FileSummary]] = field(
        default_factory=dict
    )  # with the file's name
    _versions: list[pd.DataFrame] = field(default_factory=list)  # POS rows that have `updated`
    _mesh_levels: Counter[int] = field(default_factory=Counter)  # cells by level; 0 for no code

    def run(self) -> None:
        is_lost = self._salvage()
        on_disk = files.files_on_disk(self.folder)
        unfinished = catalogue.unfinished_edits(self.folder)
        with self.database.transaction() as connection:
            found = connection.execute("SELECT kind, period, name, first, last FROM files")
            listed = {(kind, span): (name, times) for kind, span, name, *times in found}
            replaced = {name for (name,) in connection.execute("SELECT name FROM replaced")}
        names = {name for name, _ in listed.values()}
        usable = {
            name: file
            for name, file in on_disk.items()
            if name in names or not (name in replaced or file.edit in unfinished)
        }
        self._choose_files(usable, listed)

        generation = self.database.get(GENERATION) or 0
        newest = max((file.generation for file in usable.values()), default=0)
        has_unlisted = any(name not in names for name, _ in self._chosen.values())
        is_stale = newest > generation or (has_unlisted and not is_lost)
        if is_stale and not is_lost:
            self._keep_a_copy()
        with self.database.transaction(write=True) as connection:
            connection.execute("DELETE FROM files")
            connection.executemany(
                "INSERT INTO files VALUES (?,?,?,?,?,?,?,?)",
                [(span, name, *contents) for (_, span), (name, contents) in self._chosen.items()],
            )
            if is_stale:  # the newer files hold the journal's rows, perhaps corrected since
                connection.execute("DELETE FROM journal")
            is_lost |= not self._index_receipts(connection)
            self._drop_broken_undos(connection, drop_all=is_lost or is_stale)
            set_meta(connection, GENERATION, max(generation, newest))
            if is_lost or is_stale:
                self._restore_metadata(connection)
                self.said.insert(0, self._catalogue_loss())
            increment_meta(connection, "revision")
        kept = {name for name, _ in self._chosen.values()}
        for name in on_disk.keys() - kept:
            set_aside(self.folder / name)

    def _salvage(self) -> bool:
        """Make the catalogue usable. Returns whether it was not."""
        try:
            catalogue.refuse_if_lost(self.folder)
            if self.database.damage(thorough=True) is None:
                return False
        except StorageError:
            pass
        self.database.salvage()
        return True

    def _keep_a_copy(self) -> None:
        copy = self.folder / f"{catalogue.FILE}.out-of-date"
        self.database.copy_to(copy)
        set_aside(copy)

    def _choose_files(
        self, usable: dict[str, FileName], listed: dict[_Span, tuple[str, list[int]]]
    ) -> None:
        """Take each span's newest file, and say what is lost where that cannot be read."""
        by_span: defaultdict[_Span, list[str]] = defaultdict(list)
        for name, file in usable.items():
            by_span[file.kind, file.span].append(name)
        for span in sorted({*by_span, *listed}):
            listed_name, times = listed.get(span, ("", []))
            order = {
                name: (
                    usable[name].generation,
                    name == listed_name,
                    (self.folder / name).stat().st_mtime,
                )
                for name in by_span[span]
            }
            names = sorted(order, key=order.__getitem__, reverse=True)
            taken = next((name for name in names if self._take(span, name)), None)
            path = self.folder / (names[0] if names else listed_name)
            if taken is None:
                period = self._period(span, times if path == self.folder / listed_name else [])
                self.said.append(
                    f"{path} is {'damaged' if names else 'missing'}. Lost: {period}. Import that "
                    "again, or restore a backup."
                )
            elif taken != names[0]:
                self.said.append(
                    f"{path} is damaged, and the older {taken} takes its place. Lost: the latest "
                    f"changes to {self._period(span, [])}."
                )
            elif others := names[1:]:
                self.said.append(f"{path} is kept, and {listing(others)} set aside.")

    def _take(self, span: _Span, name: str) -> bool:
        """Use a file for its span, if it can be read."""
        kind = KINDS[span[0]]
        try:
            rows = files.load_rows(kind, self.folder / name)
        except StorageError:
            return False
        self._chosen[span] = name, files.contents_of(kind, rows)
        if kind is POS:
            self.pos_sites.update(rows["site"].unique())
            self._versions.append(rows[rows["updated"].notna()])
        elif kind is POPULATION and not self._mesh_levels:
            self._mesh_levels.update(map(_mesh_level, rows["cell"].unique()))
        return True

    def _index_receipts(self, connection: sqlite3.Connection) -> bool:
        """Also drops journal entries that cannot be read. Returns whether there were none."""
        is_whole = True
        for entry, kind, batch in connection.execute(
            "SELECT id, kind, batch FROM journal ORDER BY id"
        ).fetchall():
            try:
                table = files.load_journal_entry(KINDS[kind], batch, self.folder / catalogue.FILE)
            except StorageError:
                connection.execute("DELETE FROM journal WHERE id = ?", (entry,))
                is_whole = False
                continue
            if kind == POS.name:
                self.pos_sites.update(table["site"].unique().to_pylist())
                versions = table.filter(pc.is_valid(table["updated"]))
                self._versions.append(files.to_pandas(POS, [versions]))
        rows = pd.concat([POS.empty(), *self._versions], ignore_index=True)
        sizes = [0, *map(len, self._versions)]
        receipt_index.rebuild(connection, deduplicate(POS, rows, sizes, stored=True))
        return is_whole

    def _drop_broken_undos(self, connection: sqlite3.Connection, *, drop_all: bool) -> None:
        for record in import_log.recorded(connection):
            paths = ((record.path(self.folder, name), name.split("/")[0]) for name in record.files)
            if drop_all or any(_damage_of(*file) for file in paths):
                import_log.forget_through(connection, record.generation)
                break
        kept = {str(record.generation) for record in import_log.recorded(connection)}
        undo = self.folder / import_log.FOLDER
        if dropped := [path for path in undo.glob("*") if path.name not in kept]:
            for path in dropped:
                set_aside(path)
            self.said.append(
                f"{undo} is partly set aside: {len(kept)} imports can still be undone."
            )

    def _restore_metadata(self, connection: sqlite3.Connection) -> None:
        # Above any earlier revision, so that nothing takes this history for one that it has seen.
        set_meta(connection, "revision", int(time.time()))
        for level, count in self._mesh_levels.most_common(1):
            if level >= _COARSEST_MESH_LEVEL and count > self._mesh_levels.total() / 2:
                connection.execute("INSERT OR IGNORE INTO meta VALUES (?, ?)", (MESH_LEVEL, level))

    def _catalogue_loss(self) -> str:
        lasts = {kind: contents.last for (kind, _), (_, contents) in sorted(self._chosen.items())}
        ends = [
            f"{kind} after {self._local(last)}"
            for kind, last in lasts.items()
            if KINDS[kind].period
        ]
        return (
            f"{self.folder / catalogue.FILE} is rebuilt from {len(self._chosen):,} files. Live "
            "readings that were not yet in a file may be lost, usually those of the last ten "
            f"minutes of serving: {', '.join(ends) or 'all of them'}. Send those again."
        )

    def _period(self, span: _Span, times: list[int]) -> str:
        """A span's rows in words, by their first and last times if those are known."""
        kind, name = span
        if (unit := KINDS[kind].period) is None:
            return f"the table of {kind}"
        if not times:
            start = pd.Timestamp(name)
            times = [start.value // 1000, start.to_period(unit).end_time.value // 1000]
        return f"{kind} from {self._local(times[0])} to {self._local(times[1])}"

    def _local(self, microseconds: int) -> str:
        return f"{timestamp(microseconds).tz_convert(self.timezone):%Y-%m-%d %H:%M}"


def _mesh_level(cell: str) -> int:
    with suppress(MeshError):
        return Mesh.parse(cell).level
    return 0
