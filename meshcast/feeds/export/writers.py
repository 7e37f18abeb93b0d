"""Tables out: CSV or Parquet, chosen by the file's extension."""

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
    """Fail before the work is done, not after."""
    if path.suffix.lower() not in suffixes:
        raise MeshcastError(f"{path} must end in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise MeshcastError(f"{path} cannot be written: there is no folder {path.parent}.")
    if path.is_dir():
        raise MeshcastError(f"{path} cannot be written: it is a folder.")


def write_tables(path: Path, tables: Iterable[pd.DataFrame]) -> int:
    """Write tables with the same columns as one file, whole or not at all. Returns the rows."""
    check_destination(path)
    rows = 0
    with atomic(path) as scratch, scratch.open("wb") as file, ExitStack() as writers:
        parquet: pq.ParquetWriter | None = None
        for table in tables:
            rows += len(table)
            if path.suffix.lower() == ".csv":
                file.write(_csv(table, with_header=not file.tell()))
                continue
            arrow = pa.Table.from_pandas(with_plain_text(table), preserve_index=False)
            parquet = parquet or writers.enter_context(pq.ParquetWriter(file, arrow.schema))
            parquet.write_table(arrow)
    return rows


def with_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(table.select_dtypes("category").columns, "str"))


def iso_times(times: pd.Series) -> pd.Series:
    """ISO 8601 with an offset."""
    codes, distinct = pd.factorize(times)
    texts = np.array([*(time.isoformat() for time in distinct), None], object)
    return pd.Series(texts[codes], times.index, dtype="str")


def _csv(table: pd.DataFrame, *, with_header: bool) -> pa.Buffer:
    """Arrow is ten times as fast as pandas. It quotes all text or none, so none comes first."""
    arrow = pa.table({str(name): _csv_column(column) for name, column in table.items()})

    def written(quoting: str) -> pa.Buffer:
        sink = pa.BufferOutputStream()
        options = arrow_csv.WriteOptions(
            include_header=with_header, quoting_style=quoting, quoting_header="none"
        )
        arrow_csv.write_csv(arrow, sink, options)
        return sink.getvalue()

    try:
        return written("none")
    except pa.ArrowInvalid:
        return written("needed")


def _csv_column(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column)
    codes, distinct = pd.factorize(column)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        texts = iso_times(pd.Series(distinct))
    else:
        texts = pd.Series(distinct).astype("str")
        # A spreadsheet would run such text as a formula. Import takes the apostrophe off again.
        formula = texts.str.match(r"[=+@\t\r-]") & ~texts.str.fullmatch(r"[+-]?\d+")
        texts = texts.mask(formula, "'" + texts)
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
