"""An upload is kept outside the workspace, previewed, and stored only once it is confirmed."""

import hashlib
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.columns import saved_mappings
from meshcast.feeds.importer import Batch, Importer
from meshcast.feeds.read_files import read_files
from meshcast.feeds.source import MissingSiteError, ReadOptions, Source
from meshcast.feeds.workspace_hints import workspace_hints
from meshcast.progress import Progress
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, MEASURES, POS, SITES

_FIRST_SITE = "shop"  # the id of a first site that the file does not name
_SAMPLE_ROWS = 4
_LONGEST_NAME_BYTES = 200  # file systems allow 255
_MOST_NOTES = 10


@dataclass(frozen=True)
class Upload:
    """Files in a scratch folder, and how to read them."""

    kind: str
    paths: tuple[Path, ...]
    options: ReadOptions
    is_first: bool  # the workspace's first sales, after which the set-up goes on


class Preview(msgspec.Struct):
    """What a dry run understood. After an `error` it has only what could be seen of the table."""

    error: str | None = None
    headers: list[str] = []
    sample: list[list[str]] = []  # the first rows, as they stand in the file
    site: str | None = None  # given to every row, since the file names none
    layout: str = ""
    columns: dict[str, str] = {}  # by field: where it came from
    rows: int = 0
    period: list[str] = []  # the first and the last local date
    sites: list[str] = []
    totals: dict[str, float] = {}  # by measure
    left_out: dict[str, int] = {}
    notes: list[str] = []


def stage(folder: Path, files: Sequence[tuple[str, BinaryIO]]) -> tuple[Path, ...]:
    """Copy named files into `folder`. Names are kept, since saved mappings go by them."""
    paths = []
    for number, (name, content) in enumerate(files):
        plain = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", name)[-1]).lstrip(". ")
        plain = plain.encode(errors="replace")[-_LONGEST_NAME_BYTES:].decode(errors="ignore")
        path = folder / str(number) / (plain or "upload")
        path.parent.mkdir(parents=True)
        with path.open("wb") as copy:
            shutil.copyfileobj(content, copy)
        paths.append(path)
    return tuple(paths)


def preview(upload: Upload, workspace: WorkspaceDir, progress: Progress) -> Preview:
    """A dry run. Sales that name no site go to the workspace's only one, or to a first."""
    shown = Preview(site=upload.options.site)
    kind = KINDS[upload.kind]
    options = replace(upload.options, hints=workspace_hints(workspace))
    read = partial(read_files, upload.paths, kind, options, workspace.settings.imports)
    try:
        batch = Importer(workspace).check(kind, read(progress), options)
    except MeshcastError as error:
        sites = workspace.history.read(SITES)["site"].tolist() or [_FIRST_SITE]
        if isinstance(error, MissingSiteError) and len(sites) == 1:
            with_site = replace(upload, options=replace(upload.options, site=sites[0]))
            return preview(with_site, workspace, progress)
        shown.error = _without_scratch(str(error), upload)
    else:
        _describe(shown, batch, workspace.settings.timezone)
    with suppress(MeshcastError):  # the dry run has said why
        if first := next((table for table in read() if isinstance(table, Source)), None):
            sample = first.table.head(_SAMPLE_ROWS).astype("str").fillna("")
            shown.headers = [str(header) for header in sample.columns]
            shown.sample = sample.to_numpy().tolist()
    return shown


def store(upload: Upload, workspace: WorkspaceDir, progress: Progress) -> int:
    """Import, and return the number of rows. Chosen columns are saved for later files like it."""
    kind = KINDS[upload.kind]
    rows = Importer(workspace).import_files(kind, upload.paths, upload.options, progress).rows
    if upload.options.columns:
        headers = "|".join(sorted(upload.options.columns.values()))
        name = f"upload-{hashlib.sha256(headers.encode()).hexdigest()[:6]}"
        saved_mappings.save(workspace, name, kind, replace(upload.options, site=None), [])
    return rows


def _describe(shown: Preview, batch: Batch, timezone: str) -> None:
    rows = batch.rows
    shown.rows = len(rows)
    shown.notes = batch.notes[:_MOST_NOTES]
    for _, report in reversed(batch.reports):
        shown.layout = report.layout
        shown.columns = report.columns
        for what, count in report.dropped.items():
            shown.left_out[what] = shown.left_out.get(what, 0) + count
    if "time" in rows and len(rows):
        ends = pd.DatetimeIndex([rows["time"].min(), rows["time"].max()])
        shown.period = ends.tz_convert(timezone).strftime("%Y-%m-%d").tolist()
    if "site" in rows:
        shown.sites = sorted(rows["site"].unique())
    if batch.kind is POS:
        shown.totals = {name: float(rows[name].sum()) for name in MEASURES if rows[name].count()}


def _without_scratch(message: str, upload: Upload) -> str:
    """Where the server keeps an upload means nothing to the user."""
    for path in upload.paths:
        message = message.replace(f"{path.parent}/", "")
    return message
