"""Checks files, tables and messages against a workspace, and stores them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.validation import Context, apply_rules, step_notes
from meshcast.feeds.columns.saved_mappings import with_saved
from meshcast.feeds.import_merge import ImportMerger
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.parse import Parsed, parse
from meshcast.feeds.read_files import read_files
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WorkspaceHints, WrongKindError
from meshcast.feeds.workspace_hints import known_to
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import CELLS, POPULATION, POS, SITES, Kind

Sources = Iterable[Source | WrongKindError]  # an error stands for a file that was passed over


@dataclass(frozen=True)
class Batch:
    """Checked rows that are ready to be stored."""

    kind: Kind
    rows: pd.DataFrame
    new_sites: list[str]
    mesh_level: int | None
    notes: list[str]  # all that a sender should hear, in sentences
    accounts: list[tuple[str, ReadReport]] = field(default_factory=list)  # of each table, by name
    remarks: list[str] = field(default_factory=list)  # the notes that are in no account
    extra: dict[Kind, pd.DataFrame] = field(default_factory=dict)  # a grid's cells; rows with voids

    @property
    def tables(self) -> dict[Kind, pd.DataFrame]:
        tables = {self.kind: self.rows} | self.extra
        if self.new_sites:
            tables[SITES] = SITES.conform(pd.DataFrame({"site": self.new_sites}))
        return tables

    @property
    def facts(self) -> dict[str, int | None]:
        return {} if self.mesh_level is None else {MESH_LEVEL: self.mesh_level}


@dataclass(frozen=True)
class Imported:
    """What an import found."""

    batch: Batch
    changed: bool | None  # None after a dry run

    @property
    def rows(self) -> int:
        return len(self.batch.rows)


class Importer:
    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace
        self._revision = -1
        self._sites: set[str] = set()
        self._cells: set[str] = set()

    def check(
        self, kind: Kind, sources: Sources, options: ReadOptions, *, live: bool = False
    ) -> Batch:
        """Raise a `MeshcastError` at the first fault. Later sources correct earlier ones."""
        workspace = self._workspace
        self._refresh()
        context = Context(
            workspace.clock,
            pd.Timestamp.now("UTC"),
            workspace.settings.population_step_minutes,
            self._cells,
            workspace.history.metadata(MESH_LEVEL),
            self._receipt_sites if live and kind is POS else frozenset(),
        )
        pile = self._piled(kind, sources, options if live else self._informed(options), context)
        rows, extra = pile.merged(workspace.history, whole_receipts=not live)
        remarks = pile.remarks + (step_notes(rows["time"], context) if kind is POPULATION else [])
        new_sites = sorted(set(rows["site"].unique()) - self._sites) if kind is POS else []
        remarks += _look_alikes(new_sites, self._sites)
        notes = list(dict.fromkeys(pile.notes + remarks))
        return Batch(
            kind, rows, new_sites, context.mesh_level, notes, pile.accounts, remarks, extra
        )

    def check_file(self, kind: Kind, path: Path) -> Batch:
        options = self._informed(ReadOptions())
        return self.check(
            kind, read_files([path], kind, options, self._workspace.settings.imports), options
        )

    def journal(self, batch: Batch, facts: dict[str, int | None]) -> None:
        """Store live readings, and the given facts in the same transaction."""
        self._workspace.history.append(batch.tables, batch.facts | facts)
        self._sites.update(batch.new_sites)
        if batch.kind is POS:
            self._receipt_sites.update(sites_with_receipts(batch.rows))

    def import_sources(
        self,
        kind: Kind,
        sources: Sources,
        options: ReadOptions,
        progress: Progress = quietly,
        *,
        dry_run: bool = False,
    ) -> Imported:
        """Store all of the sources, or none."""
        try:
            batch = self.check(kind, sources, options)
        except MeshcastError as error:
            raise MeshcastError(f"{error} Nothing was imported.") from None
        if dry_run:
            return Imported(batch, None)
        return Imported(
            batch, self._workspace.history.write(batch.tables, batch.facts, progress, merged=True)
        )

    def import_files(
        self,
        kind: Kind,
        paths: Sequence[Path],
        options: ReadOptions,
        progress: Progress = quietly,
        *,
        dry_run: bool = False,
    ) -> Imported:
        options = self._informed(options)
        sources = read_files(paths, kind, options, self._workspace.settings.imports, progress)
        return self.import_sources(kind, sources, options, progress, dry_run=dry_run)

    def _piled(
        self, kind: Kind, sources: Sources, options: ReadOptions, context: Context
    ) -> ImportMerger:
        pile = ImportMerger(kind)
        for source in sources:
            if isinstance(source, WrongKindError):
                pile.passed_over.append(str(source))
                continue
            try:
                pile.add(self._checked(source, kind, options, context))
            except WrongKindError as error:
                if not source.optional:
                    raise
                pile.passed_over.append(str(error))
        return pile

    def _checked(
        self, source: Source, kind: Kind, options: ReadOptions, context: Context
    ) -> Parsed:
        settings = self._workspace.settings
        if not source.is_message:
            headers = list(source.table.columns)
            options = with_saved(options, settings.imports, kind, source.name, headers)
            if options.mapping:
                source.account.remarks.append(f"The saved mapping {options.mapping} was applied.")
        if source.is_grid:
            options = replace(options, columns={})
        if source.cells is not None:
            if context.mesh_level is not None:
                raise MeshcastError(f"{source.name} is not on the JIS mesh, and this workspace is.")
            context.listed_cells = {*context.listed_cells, *source.cells["cell"]}
        parsed = parse(source, kind, settings.timezone, options)
        apply_rules(parsed, kind, context)
        return parsed

    def _informed(self, options: ReadOptions) -> ReadOptions:
        return (
            options
            if options.known != WorkspaceHints()
            else replace(options, known=known_to(self._workspace))
        )

    def _refresh(self) -> None:
        history = self._workspace.history
        if (revision := history.revision) == self._revision:
            return
        self._sites = set(history.read(SITES)["site"])
        self._cells = set(history.read(CELLS)["cell"])
        vars(self).pop("_receipt_sites", None)  # read again when a message next needs it
        self._revision = revision

    @cached_property
    def _receipt_sites(self) -> set[str]:
        return receipt_sites(self._workspace)


def receipt_sites(workspace: WorkspaceDir) -> set[str]:
    extent = workspace.history.extent(POS)
    return (
        sites_with_receipts(workspace.history.read(POS, extent.last - 7 * DAY)) if extent else set()
    )


def _look_alikes(new_sites: list[str], known: set[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for site in [*sorted(known), *new_sites] if new_sites else []:
        spellings.setdefault(header_key(site), []).append(site)
    return [
        f"{' and '.join(sites)} look alike, and count as different sites."
        for sites in spellings.values()
        if len(sites) > 1 and sites[-1] not in known
    ]


def sites_with_receipts(rows: pd.DataFrame) -> set[str]:
    """Those that send receipts without ids; an id says what a row is by itself."""
    return set(rows.loc[(rows["grain"] == "receipt") & rows["receipt"].isna(), "site"])
