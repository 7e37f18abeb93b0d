"""The MessagePack records that the stages write to each other.

Tags and field names are stored in Kafka, so they must never change. Each tag is spelled out, which
leaves the class free to be renamed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields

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
    """Checked canonical rows of one feed."""

    feed: str
    rows: bytes  # a packed table


class CompleteUntil(msgspec.Struct, tag="CompleteUntil"):
    """For some sites, the time up to which all their POS has been sent."""

    micros: dict[str, int]  # since 1970, by site

    @classmethod
    def of(cls, times: Mapping[str, pd.Timestamp]) -> "CompleteUntil":
        return cls({site: time.value // 1000 for site, time in times.items()})

    def times(self) -> dict[str, pd.Timestamp]:
        times = pd.to_datetime(list(self.micros.values()), unit="us", utc=True)
        return dict(zip(self.micros, times, strict=True))


class RestatedHour(msgspec.Struct, tag="Restated"):
    """From the keeper: all the POS that some sites have in one hour, which may be none."""

    hour: int  # on the workspace's `Clock`
    sites: list[str]
    rows: bytes  # a packed table


class Watermark(msgspec.Struct, tag="Mark"):
    """How far a router has got. It follows each batch to every partition of `regions`.

    Wall times are seconds since 1970. Steps and ticks are minutes on the workspace's `Clock`.
    """

    # How many input partitions there are.
    input_partitions: int = msgspec.field(name="inputs")
    # Per input partition: all that it held at this wall time has been routed.
    routed_until: dict[str, float] = msgspec.field(name="drained")
    # The wall time by which the batch's readings had come.
    received_at: float = msgspec.field(name="at")
    # Per feed: the steps that the batch's readings prove to have passed.
    steps_seen: dict[str, list[int]] = msgspec.field(name="shown")
    # Per feed: the time of its newest reading, in seconds since 1970.
    newest: dict[str, float]
    # For the population and the POS: the first tick that can use any of the batch's readings.
    first_ticks: list[int] = []


class ReplayWatermark(msgspec.Struct, tag="Vouch"):
    """From `replay`: every reading up to `step` was on the input topics by the wall time `at`."""

    step: int
    at: float


class GridRow(msgspec.Struct, tag="Row"):
    """One slot of an engine's grid. It names its columns, so it stays valid if places change."""

    grid: str  # a key of `Engine.grids`
    slot: int
    ids: bytes  # of the columns, from `pack_ids`
    values: bytes  # little-endian float32, compressed with LZ4

    @classmethod
    def of(cls, grid: str, slot: int, ids: bytes, values: Floats) -> "GridRow":
        return cls(grid, slot, ids, lz4.frame.compress(values.astype("<f4").tobytes()))

    def values_at(self, columns: np.ndarray, width: int) -> Floats:
        """Shaped (value, column). `width` is the number of its ids. Column -1 gives NaN."""
        values = np.frombuffer(lz4.frame.decompress(self.values), "<f4")
        return nanstats.pick(values.reshape(-1, width), columns)


class HourOfReadings(msgspec.Struct, tag="Hour"):
    """The readings of one feed that a shard buffers for one hour."""

    feed: str
    hour: int
    pieces: list[bytes]  # packed tables; later ones correct earlier


class BackfillEnd(msgspec.Struct, tag="Seeded"):
    """The last record of the answer to a backfill request."""


class PublishedTick(msgspec.Struct, tag="Published"):
    """One partition's `Tick`, for the mirror."""

    issued: int  # seconds since 1970
    target: str
    part: int  # the partition's number
    is_playback: bool = msgspec.field(name="is_recording")
    tables: dict[str, bytes]  # the tick's tables, packed, by the name of their field

    @classmethod
    def of(cls, tick: Tick, part: int, is_playback: bool) -> "PublishedTick":
        values = {field.name: getattr(tick, field.name) for field in fields(tick)}
        tables = {
            name: pack(rows) for name, rows in values.items() if isinstance(rows, pd.DataFrame)
        }
        return cls(int(tick.issued.timestamp()), tick.target, part, is_playback, tables)

    def tick(self) -> Tick:
        tables = {name: unpack(rows) for name, rows in self.tables.items()}
        return Tick(
            pd.Timestamp(self.issued, unit="s", tz="UTC"), self.target, part=self.part, **tables
        )


Record = (
    Readings
    | CompleteUntil
    | RestatedHour
    | Watermark
    | ReplayWatermark
    | GridRow
    | HourOfReadings
    | BackfillEnd
    | PublishedTick
)
encode = msgspec.msgpack.encode
_decoder = msgspec.msgpack.Decoder(Record)


def decode(value: bytes | None) -> Record:
    try:
        record: Record = _decoder.decode(value or b"")
    except (msgspec.MsgspecError, TypeError) as error:
        raise StorageError(f"not a record of this meshcast ({error})") from None
    return record


def readings(feed: str, rows: pd.DataFrame) -> Iterator[Readings]:
    """Split rows that are sorted by time into records.

    POS rows of one time stay together, since a receipt in a later record replaces the earlier one.
    """
    start = 0
    while start < len(rows):
        stop = start + _MOST_ROWS
        if feed == "pos" and stop < len(rows):
            stop = int(rows["time"].searchsorted(rows["time"].iloc[stop], side="right"))
        piece = rows.iloc[start:stop]
        yield Readings(feed, _pack_population(piece) if feed == "population" else pack(piece))
        start = stop


def _pack_population(rows: pd.DataFrame) -> bytes:
    """Pack only the cell ids that the rows use. Their categories may span a whole country."""
    codes = rows["cell"].cat.codes.to_numpy()
    ids = pa.array(rows["cell"].cat.categories.array)
    used = np.zeros(len(ids), bool)
    used[codes] = True
    chosen = np.flatnonzero(used)
    renumbered = np.empty(len(ids), np.int32)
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


def unpack_ids(packed: bytes) -> pd.Index:
    ids: pd.Index = pd.Index(msgspec.json.decode(zstandard.decompress(packed)), dtype=object)
    return ids
