"""Splits a record that is too large for its topic into chunks, and joins them again.

Each chunk has a header with the record's id, its own index and the number of chunks. The last has
the record's key, and the others have keys of their own, so that compaction keeps them all. Chunks
of different writers may interleave, and a writer that is killed may never send its last.
"""

import struct
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from meshcast.stream.kafka.client.topics import OutgoingRecord

_HEADER = "chunk"  # stored, as are its layout and the chunks' keys
_HEADER_LAYOUT = struct.Struct(">16sII")  # the record's id, the chunk's index, the number of chunks
_KEY_SEPARATOR = "#"
# An unfinished record is given up once both have passed, since writers' clocks may disagree.
_ABANDONED_AFTER_MS = 600_000
_ABANDONED_AFTER_OFFSETS = 1000


def split(record: OutgoingRecord, most_bytes: int) -> list[OutgoingRecord]:
    """The record itself if its value fits, or else its chunks. It must name its partition."""
    if record.value is None or len(record.value) <= most_bytes:
        return [record]
    record_id = uuid.uuid4()
    starts = range(0, len(record.value), most_bytes)
    key_prefix = f"{record.key or ''}{_KEY_SEPARATOR}{record_id.hex}"
    return [
        record._replace(
            value=record.value[start : start + most_bytes],
            key=record.key if start == starts[-1] else f"{key_prefix}-{index}",
            headers=((_HEADER, _HEADER_LAYOUT.pack(record_id.bytes, index, len(starts))),),
        )
        for index, start in enumerate(starts)
    ]


class WholeRecord(NamedTuple):
    """A record as its writer gave it."""

    key: str | None
    value: bytes | None
    offset: int  # of its last chunk
    chunk_keys: Sequence[str] = ()  # of the chunks before the last


class Position(NamedTuple):
    """Where to resume reading, so that each record is given once."""

    start: int  # the offset to seek to: the first chunk of the oldest unfinished record
    end: int  # the records that ended before this offset have been given


@dataclass
class _Unfinished:
    first_offset: int
    timestamp_ms: int
    values: list[bytes] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)


class Assembler:
    """Turns one partition's messages, in order, into whole records."""

    def __init__(self, position: Position) -> None:
        self.next_offset = position.start  # of the next message that it expects
        self._given_before = position.end
        self._unfinished: dict[bytes, _Unfinished] = {}  # by record id

    @property
    def position(self) -> Position:
        first_offsets = (record.first_offset for record in self._unfinished.values())
        start = min(first_offsets, default=self.next_offset)
        return Position(start, max(self.next_offset, self._given_before))

    def records(self, messages: Iterable[Any]) -> Iterator[WholeRecord]:
        """The records that these messages complete."""
        for message in messages:
            self.next_offset = message.offset + 1
            key = None if message.key is None else message.key.decode(errors="replace")
            header = dict(message.headers).get(_HEADER)
            if header is None:
                record: WholeRecord | None = WholeRecord(key, message.value, message.offset)
            else:
                record = self._add_chunk(message, key, header)
            if self._unfinished:
                self._drop_abandoned(message)
            if record is not None and record.offset >= self._given_before:
                yield record

    def _add_chunk(self, message: Any, key: str | None, header: bytes) -> WholeRecord | None:
        record_id, index, count = _HEADER_LAYOUT.unpack(header)
        if index == 0:
            self._unfinished[record_id] = _Unfinished(message.offset, message.timestamp)
        record = self._unfinished.get(record_id)
        if record is None or len(record.values) != index:
            # Its start was read before a restart, or compaction has removed part of it.
            self._unfinished.pop(record_id, None)
            return None
        record.values.append(message.value)
        if index < count - 1:
            record.keys.append(key or "")
            return None
        del self._unfinished[record_id]
        return WholeRecord(key, b"".join(record.values), message.offset, record.keys)

    def _drop_abandoned(self, newest: Any) -> None:
        self._unfinished = {
            record_id: record
            for record_id, record in self._unfinished.items()
            if newest.offset - record.first_offset <= _ABANDONED_AFTER_OFFSETS
            or newest.timestamp - record.timestamp_ms <= _ABANDONED_AFTER_MS
        }


class StoredChunks:
    """The chunks in a compacted partition, to be deleted when their key is written again."""

    def __init__(self) -> None:
        self._by_key: dict[str | None, set[str]] = {}

    def note(self, record: WholeRecord) -> None:
        """Follow a record that was read from the partition."""
        if record.chunk_keys:
            self._by_key.setdefault(record.key, set()).update(record.chunk_keys)
        elif record.key and (owner := record.key.rpartition(_KEY_SEPARATOR)[0]) in self._by_key:
            self._by_key[owner].discard(record.key)

    def replace(self, chunks: Sequence[OutgoingRecord]) -> list[OutgoingRecord]:
        """Follow a write of what `split` gave. Returns the records that delete the old chunks."""
        *earlier, last = chunks
        old_keys = self._by_key.pop(last.key, set())
        if earlier:
            self._by_key[last.key] = {chunk.key or "" for chunk in earlier}
        return [OutgoingRecord(last.topic, None, key, last.partition) for key in sorted(old_keys)]
