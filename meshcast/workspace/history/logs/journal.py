"""Writes the journal of live readings: a table in the catalogue, with a batch in each entry.

An entry's rows replace those of earlier entries with the same key. Within one entry, receipt lines
with the same key are repeat purchases.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from meshcast.workspace.history import files
from meshcast.workspace.history.partitions import HOUR_MICROS, micros
from meshcast.workspace.history.versions import Line
from meshcast.workspace.schema import POS, Kind
from meshcast.workspace.storage.database import set_meta
from meshcast.workspace.storage.packing import pack_table

Entry = tuple[object, ...]  # a `FileSummary`, and then the packed rows


def entry_of(kind: Kind, rows: pd.DataFrame) -> Entry:
    return *files.contents_of(kind, rows), pack_table(files.to_arrow(rows))


def entry_of_lines(lines: Sequence[Line]) -> Entry:
    """What `entry_of` gives for a table of these lines."""
    times = [line["time"] for line in lines]
    hours = dict.fromkeys(line["time"] // HOUR_MICROS for line in lines if "void" not in line)
    names = set().union(*lines)
    contents = files.FileSummary(
        POS.name,
        len(lines),
        min(times),
        max(times),
        np.array(list(hours), "<i4").tobytes(),
        ",".join(name for name in POS.names if name in names),
    )
    rows = pa.array(lines, pa.struct(files.arrow_schema(POS)))
    return *contents, pack_table(pa.Table.from_struct_array(rows))


def joined(messages: Iterable[Sequence[Line]]) -> Iterator[list[Line]]:
    """The messages' lines in order, in as few batches as have no receipt from two messages.

    A repeated receipt must replace the earlier one, and in the same batch it would add to it.
    """
    batch: list[Line] = []
    receipts: set[tuple[str, object]] = set()  # a site, and an id or else a time
    for lines in messages:
        own = {(line["site"], line.get("receipt", line["time"])) for line in lines}
        if not receipts.isdisjoint(own):
            yield batch
            batch = []
            receipts = set()
        batch += lines
        receipts |= own
    if batch:
        yield batch


def add(
    connection: sqlite3.Connection,
    entries: Iterable[Entry],
    metadata: Mapping[str, int | None],
    complete_until: Mapping[str, pd.Timestamp],
) -> None:
    """Write entries, and what is stored along with them, in the caller's transaction."""
    connection.executemany("INSERT INTO journal VALUES (NULL, ?,?,?,?,?,?,?)", entries)
    connection.executemany(
        "INSERT INTO complete_until VALUES (?1, ?2)"
        " ON CONFLICT (site) DO UPDATE SET time = max(time, ?2)",
        [(site, micros(time)) for site, time in complete_until.items()],
    )
    for name, value in metadata.items():
        set_meta(connection, name, value)
