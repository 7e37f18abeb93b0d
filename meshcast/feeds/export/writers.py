"""Writes tables as CSV or Parquet, chosen by the file's extension."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from meshcast.errors import MeshcastError
from meshcast.workspace.storage.files import atomic


def check_destination(path: Path, suffixes: tuple[str, ...] = (".csv", ".parquet")) -> None:
    """Refuse an output path that cannot be used. Call it before any slow work."""
    if path.suffix.lower() not in suffixes:
        raise MeshcastError(f"{path} must end in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise MeshcastError(f"{path} cannot be written: there is no folder {path.parent}.")
    if path.is_dir():
        raise MeshcastError(f"{path} cannot be written: it is a folder.")


def write_tables(path: Path, tables: Iterable[pd.DataFrame]) -> int:
    """Write tables with the same columns to one file, atomically. Returns the number of rows."""
    check_destination(path)
    row_count = 0
    with atomic(path) as temporary, temporary.open("wb") as file, ExitStack() as writers:
        parquet: pq.ParquetWriter | None = None
        for table in tables:
            row_count += len(table)
            if path.suffix.lower() == ".csv":
                file.write(_csv(table, with_header=file.tell() == 0))
                continue
            arrow = pa.Table.from_pandas(without_categoricals(table), preserve_index=False)
            if parquet is None:
                parquet = writers.enter_context(pq.ParquetWriter(file, arrow.schema))
            parquet.write_table(arrow)
    return row_count


def without_categoricals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its categorical columns converted to strings."""
    return table.astype(dict.fromkeys(table.select_dtypes("category").columns, "str"))


def iso_times(times: pd.Series) -> pd.Series:
    """Times as ISO 8601 text with an offset. Missing times stay missing."""
    codes, distinct = pd.factorize(times)
    # A missing time has the code -1, which selects the None at the end.
    texts = np.array([*(time.isoformat() for time in distinct), None], object)
    return pd.Series(texts[codes], times.index, dtype="str")


def _csv(table: pd.DataFrame, *, with_header: bool) -> pa.Buffer:
    """The table as CSV, written by Arrow, which is ten times as fast as pandas.

    Arrow quotes either all text or none. So try without quotes, which fails if a value needs them.
    """
    arrow = pa.table({str(name): _csv_column(column) for name, column in table.items()})

    def write(quoting: str) -> pa.Buffer:
        sink = pa.BufferOutputStream()
        options = arrow_csv.WriteOptions(
            include_header=with_header, quoting_style=quoting, quoting_header="none"
        )
        arrow_csv.write_csv(arrow, sink, options)
        return sink.getvalue()

    try:
        return write("none")
    except pa.ArrowInvalid:
        return write("needed")


def _csv_column(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column)
    codes, distinct = pd.factorize(column)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        texts = iso_times(pd.Series(distinct))
    else:
        texts = pd.Series(distinct).astype("str")
        # A spreadsheet would run such text as a formula. An apostrophe prevents that, and is
        # removed again on import.
        formula = texts.str.match(r"[=+@\t\r-]") & ~texts.str.fullmatch(r"[+-]?\d+")
        texts = texts.mask(formula, "'" + texts)
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
