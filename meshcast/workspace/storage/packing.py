"""Tables as compressed bytes, for database rows and Kafka records."""

from collections.abc import Iterable

import pandas as pd
import pyarrow as pa

_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_READING = pa.ipc.IpcReadOptions(use_threads=False)


def pack(rows: pd.DataFrame) -> bytes:
    return pack_table(pa.Table.from_pandas(rows, preserve_index=False, nthreads=1))


def pack_table(table: pa.Table) -> bytes:
    table, sink = table.replace_schema_metadata(), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=_OPTIONS) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def unpack(packed: bytes) -> pd.DataFrame:
    return joined([unpack_table(packed)])


def unpack_table(packed: bytes) -> pa.Table:
    return pa.ipc.open_stream(packed, options=_READING).read_all()


def joined(tables: Iterable[pa.Table]) -> pd.DataFrame:
    table = pa.concat_tables(tables, promote_options="permissive")
    rows: pd.DataFrame = table.to_pandas(use_threads=False)
    return rows
