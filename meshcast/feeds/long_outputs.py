"""Millions of rows of text and numbers out. Arrow writes CSV ten times as fast as pandas."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from meshcast.feeds.outputs import _for_csv, check_destination, write_tables
from meshcast.workspace.files import atomic


def write_long_tables(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    """As `write_tables`, for tables of numbers and categories of text, which CSV gets in quotes."""
    check_destination(path)
    if path.suffix.lower() != ".csv":
        write_tables(path, map(with_plain_text, tables))
        return
    with atomic(path) as scratch, ExitStack() as open_files:
        options, writer = arrow_csv.WriteOptions(quoting_header="none"), None
        for table in tables:
            arrow = pa.table({str(name): _column(column) for name, column in table.items()})
            writer = writer or open_files.enter_context(
                arrow_csv.CSVWriter(str(scratch), arrow.schema, write_options=options)
            )
            writer.write_table(arrow)


def with_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(table.select_dtypes("category").columns, "str"))


def _column(column: pd.Series) -> pa.Array:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pa.array(column)
    codes, texts = column.cat.codes.to_numpy(), column.cat.categories
    harmless = _for_csv(pd.DataFrame({"text": texts}))["text"]
    return pa.array(harmless, pa.string()).take(pa.array(codes, mask=codes < 0))
