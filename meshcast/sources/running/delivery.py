"""Fetched pages as checked rows for a sink, and as files in the inbox."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.source import InboxFile, Page
from meshcast.workspace.history.merging import merge
from meshcast.workspace.schema import KINDS, Kind
from meshcast.workspace.storage.files import atomic


@dataclass(frozen=True)
class Delivery:
    """Rows from one source, ready to be stored."""

    source: str  # its name
    # Canonical, sorted by key and never empty. Sites and cells come before the rows that name them.
    tables: Mapping[Kind, pd.DataFrame]
    complete_until: Mapping[str, pd.Timestamp]  # by site; true only once `tables` are stored
    backfill: bool  # the past in bulk: store it as an import, and never start playback on it


# Returns once the delivery is durable, or raises. Each source calls it from a thread of its own.
Sink = Callable[[Delivery], None]


def delivery_of(source: str, pages: Sequence[Page]) -> Delivery:
    """Combine pages, of which the later correct the earlier."""
    tables = {}
    for kind in KINDS.values():
        parts = [page.tables[kind] for page in pages if len(page.tables.get(kind, ()))]
        if parts:
            checked = [_checked(kind, part) for part in parts]
            tables[kind] = merge(kind, checked, whole_receipts=False)
    complete_until = {site: time for page in pages for site, time in page.complete_until.items()}
    return Delivery(source, tables, complete_until, any(page.backfill for page in pages))


def _checked(kind: Kind, table: pd.DataFrame) -> pd.DataFrame:
    """Conform a table. An impossible number becomes missing, so that it cannot block the feed."""
    rows = kind.conform(table.reset_index(drop=True))
    for column in kind.columns:
        if column.type == "number":
            values = rows[column.name].to_numpy()
            impossible = (values < column.low) | (values > column.high)
            if impossible.any():
                rows[column.name] = np.where(impossible, np.nan, values)
        if column.required and rows[column.name].isna().any():
            cause = f"The reply has {kind.name} without a usable {column.name}."
            raise SourceError(Reason.BAD_REPLY, cause)
    return rows


def put_in_inbox(inbox: Path, file: InboxFile) -> Path:
    """Download a file, which appears whole or not at all. Returns where it is.

    A waiting file of the same name is kept, and the new one gets a number.
    """
    folder = inbox / file.kind.name if file.kind else inbox
    folder.mkdir(parents=True, exist_ok=True)
    # The name comes from another machine. The inbox passes over names that start with . or ~.
    name = Path(file.name.replace("\\", "/")).name.lstrip(".~") or "file"
    target = folder / name
    copies = 0
    while target.exists():
        copies += 1
        target = folder / f"{Path(name).stem}.{copies}{Path(name).suffix}"
    with atomic(target) as scratch:
        file.download(scratch)
    return target
