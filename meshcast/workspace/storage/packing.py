"""Tables as compressed bytes, for database rows and Kafka records."""

from collections.abc import Iterable

import pandas as pd
import pyarrow as pa

_WRITE_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_READ_OPTIONS = pa.ipc.IpcReadOptions(use_threads=False)


def pack(rows: pd.DataFrame) -> bytes:
    """A table as an Arrow IPC stream, without its index."""
    return pack_table(pa.Table.from_pandas(rows, preserve_index=False, nthreads=1))


def pack_table(table: pa.Table) -> bytes:
    table = table.replace_schema_metadata()
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=_WRITE_OPTIONS) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def unpack(packed: bytes) -> pd.DataFrame:
    return concat_to_pandas([unpack_table(packed)])


def unpack_table(packed: bytes) -> pa.Table:
    return pa.ipc.open_stream(packed, options=_READ_OPTIONS).read_all()


def concat_to_pandas(tables: Iterable[pa.Table]) -> pd.DataFrame:
    """Arrow tables as one DataFrame. A column that some lack is missing in their rows."""
    table = pa.concat_tables(tables, promote_options="permissive")
    rows: pd.DataFrame = table.to_pandas(use_threads=False)
    return rows
