"""Removes stored rows by kind, site and period, or whole sites. A removal cannot be undone."""

import sqlite3
import time
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.clock import DAY
from meshcast.errors import MeshcastError, listing
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history import receipt_index
from meshcast.workspace.history.daily import business_days
from meshcast.workspace.history.edit import Edit
from meshcast.workspace.history.logs import change_log, import_log
from meshcast.workspace.history.partitions import micros
from meshcast.workspace.schema import EVENTS, POPULATION, POS, SITES, Kind
from meshcast.workspace.storage.database import set_meta
from meshcast.workspace.tokens import Tokens


@dataclass(frozen=True)
class Selection:
    """The rows of a kind, of one site or all, with start <= time < end."""

    kind: Kind
    site: str | None = None
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None

    def __post_init__(self) -> None:
        if self.site is not None and "site" not in self.kind.names:
            raise MeshcastError(f"--site does not apply to {self.kind.name}.")
        if self.kind.period is None and self.kind is not EVENTS and (self.start or self.end):
            raise MeshcastError(f"--from and --to do not apply to {self.kind.name}.")
        if self.start and self.end and self.start >= self.end:
            raise MeshcastError("--to must be after --from, and is not included itself.")

    @property
    def period(self) -> tuple[int | None, int | None]:
        """In microseconds since 1970."""
        return (micros(self.start) if self.start else None, micros(self.end) if self.end else None)

    def matches(self, rows: pd.DataFrame) -> Bools:
        chosen = np.ones(len(rows), bool)
        if self.site is not None:
            chosen &= (rows["site"] == self.site).to_numpy()
        time = "start" if self.kind is EVENTS else "time"
        if self.start:
            chosen &= (rows[time] >= self.start).to_numpy()
        if self.end:
            chosen &= (rows[time] < self.end).to_numpy()
        if self.kind is EVENTS:  # with all its versions, or an earlier one would count again
            return (
                rows["id"].isin(rows["id"][chosen & ~rows.duplicated("id", keep="last")]).to_numpy()
            )
        return chosen


@dataclass
class Removed:
    """What a removal takes, or would take."""

    rows: dict[str, int] = field(default_factory=dict)  # by kind
    times: list[pd.Timestamp] = field(default_factory=list)  # each file's first and last removed
    sites: set[str] = field(default_factory=set)  # that lose rows
    sales: float = 0
    tokens: int = 0
    warnings: list[str] = field(default_factory=list)  # of what the user may not expect

    def lines(self, timezone: str) -> list[str]:
        """A summary for the user."""
        lines = [f"  Rows of {kind}: {count:,}" for kind, count in self.rows.items()]
        if self.times:
            ends = (end(self.times).tz_convert(timezone) for end in (min, max))
            lines.append(f"  Period: {' to '.join(f'{end:%Y-%m-%d %H:%M}' for end in ends)}")
        if self.sites:
            lines.append(f"  Sites: {listing(sorted(self.sites))}")
        if self.sales:
            lines.append(f"  Sales: {self.sales:,.2f}".removesuffix(".00"))
        if SITES.name in self.rows:
            lines.append(f"  With the sites: their forecasts and alerts. Tokens: {self.tokens}")
        return lines + self.warnings


def remove(workspace: WorkspaceDir, selection: Selection, *, dry_run: bool = False) -> Removed:
    """Sites go with their POS, forecasts, alerts and tokens. Raises for a site that is unknown."""
    known = workspace.history.read(SITES)["site"].tolist()
    if selection.site is not None and selection.site not in known:
        raise MeshcastError(
            f"There is no site {selection.site}; there is {listing(known) or 'none'}."
        )
    warnings = _split_day_warnings(workspace, selection)  # first, while the rows are there
    removed = _remove(workspace, selection, dry_run=dry_run)
    if selection.kind in (SITES, POS):
        removed.warnings = warnings + _source_warnings(workspace, removed.sites)
    return removed


def remove_site(workspace: WorkspaceDir, site: str) -> None:
    """Remove whatever this workspace has of a site, which may be nothing."""
    _remove(workspace, Selection(SITES, site), dry_run=False)


def log_removal(
    connection: sqlite3.Connection,
    kind: Kind,
    site: str | None,
    period: tuple[int | None, int | None] = (None, None),
) -> None:
    """Add to `History.removals`, by which a cluster tells a removal from a loss."""
    connection.execute(
        "INSERT INTO removals SELECT max(?, coalesce(max(id), 0) + 1), ?, ?, ?, ? FROM removals",
        (time.time_ns() // 1000, kind.name, site, *period),
    )


def _split_day_warnings(workspace: WorkspaceDir, selection: Selection) -> list[str]:
    """A gap among a day's receipts cannot be told from hours without customers."""
    if selection.kind is not POS:
        return []
    split: set[int] = set()
    for bound in filter(None, (selection.start, selection.end)):
        # Two days, so that the whole of the bound's day is read, however long it is.
        rows = workspace.history.read(POS, bound - 2 * DAY, bound + 2 * DAY)
        rows = rows[rows["grain"] == "receipt"]
        days = business_days(rows, workspace.clock, workspace.settings.day_start_hour)
        rows = rows.assign(day=days, goes=selection.matches(rows))
        is_split = rows.groupby(["site", "day"])["goes"].transform("nunique") > 1
        split.update(rows.loc[is_split, "day"])
    if not split:
        return []
    dates = listing(f"{pd.Timestamp(day, unit='D'):%Y-%m-%d}" for day in sorted(split))
    return [
        f"Other receipts of {dates} stay, so the removed hours will be learnt as hours without "
        "sales. If their sales are unknown, remove the whole day."
    ]


def _source_warnings(workspace: WorkspaceDir, sites: set[str]) -> list[str]:
    warnings = []
    for name, source in workspace.settings.sources.items():
        stated = (source.model_extra or {}).get("site")  # a till's: LOCATION=SITE for each
        entries = stated if isinstance(stated, list) else []
        if fetched := sites & {str(entry).split("=", 1)[-1].strip() for entry in entries}:
            warnings.append(
                f"The source {name} still fetches {listing(sorted(fetched))}, and will bring back "
                f"the last few days. To stop that: `meshcast connect --remove {name}`."
            )
    return warnings


def _remove(workspace: WorkspaceDir, selection: Selection, *, dry_run: bool) -> Removed:
    is_whole_site = selection.kind is SITES
    selections = [selection, Selection(POS, selection.site)] if is_whole_site else [selection]
    removed = Removed()
    with workspace.history.editing() as edit:
        versions = [_take_out(edit, one, removed, dry_run=dry_run) for one in selections]
        sites = sorted({*removed.sites, selection.site or ""} - {""}) if is_whole_site else []
        if sites:
            # Before the history, so that after a crash the command can still be run again.
            removed.tokens = _revoke_tokens(workspace, sites, dry_run=dry_run)
        if edit.changed:
            with edit.committing() as connection:
                for one, rows in zip(selections, versions, strict=True):
                    _forget(connection, one, rows)
                logged: list[str | None] = [*sites] or [selection.site]
                for site in logged:
                    log_removal(connection, selection.kind, site, selection.period)
                if selection.kind is POPULATION and not edit.spans(POPULATION):
                    set_meta(connection, MESH_LEVEL, None)
                change_log.raise_revision(connection, edit.changed_hours)
    if sites and not dry_run:
        workspace.results.forget_sites(sites)
    return removed


def _take_out(edit: Edit, selection: Selection, removed: Removed, *, dry_run: bool) -> pd.DataFrame:
    """Rewrite the files without the selected rows. Returns those of them that have `updated`."""
    kind = selection.kind
    versions = [POS.empty()]
    for span in edit.spans(kind, *selection.period) if kind.period else edit.spans(kind):
        rows = edit.load(kind, span)
        chosen = selection.matches(rows)
        if not chosen.any():
            continue
        going = rows[chosen]
        removed.rows[kind.name] = removed.rows.get(kind.name, 0) + len(going)
        if kind.period:
            removed.times += [going["time"].min(), going["time"].max()]
        if "site" in going:
            removed.sites.update(going["site"].dropna().unique())
        if kind is POS:
            removed.sales += going["sales"].sum()
            versions.append(going[going["updated"].notna()])
        if not dry_run:
            edit.replace(kind, span, rows[~chosen].reset_index(drop=True))
    return pd.concat(versions)


def _forget(connection: sqlite3.Connection, selection: Selection, versions: pd.DataFrame) -> None:
    """Drop what the catalogue knows of removed rows."""
    for record in import_log.recorded(connection):
        if selection.kind.name in record.periods:  # undoing it could bring removed rows back
            import_log.forget_through(connection, record.generation)
    if selection.kind is POS:
        receipt_index.forget(connection, versions)
        # POS is no longer complete up to a time within the period.
        within = (
            "(?1 IS NULL OR site = ?1) AND time > coalesce(?2, 0) AND time <= coalesce(?3, time)"
        )
        change = (
            "UPDATE complete_until SET time = ?2"
            if selection.start
            else "DELETE FROM complete_until"
        )
        connection.execute(f"{change} WHERE {within}", (selection.site, *selection.period))


def _revoke_tokens(workspace: WorkspaceDir, sites: list[str], *, dry_run: bool) -> int:
    tokens = Tokens(workspace.folder)
    if dry_run:
        return sum(token.site in sites and not token.revoked for token in tokens.all().values())
    return sum(map(tokens.revoke_site, sites))
