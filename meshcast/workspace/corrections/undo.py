"""Takes back the last import. `history/logs/import_log.py` keeps what that needs."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.workspace.corrections.removal import log_removal
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history import partitions
from meshcast.workspace.history.edit import Edit, same_rows
from meshcast.workspace.history.files import load_rows
from meshcast.workspace.history.keys import Hashes, row_hashes
from meshcast.workspace.history.logs import change_log, import_log
from meshcast.workspace.history.logs.import_log import ChangedSpan, ImportRecord
from meshcast.workspace.history.merging import concatenate, merge
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES, Kind
from meshcast.workspace.storage.database import set_meta
from meshcast.workspace.tokens import Tokens


@dataclass
class Undone:
    """What undoing an import did, or would do. Rows of sites that POS created are not counted."""

    record: ImportRecord
    earlier: list[ImportRecord]  # that can be undone next, newest first
    removed: int = 0  # rows or zones that the import had added
    restored: int = 0  # that it had overwritten or removed
    left: int = 0  # of its rows that live readings have replaced since
    sites: list[str] = field(default_factory=list)  # that it created, and that are gone
    sites_left: list[str] = field(default_factory=list)  # that it created, and that have POS since
    tokens: int = 0  # revoked with `sites`

    def lines(self, timezone: str) -> list[str]:
        """A summary for the user."""
        unit = "Zones" if self.record.zones else "Rows"
        lines = [
            f"The import of {describe(self.record, timezone)}:",
            f"  {unit} removed: {self.removed:,}. Given their earlier values: {self.restored:,}.",
        ]
        if self.left:
            lines.append(f"  Left as live readings have set them since: {self.left:,}.")
        if self.sites:
            lines.append(f"  Sites removed: {listing(self.sites)}.")
        if self.tokens:
            lines.append(f"  Tokens revoked, which were made for them since: {self.tokens}.")
        if self.sites_left:
            lines.append(f"  Sites kept for their other POS: {listing(self.sites_left)}.")
        return lines


def undoable_imports(workspace: WorkspaceDir) -> list[ImportRecord]:
    """Newest first, which is the order in which they can be undone."""
    with workspace.history.catalogue.transaction() as connection:
        return import_log.recorded(connection)


def describe(record: ImportRecord, timezone: str) -> str:
    return f"{record.label}, at {pd.Timestamp(record.made).tz_convert(timezone):%Y-%m-%d %H:%M}"


def undo_last_import(workspace: WorkspaceDir, *, dry_run: bool = False) -> Undone:
    """Restore the rows that the last import changed, except where live readings have since."""
    with workspace.history.editing() as edit:
        if not (records := undoable_imports(workspace)):
            raise MeshcastError(
                f"There is no import to undo. Undo reaches back {import_log.IMPORTS_KEPT} imports, "
                "and not past a `remove` of their kind, a rebuilt catalogue or a restored backup. "
                "`meshcast remove` deletes rows by site and period."
            )
        record = records[0]
        undone = Undone(record, records[1:])
        # Sites come last, since whether one goes depends on the POS that is left.
        for span in sorted(record.spans, key=lambda span: span.kind == SITES.name):
            _undo_span(edit, span, undone)
        if record.zones:
            # Imported here because geopandas is slow to load.
            from meshcast.workspace.corrections.zones import undo_zones  # noqa: PLC0415

            undone.removed, undone.restored = undo_zones(workspace, *record.zones, dry_run=dry_run)
        if undone.sites:
            # Before the history, so that after a crash the command can still be run again.
            undone.tokens = _revoke_later_tokens(workspace, undone, dry_run=dry_run)
        if dry_run:
            return undone
        with edit.committing() as connection:
            connection.execute("DELETE FROM imports WHERE generation = ?", (record.generation,))
            if MESH_LEVEL in record.new_metadata and not edit.spans(POPULATION):
                set_meta(connection, MESH_LEVEL, None)
            for site in undone.sites:
                log_removal(connection, SITES, site)
            change_log.raise_revision(connection, edit.changed_hours)
    if undone.sites:
        workspace.results.forget_sites(undone.sites)
    return undone


def _revoke_later_tokens(workspace: WorkspaceDir, undone: Undone, *, dry_run: bool) -> int:
    """A token from before the import stays: it is for a till that has yet to create its site."""
    tokens = Tokens(workspace.folder)
    imported = undone.record.made.replace(microsecond=0)  # as precise as a token's time
    later = [
        token
        for token in tokens.all().values()
        if token.site in undone.sites and not token.revoked and token.created >= imported
    ]
    if not dry_run:
        for token in later:
            tokens.revoke(token.id)
    return len(later)


def _undo_span(edit: Edit, span: ChangedSpan, undone: Undone) -> None:
    kind = KINDS[span.kind]
    record = undone.record
    before = _kept_rows(edit.folder, record, kind, [span.before] if span.before else [])
    after = _kept_rows(edit.folder, record, kind, span.after)
    keys_before = row_hashes(before, kind.key)
    keys_after = row_hashes(after, kind.key)
    changed = _changed_keys(kind, before, after, np.concatenate([keys_before, keys_after]))
    with edit.catalogue.transaction() as connection:
        is_live = np.isin(changed, import_log.written_since(connection, record, kind))
    restored = before[np.isin(keys_before, changed[~is_live])]
    is_added = np.isin(keys_after, np.setdiff1d(changed[~is_live], keys_before))
    if kind is not SITES or POS.name not in record.periods:
        undone.removed += int(is_added.sum())
        undone.restored += len(restored)
        undone.left += int(np.isin(keys_after, changed[is_live]).sum())
    if kind is SITES and is_added.any():
        created = set(after.loc[is_added, "site"])
        in_use = {
            site for name in edit.spans(POS) for site in edit.load(POS, name)["site"].unique()
        }
        undone.sites = sorted(created - in_use)
        undone.sites_left = sorted(created & in_use)
        bare = SITES.conform(pd.DataFrame({"site": undone.sites_left}))
        restored = merge(SITES, [restored, bare], whole_receipts=False)

    # Compaction may have cut the span since, so the rows are placed by their times.
    times = np.concatenate([partitions.micros_of(kind, rows) for rows in (before, after)])
    pieces = dict(partitions.by_span(kind, restored, edit.spans(kind)))
    for name in {*pieces, *edit.spans(kind, int(times.min()), int(times.max()) + 1)}:
        current = edit.load(kind, name)
        others = current[~np.isin(row_hashes(current, kind.key), changed[~is_live])]
        rows = merge(
            kind, [others, pieces.get(name, others[:0])], whole_receipts=False, stored=True
        )
        if not same_rows(current, rows):
            edit.replace(kind, name, rows)


def _kept_rows(folder: Path, record: ImportRecord, kind: Kind, names: list[str]) -> pd.DataFrame:
    return concatenate(kind, [load_rows(kind, record.path(folder, name)) for name in names])


def _changed_keys(kind: Kind, before: pd.DataFrame, after: pd.DataFrame, keys: Hashes) -> Hashes:
    """The keys whose rows differ. `keys` has those of `before`, and then those of `after`."""
    distinct, position = np.unique(keys, return_inverse=True)
    balance = np.zeros(
        len(distinct), np.uint64
    )  # receipt lines may share a key, so they are summed
    np.add.at(balance, position[: len(before)], row_hashes(before, kind.names))
    np.subtract.at(balance, position[len(before) :], row_hashes(after, kind.names))
    changed: Hashes = distinct[balance != 0]
    return changed
