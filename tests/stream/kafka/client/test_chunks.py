from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.chunks import Assembler, Position, StoredChunks, split
from meshcast.stream.kafka.client.topics import OutgoingRecord

MOST_BYTES = 4
VALUES = st.binary(max_size=5 * MOST_BYTES)


def chunks_of(value, key="key"):
    return split(OutgoingRecord(topics.STATE, value, key, 0), MOST_BYTES)


def as_messages(records, ms_apart=0):
    return [
        SimpleNamespace(
            offset=offset,
            timestamp=offset * ms_apart,
            key=record.key.encode(),
            value=record.value,
            headers=record.headers,
        )
        for offset, record in enumerate(records)
    ]


@given(st.lists(st.lists(VALUES, max_size=4), max_size=3), st.randoms())
def test_interleaved_records_come_whole_and_once_through_any_restarts(writers, random):
    # Each writer's chunks in order, with the value that each completes. It may die before its last.
    queues = [
        [(chunk, value) for value in values for chunk in chunks_of(value)] for values in writers
    ]
    queues = [queue[: len(queue) - random.randint(0, 1)] for queue in queues]
    written = []
    while any(queues):
        written.append(random.choice([queue for queue in queues if queue]).pop(0))
    assert all(len(chunk.value) <= MOST_BYTES for chunk, _ in written)
    messages = as_messages(chunk for chunk, _ in written)

    read = []
    assembler = Assembler(Position(0, 0))
    for _ in range(10):
        batch = messages[assembler.next_offset :][: random.randint(0, 5)]
        read += assembler.records(batch)
        if random.random() < 0.5:
            assembler = Assembler(assembler.position)
    read += assembler.records(messages[assembler.next_offset :])
    expected = [("key", value) for chunk, value in written if chunk.key == "key"]
    assert [(record.key, record.value) for record in read] == expected


def test_a_record_that_never_ends_stops_holding_the_position_back():
    messages = as_messages([chunks_of(b"never ends")[0], *chunks_of(b"ok") * 1500], ms_apart=1000)
    assembler = Assembler(Position(0, 0))
    assert len(list(assembler.records(messages[:900]))) == 899
    assert assembler.position == (0, 900)
    list(assembler.records(messages[900:]))
    assert assembler.position == (1501, 1501)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.none() | VALUES, st.booleans()), max_size=10))
def test_compaction_leaves_the_latest_values_and_no_other_chunks(writes):
    log = []
    stored = StoredChunks()

    def compacted():
        latest = {message.key: message for message in as_messages(log)}
        kept = [message for message in latest.values() if message.value is not None]
        return sorted(kept, key=lambda message: message.offset)

    for key, value, restarts in writes:
        if restarts:
            stored = StoredChunks()
            for record in Assembler(Position(0, 0)).records(as_messages(log)):
                stored.note(record)
        chunks = chunks_of(value, key)
        log += [*chunks, *stored.replace(chunks)]
    latest = {key: value for key, value, _ in writes}
    expected = {key: value for key, value in latest.items() if value is not None}
    assert {r.key: r.value for r in Assembler(Position(0, 0)).records(compacted())} == expected
    assert len(compacted()) == sum(len(chunks_of(value)) for value in expected.values())
