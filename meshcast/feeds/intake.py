"""Checks files, tables and messages against a workspace, and stores them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.canonical import fields_of, parse
from meshcast.feeds.rules import Context, apply_rules
from meshcast.feeds.source import ReadOptions, Source, header_key
from meshcast.feeds.table import read_table
from meshcast.progress import Progress, quietly
from meshcast.workspace.merging import merge
from meshcast.workspace.schema import CELLS, POS, SITES, Kind
from meshcast.workspace.store import MESH_LEVEL, Store


@dataclass(frozen=True)
class Batch:
    """Checked rows that are ready to be stored."""

    kind: Kind
    rows: pd.DataFrame
    new_sites: list[str]
    mesh_level: int | None
    notes: list[str]

    @property
    def tables(self) -> dict[Kind, pd.DataFrame]:
        tables = {self.kind: self.rows}
        if self.new_sites:
            tables[SITES] = SITES.conform(pd.DataFrame({"site": self.new_sites}))
        return tables

    @property
    def facts(self) -> dict[str, int | None]:
        return {} if self.mesh_level is None else {MESH_LEVEL: self.mesh_level}


@dataclass(frozen=True)
class Imported:
    """What an import found."""

    rows: int
    changed: bool
    first: pd.Timestamp | None
    last: pd.Timestamp | None
    notes: list[str]


class Intake:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._revision = -1
        self._sites: set[str] = set()
        self._cells: set[str] = set()

    def check(
        self, kind: Kind, sources: Iterable[Source], options: ReadOptions, *, live: bool = False
    ) -> Batch:
        """Raise a `MeshcastError` at the first fault. Later sources correct earlier ones."""
        store = self._store
        self._refresh()
        context = Context(
            store.clock,
            pd.Timestamp.now("UTC"),
            store.settings.population_step_minutes,
            self._cells,
            store.history.fact(MESH_LEVEL),
            self._receipt_sites if live and kind is POS else frozenset(),
        )
        tables, notes = [], []
        for source in sources:
            parsed = parse(source, kind, store.settings.timezone, options)
            apply_rules(parsed, kind, context)
            tables.append(parsed.rows)
            notes += parsed.notes
        rows = merge(kind, tables, whole_receipts=not live)
        new_sites = sorted(set(rows["site"].unique()) - self._sites) if kind is POS else []
        return Batch(kind, rows, new_sites, context.mesh_level, list(dict.fromkeys(notes)))

    def check_file(self, kind: Kind, path: Path) -> Batch:
        return self.check(kind, [read_file(path, kind, ReadOptions())], ReadOptions())

    def journal(self, batch: Batch, facts: dict[str, int | None]) -> None:
        """Store live readings, and the given facts in the same transaction."""
        self._store.history.append(batch.tables, batch.facts | facts)
        self._sites.update(batch.new_sites)
        if batch.kind is POS:
            self._receipt_sites.update(_sites_with_receipts(batch.rows))

    def import_sources(
        self,
        kind: Kind,
        sources: Iterable[Source],
        options: ReadOptions,
        progress: Progress = quietly,
    ) -> Imported:
        """Store all of the sources, or none."""
        try:
            batch = self.check(kind, sources, options)
        except MeshcastError as error:
            raise MeshcastError(f"{error} Nothing was imported.") from None
        changed = self._store.history.write(batch.tables, batch.facts, progress)
        notes = batch.notes
        if batch.new_sites:
            notes = [*notes, f"New sites, without a position so far: {listing(batch.new_sites)}."]
        if "time" not in kind.names or batch.rows.empty:
            return Imported(len(batch.rows), changed, None, None, notes)
        first, last = batch.rows["time"].iloc[[0, -1]].dt.tz_convert(self._store.clock.timezone)
        return Imported(len(batch.rows), changed, first, last, notes)

    def import_files(
        self, kind: Kind, paths: Sequence[Path], options: ReadOptions, progress: Progress = quietly
    ) -> Imported:
        sources = (read_file(path, kind, options) for path in progress(paths, "Reading"))
        return self.import_sources(kind, sources, options, progress)

    def _refresh(self) -> None:
        history = self._store.history
        if (revision := history.revision) == self._revision:
            return
        self._sites = set(history.read(SITES)["site"])
        self._cells = set(history.read(CELLS)["cell"])
        vars(self).pop("_receipt_sites", None)  # read again when a message next needs it
        self._revision = revision

    @cached_property
    def _receipt_sites(self) -> set[str]:
        history = self._store.history
        extent = history.extent(POS)
        return _sites_with_receipts(history.read(POS, extent.last - 7 * DAY)) if extent else set()


def read_file(path: Path, kind: Kind, options: ReadOptions) -> Source:
    wanted = {header_key(options.columns.get(name, name)) for name in fields_of(kind)}
    return read_table(path, wanted, options.encoding)


def _sites_with_receipts(rows: pd.DataFrame) -> set[str]:
    """Those that send receipts without ids; an id says what a row is by itself."""
    return set(rows.loc[(rows["grain"] == "receipt") & rows["receipt"].isna(), "site"])
