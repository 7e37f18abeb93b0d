"""The MessagePack records that the stages write to each other.

Tags and field names are stored in Kafka, so they must never change. Each tag is spelled out, which
leaves the class free to be renamed.
"""

from collections.abc import Iterator
from dataclasses import fields
from functools import lru_cache

import lz4.frame
import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
import zstandard

from meshcast.arrays import Floats
from meshcast.errors import StorageError
from meshcast.features.core import nanstats
from meshcast.workspace.storage.packing import pack, pack_table, unpack
from meshcast.workspace.tick import Tick

_MOST_ROWS = 500_000  # in one record


class Readings(msgspec.Struct, tag="Readings"):
    """Checked canonical rows."""

    feed: str
    rows: bytes


class Watermark(msgspec.Struct, tag="Mark"):
    """A router's word on how far it has got. Wall times are seconds since 1970."""

    inputs: int  # how many input partitions there are
    drained: dict[str, float]  # per input partition: all that it held by then has been routed
    at: float  # when the readings since the last mark had come
    shown: dict[str, list[int]]  # per feed: the steps, in minutes, that they prove to have passed
    newest: dict[str, float]  # per feed: the time of its newest reading
    first_ticks: list[int] = []  # per feed: the first tick that can use any of them


class ReplayWatermark(msgspec.Struct, tag="Vouch"):
    """From `replay`, which knows: every reading up to a step was on the input topics by then."""

    step: int
    at: float


class GridRow(msgspec.Struct, tag="Row"):
    """One slot of an engine's grid. It names its columns, so it outlives a change of places."""

    grid: str
    slot: int
    ids: bytes
    values: bytes

    @classmethod
    def of(cls, grid: str, slot: int, ids: bytes, values: Floats) -> "GridRow":
        return cls(grid, slot, ids, lz4.frame.compress(values.astype("<f4").tobytes()))

    def picked(self, columns: np.ndarray, width: int) -> Floats:
        """(part, column). `width` is the number of its ids; a column that it lacks is missing."""
        values = np.frombuffer(lz4.frame.decompress(self.values), "<f4")
        return nanstats.pick(values.reshape(-1, width), columns)


class HourOfReadings(msgspec.Struct, tag="Hour"):
    """The readings of one feed that a window keeps for one hour."""

    feed: str
    hour: int
    pieces: list[bytes]


class BackfillEnd(msgspec.Struct, tag="Seeded"):
    """Ends a seed."""


class PublishedTick(msgspec.Struct, tag="Published"):
    issued: int
    target: str
    part: int
    is_recording: bool
    tables: dict[str, bytes]

    @classmethod
    def of(cls, tick: Tick, part: int, is_recording: bool) -> "PublishedTick":
        values = {field.name: getattr(tick, field.name) for field in fields(tick)}
        tables = {
            name: pack(rows) for name, rows in values.items() if isinstance(rows, pd.DataFrame)
        }
        return cls(int(tick.issued.timestamp()), tick.target, part, is_recording, tables)

    def tick(self) -> Tick:
        tables = {name: unpack(rows) for name, rows in self.tables.items()}
        return Tick(
            pd.Timestamp(self.issued, unit="s", tz="UTC"), self.target, part=self.part, **tables
        )


Record = (
    Readings | Watermark | ReplayWatermark | GridRow | HourOfReadings | BackfillEnd | PublishedTick
)
encode = msgspec.msgpack.encode
_decoder = msgspec.msgpack.Decoder(Record)


def decode(value: bytes) -> Record:
    try:
        record: Record = _decoder.decode(value)
    except (msgspec.MsgspecError, TypeError) as error:
        raise StorageError(f"not a record of this meshcast ({error})") from None
    return record


def readings(feed: str, rows: pd.DataFrame) -> Iterator[Readings]:
    """Lines of one receipt stay together, as a later record would replace the earlier ones."""
    start = 0
    while start < len(rows):
        stop = start + _MOST_ROWS
        if feed == "pos" and stop < len(rows):
            stop = int(rows["time"].searchsorted(rows["time"].iloc[stop], side="right"))
        piece = rows.iloc[start:stop]
        yield Readings(feed, _pack_population(piece) if feed == "population" else pack(piece))
        start = stop


def _pack_population(rows: pd.DataFrame) -> bytes:
    """With only the ids that it uses, of categories that may span a whole country."""
    codes, ids = rows["cell"].cat.codes.to_numpy(), pa.array(rows["cell"].cat.categories.array)
    used = np.zeros(len(ids), bool)
    used[codes] = True
    chosen, renumbered = np.flatnonzero(used), np.empty(len(ids), np.int32)
    renumbered[chosen] = np.arange(len(chosen), dtype=np.int32)
    ids = ids.take(chosen)
    ids = ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids
    cells = pa.DictionaryArray.from_arrays(renumbered[codes], ids)
    columns = {
        "time": pa.array(rows["time"]),
        "cell": cells,
        "population": pa.array(rows["population"]),
    }
    return pack_table(pa.table(columns))


def pack_ids(ids: pd.Index) -> bytes:
    return zstandard.compress(msgspec.json.encode(ids.tolist()))


@lru_cache(8)
def unpack_ids(packed: bytes) -> pd.Index:
    ids: pd.Index = pd.Index(msgspec.json.decode(zstandard.decompress(packed)), dtype=object)
    return ids
