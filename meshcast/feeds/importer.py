"""Checks files, tables and messages against a workspace, and stores them."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY
from meshcast.errors import ForbiddenError, MeshcastError, StorageError, listing
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.validation import (
    ValidationContext,
    apply_rules,
    population_step_warnings,
)
from meshcast.feeds.columns.saved_mappings import with_saved_mapping
from meshcast.feeds.events.changes import with_changes
from meshcast.feeds.events.table import parse_events
from meshcast.feeds.import_levels import level_notes
from meshcast.feeds.import_merge import ImportMerger
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.feeds.parse import parse
from meshcast.feeds.read_files import read_files
from meshcast.feeds.source import (
    MESSAGE_NAME,
    ReadOptions,
    ReadReport,
    Source,
    WorkspaceHints,
    WrongKindError,
)
from meshcast.feeds.workspace_hints import workspace_hints
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history.merging import merge
from meshcast.workspace.schema import CELLS, EVENTS, POPULATION, POS, SITES, Kind

Sources = Iterable[Source | WrongKindError]  # an error stands for a file that was skipped

_RECEIPT_LOOKBACK = 7 * DAY  # a week shows every site that trades, whichever days it closes


@dataclass(frozen=True)
class Batch:
    """Checked rows that are ready to be stored."""

    kind: Kind
    rows: pd.DataFrame
    new_sites: list[str]  # that the rows name and the workspace does not list yet
    mesh_level: int | None  # the workspace's, once these rows are stored
    notes: list[str]  # everything to tell the sender, in sentences
    # How each source table was read, with the table's name.
    reports: list[tuple[str, ReadReport]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # the notes that are about no single table
    # Stored beside `rows` (a grid's cells), or in their place (the same rows with their voids).
    extra_tables: dict[Kind, pd.DataFrame] = field(default_factory=dict)
    complete_until: dict[str, pd.Timestamp] = field(default_factory=dict)  # by site, as stated
    label: str = ""  # of an import: what `undo` calls it

    @property
    def tables(self) -> dict[Kind, pd.DataFrame]:
        """Everything to write to the history."""
        tables = {self.kind: self.rows} | self.extra_tables
        if self.new_sites:
            tables[SITES] = SITES.conform(pd.DataFrame({"site": self.new_sites}))
        return tables

    @property
    def metadata(self) -> dict[str, int | None]:
        """The history metadata to write with `tables`."""
        return {} if self.mesh_level is None else {MESH_LEVEL: self.mesh_level}


@dataclass(frozen=True)
class ImportResult:
    """The outcome of an import."""

    batch: Batch
    changed: bool | None  # whether the history changed; None after a dry run

    @property
    def rows(self) -> int:
        return len(self.batch.rows)


class Importer:
    """Checks input against one workspace, and stores it. Not safe to share between threads.

    The workspace's site and cell ids are cached, and read again when its history's revision rises.
    """

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace
        self._revision = -1
        self._sites: set[str] = set()
        self._cells: set[str] = set()

    def check(self, kind: Kind, sources: Sources, options: ReadOptions) -> Batch:
        """Raises a `MeshcastError` at the first fault. Later sources correct earlier ones."""
        context = self.context()
        merger = self._read_sources(kind, sources, self._with_hints(options), context)
        rows, extra = merger.merged(self._workspace.history, whole_receipts=True)
        new_sites = self._new_sites(kind, rows)
        remarks = merger.remarks + self._remarks(kind, rows, new_sites, context)
        if kind is POS:
            remarks += level_notes(self._workspace, rows)
        if kind is EVENTS:
            stored = self._workspace.history.read(EVENTS)
            is_file = MESSAGE_NAME not in dict(merger.reports)
            extra[kind], changes = with_changes(
                rows, stored, context.clock.timezone, is_file=is_file
            )
            remarks += changes
        notes = list(dict.fromkeys(merger.notes + remarks))
        label = f"{kind.name} from {listing(dict(merger.reports), most=3)}"
        return Batch(
            kind,
            rows,
            new_sites,
            context.mesh_level,
            notes,
            merger.reports,
            remarks,
            extra,
            label=label,
        )

    def check_file(self, kind: Kind, path: Path) -> Batch:
        options = self._with_hints(ReadOptions())
        sources = read_files([path], kind, options, self._workspace.settings.imports)
        return self.check(kind, sources, options)

    def check_message(self, kind: Kind, body: bytes, only_site: str | None = None) -> Batch:
        """Check one JSON message. Raises a `MeshcastError` if it is bad.

        With `only_site`, the message need not name its site, and may name no other.
        """
        self._refresh()
        context = self.context(self._receipt_sites if kind is POS else frozenset())
        decoded = decode_messages(kind, [body], context, default_site=only_site)
        if decoded.errors:
            raise MeshcastError(decoded.errors[0])
        rows = decoded.rows
        if only_site is not None and {*rows["site"], *decoded.complete_until} - {only_site}:
            raise ForbiddenError("This token is for another site. Nothing was stored.")
        if len(rows) > 1:  # a batch is sorted by key
            rows = merge(kind, [rows], whole_receipts=False)
        new_sites = self._new_sites(kind, rows)
        remarks = self._remarks(kind, rows, new_sites, context)
        notes = [*decoded.notes.get(0, []), *remarks]
        mesh_level = decoded.mesh_levels.get(0, context.mesh_level)
        return Batch(
            kind,
            rows,
            new_sites,
            mesh_level,
            notes,
            remarks=remarks,
            complete_until=decoded.complete_until,
        )

    def context(self, recent_receipt_sites: Set[str] = frozenset()) -> ValidationContext:
        """What the checks need to know of the workspace, as it is now."""
        workspace = self._workspace
        self._refresh()
        return ValidationContext(
            workspace.clock,
            pd.Timestamp.now("UTC"),
            workspace.settings.population_step_minutes,
            self._cells,
            workspace.history.metadata(MESH_LEVEL),
            recent_receipt_sites,
        )

    def listed_sites(self) -> Set[str]:
        """The sites that the workspace lists now."""
        self._refresh()
        return self._sites

    def is_receipt_site(self, site: str) -> bool:
        """Whether a site is known to send receipts without ids."""
        return site in self._receipt_sites

    def append_to_journal(self, batch: Batch, metadata: dict[str, int | None]) -> pd.DatetimeIndex:
        """Store live readings, and the given history metadata in the same transaction.

        Returns times in all the hours whose POS may have changed.
        """
        history = self._workspace.history
        changed = history.append(batch.tables, batch.metadata | metadata, batch.complete_until)
        self._sites.update(batch.new_sites)
        if batch.kind is POS:
            self._receipt_sites.update(sites_with_receipts(batch.rows))
        return changed

    def add_events(self, source: Source) -> Batch:
        """Check and journal a message of events, which running services take up by themselves."""
        batch = self.check(EVENTS, [source], ReadOptions())
        self._workspace.history.append(batch.tables, {})
        return batch

    def store(self, batch: Batch, progress: Progress = quietly) -> bool:
        """Store a checked import, so that it can be undone. Returns whether anything changed."""
        return self._workspace.history.write(
            batch.tables, batch.metadata, progress, merged=True, label=batch.label
        )

    def import_sources(
        self,
        kind: Kind,
        sources: Sources,
        options: ReadOptions,
        progress: Progress = quietly,
        *,
        dry_run: bool = False,
    ) -> ImportResult:
        """Store all of the sources, or none."""
        try:
            batch = self.check(kind, sources, options)
        except MeshcastError as error:
            error_type = StorageError if isinstance(error, StorageError) else MeshcastError
            raise error_type(f"{error} Nothing was imported.") from None
        if dry_run:
            return ImportResult(batch, None)
        return ImportResult(batch, self.store(batch, progress))

    def import_files(
        self,
        kind: Kind,
        paths: Sequence[Path],
        options: ReadOptions,
        progress: Progress = quietly,
        *,
        dry_run: bool = False,
    ) -> ImportResult:
        """Store all of the files, folders and archives, or none."""
        options = self._with_hints(options)
        sources = read_files(paths, kind, options, self._workspace.settings.imports, progress)
        return self.import_sources(kind, sources, options, progress, dry_run=dry_run)

    def _read_sources(
        self, kind: Kind, sources: Sources, options: ReadOptions, context: ValidationContext
    ) -> ImportMerger:
        merger = ImportMerger(kind)
        for source in sources:
            if isinstance(source, WrongKindError):
                merger.skip(source)
                continue
            try:
                merger.add(self._read_source(source, kind, options, context))
            except WrongKindError as error:
                if not source.skippable:
                    raise
                merger.skip(error)
        return merger

    def _read_source(
        self, source: Source, kind: Kind, options: ReadOptions, context: ValidationContext
    ) -> Parsed:
        settings = self._workspace.settings
        headers = list(source.table.columns)
        options = with_saved_mapping(options, settings.imports, kind, source.name, headers)
        if options.mapping:
            source.report.remarks.append(f"The saved mapping {options.mapping} was applied.")
        if kind is EVENTS:
            return parse_events(source, settings.timezone, options, self._sites)
        if source.is_grid:
            options = replace(options, columns={})
        if source.cells is not None:
            if context.mesh_level is not None:
                raise MeshcastError(f"{source.name} is not on the JIS mesh, and this workspace is.")
            context.listed_cells = {*context.listed_cells, *source.cells["cell"]}
        parsed = parse(source, kind, settings.timezone, options)
        apply_rules(parsed, kind, context)
        return parsed

    def _new_sites(self, kind: Kind, rows: pd.DataFrame) -> list[str]:
        return sorted(set(rows["site"].unique()) - self._sites) if kind is POS else []

    def _remarks(
        self, kind: Kind, rows: pd.DataFrame, new_sites: list[str], context: ValidationContext
    ) -> list[str]:
        if kind is POPULATION:
            return population_step_warnings(rows["time"], context)
        return _look_alike_notes(new_sites, self._sites)

    def _with_hints(self, options: ReadOptions) -> ReadOptions:
        if options.hints != WorkspaceHints():
            return options
        return replace(options, hints=workspace_hints(self._workspace))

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
        return recent_receipt_sites(self._workspace)


def recent_receipt_sites(workspace: WorkspaceDir) -> set[str]:
    """The sites that have receipts without ids in the last week of the history."""
    extent = workspace.history.extent(POS)
    if not extent:
        return set()
    return sites_with_receipts(workspace.history.read(POS, extent.last - _RECEIPT_LOOKBACK))


def _look_alike_notes(new_sites: list[str], existing: set[str]) -> list[str]:
    """Warns of new ids that differ from another only in case, width or punctuation."""
    if not new_sites:
        return []
    spellings: dict[str, list[str]] = {}
    for site in [*sorted(existing), *new_sites]:
        spellings.setdefault(header_key(site), []).append(site)
    return [
        f"{' and '.join(sites)} look alike, and count as different sites."
        for sites in spellings.values()
        if len(sites) > 1 and sites[-1] not in existing
    ]


def sites_with_receipts(rows: pd.DataFrame) -> set[str]:
    """The sites that have receipts without ids.

    Such a receipt at a whole hour looks like an hourly total, so these sites are remembered.
    """
    return set(rows.loc[(rows["grain"] == "receipt") & rows["receipt"].isna(), "site"])
