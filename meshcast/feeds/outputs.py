"""Tables out: CSV or Parquet, chosen by the file's extension."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meshcast.errors import MeshcastError
from meshcast.workspace.files import atomic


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
    with atomic(path) as scratch, ExitStack() as open_files:
        parquet: pq.ParquetWriter | None = None
        for number, table in enumerate(tables):
            rows += len(table)
            if path.suffix.lower() == ".csv":
                _for_csv(table).to_csv(scratch, index=False, mode="a", header=number == 0)
                continue
            arrow = pa.Table.from_pandas(table, preserve_index=False)
            parquet = parquet or open_files.enter_context(pq.ParquetWriter(scratch, arrow.schema))
            parquet.write_table(arrow)
    return rows


def iso_times(times: pd.Series) -> pd.Series:
    """ISO 8601 with an offset."""
    codes, distinct = pd.factorize(times)
    texts = np.array([*(time.isoformat() for time in distinct), None], object)
    return pd.Series(texts[codes], times.index, dtype="str")


def _for_csv(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            columns[str(name)] = iso_times(column)
        elif isinstance(column.dtype, pd.StringDtype):
            # A spreadsheet would run such text as a formula. Import takes the apostrophe off again.
            formula = column.str.match(r"[=+@-]", na=False) & ~column.str.fullmatch(r"[+-]?\d+")
            columns[str(name)] = column.mask(formula, "'" + column)
    return table.assign(**columns)
