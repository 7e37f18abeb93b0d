"""History files: their names, reading and writing them, and what the catalogue says of each."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meshcast.errors import StorageError
from meshcast.workspace.history import partitions
from meshcast.workspace.schema import KINDS, POS, Kind
from meshcast.workspace.storage.damage import REPAIR_ADVICE
from meshcast.workspace.storage.files import sync
from meshcast.workspace.storage.packing import unpack_table

_PARQUET_END = b"PAR1"
# KIND/SPAN.GENERATION-EDIT-NUMBER.parquet. Format 1 had eight random digits after the span.
_NAME = re.compile(
    rf"({'|'.join(KINDS)})/(all|[\dT-]+)\.(?:(\d+)-([0-9a-f]{{8}})-\d+|[0-9a-f]{{8}})\.parquet"
)


class MissingFileError(StorageError):
    """A listed file is not there: it is lost, or a writer has just replaced it."""

    def __str__(self) -> str:
        return f"{self.args[0]} is missing. {REPAIR_ADVICE}"


class FileName(NamedTuple):
    """What a history file's name says."""

    kind: str
    span: str
    generation: int  # rises with every edit of the history; 0 in format 1
    edit: str | None  # the id of the edit that wrote it; None in format 1


class FileSummary(NamedTuple):
    """What the catalogue holds about a file or a journal entry."""

    kind: str
    rows: int
    first: int  # microseconds since 1970
    last: int
    hours: bytes  # the UTC hours since 1970 that have a reading, as 32-bit integers
    filled: str  # the columns with at least one value, with commas between


def files_on_disk(folder: Path) -> dict[str, FileName]:
    """The history files that exist, by their path within the folder. Other files are not ours."""
    names = (f"{path.parent.name}/{path.name}" for path in folder.glob("*/*.parquet"))
    return {
        found[0]: FileName(found[1], found[2], int(found[3] or 0), found[4])
        for found in map(_NAME.fullmatch, names)
        if found
    }


def contents_of(kind: Kind, rows: pd.DataFrame) -> FileSummary:
    times = partitions.micros_of(kind, rows)
    first, last = (int(times.min()), int(times.max())) if len(rows) else (0, 0)
    if kind is POS:
        times = times[rows["void"].isna().to_numpy()]
    changes = times[np.append(True, times[1:] != times[:-1])[: len(times)]]
    hours = pd.unique(changes // partitions.HOUR_MICROS).astype("<i4").tobytes()
    filled = ",".join(name for name in kind.names if rows[name].count())
    return FileSummary(kind.name, len(rows), first, last, hours, filled)


def save_file(path: Path, rows: pd.DataFrame) -> None:
    path.parent.mkdir(exist_ok=True)
    pq.write_table(
        to_arrow(rows),
        path,
        row_group_size=max(1, len(rows)),  # every group would repeat the list of cells
        compression="zstd",
        write_statistics=False,
        write_page_checksum=True,
    )
    sync(path)


def load_file(kind: Kind, path: Path) -> pa.Table:
    """Raises a `StorageError` if the file is missing or damaged."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            return _with_all_columns(kind, file.read(use_threads=False))
    except FileNotFoundError:
        raise MissingFileError(path) from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise  # the system's trouble, not the file's
        raise StorageError(f"{path} is damaged ({str(error).strip()}). {REPAIR_ADVICE}") from error


def check_ends(path: Path) -> None:
    """Raise unless the file is there, and ends as Parquet does. Far cheaper than reading it."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - len(_PARQUET_END)))
            if file.read() != _PARQUET_END:
                raise StorageError(f"{path} is damaged (it is cut short). {REPAIR_ADVICE}")
    except FileNotFoundError:
        raise MissingFileError(path) from None


def load_rows(kind: Kind, path: Path) -> pd.DataFrame:
    return to_pandas(kind, [load_file(kind, path)])


def load_journal_entry(kind: Kind, batch: bytes, catalogue: Path) -> pa.Table:
    try:
        return _with_all_columns(kind, unpack_table(batch))
    except (pa.ArrowException, OSError) as error:
        raise StorageError(f"{catalogue} has damaged readings. {REPAIR_ADVICE}") from error


def between(kind: Kind, table: pa.Table, low: int, high: int) -> pa.Table:
    """The rows with low <= time < high, in microseconds since 1970."""
    if kind.period is None:
        return table
    times = table["time"].cast(pa.int64()).to_numpy()
    wanted = (times >= low) & (times < high)
    return table if wanted.all() else table.filter(wanted)


def to_pandas(kind: Kind, tables: list[pa.Table]) -> pd.DataFrame:
    if not tables:
        return kind.empty()
    rows: pd.DataFrame = pa.concat_tables(tables).to_pandas(ignore_metadata=True)
    return rows


def to_arrow(rows: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()
    # pandas picks the narrowest codes that fit, and files read together need the same width.
    wide = pa.dictionary(pa.int32(), pa.string())
    fields = [f.with_type(wide) if pa.types.is_dictionary(f.type) else f for f in table.schema]
    return table.cast(pa.schema(fields))


def _with_all_columns(kind: Kind, table: pa.Table) -> pa.Table:
    """Columns that were added since the table was stored read as missing."""
    if table.column_names == kind.names:
        return table
    for field in arrow_schema(kind):
        if field.name not in table.column_names:
            table = table.append_column(field, pa.nulls(len(table), field.type))
    return table.select(kind.names)


@cache
def arrow_schema(kind: Kind) -> pa.Schema:
    return to_arrow(kind.empty()).schema
