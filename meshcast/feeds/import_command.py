"""An import as a user asks for it, the same from the command line and from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.columns import saved_mappings
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.import_summary import summary_lines
from meshcast.feeds.importer import Importer
from meshcast.feeds.source import ReadOptions
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import AmountMeaning, DateOrder, DecimalMark, SavedMapping


class Imported(int):
    """The number of rows that an import read, with all else that there is to say about it."""

    summary: str  # what `meshcast import` prints
    notes: list[str]  # everything that was left out, assumed or found suspect
    warnings: list[str]  # the notes on the import as a whole, such as files that were passed over
    new_sites: list[str]
    changed: bool | None  # whether anything was new; None after a dry run


def import_data(
    workspace: WorkspaceDir,
    kind: Kind,
    data: pd.DataFrame | Sequence[Path],
    options: ReadOptions,
    progress: Progress = quietly,
    *,
    save: str | None = None,
    dry_run: bool = False,
) -> Imported:
    """Store a table or files, all or none. With `save`, keep the options under that name."""
    _check_choice("date_order", options.date_order, get_args(DateOrder))
    _check_choice("decimal", options.decimal, get_args(DecimalMark))
    _check_choice("amount", options.amount, get_args(AmountMeaning))
    importer = Importer(workspace)
    if isinstance(data, pd.DataFrame):
        paths: Sequence[Path] = []
        sources = [source_from_frame(data, "The table")]
        result = importer.import_sources(kind, sources, options, progress, dry_run=dry_run)
    else:
        paths = data
        result = importer.import_files(kind, paths, options, progress, dry_run=dry_run)
    lines = list(summary_lines(result, workspace.settings.timezone))
    if save and not dry_run:
        lines.append(_uses(save, saved_mappings.save(workspace, save, kind, options, paths)))
    imported = Imported(result.rows)
    imported.summary = "\n".join(lines)
    imported.notes = result.batch.notes
    imported.warnings = result.batch.remarks
    imported.new_sites = result.batch.new_sites
    imported.changed = result.changed
    return imported


def _check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise MeshcastError(f'{name}: "{value}" is not one of {", ".join(choices)}.')


def _uses(name: str, saved: SavedMapping) -> str:
    uses = [f"--mapping {name}"]
    if saved.files:
        uses.append(f"files named {saved.files}")
    if saved.columns and not saved.site:
        uses.append("files with these columns")
    return f"Saved the flags in meshcast.toml, for {' and for '.join(uses)}."
