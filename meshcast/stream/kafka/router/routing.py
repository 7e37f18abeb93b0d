"""Checked readings as records for the partitions that need them."""

from collections.abc import Iterator, Mapping

import pandas as pd

from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.records import CompleteUntil
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.router.decoding import DecodedBatch


def routed_batch(
    feed: str, batch: DecodedBatch, snapshot: ClusterSnapshot
) -> Iterator[OutgoingRecord]:
    """All of a batch for the history, and each partition's share of it."""
    for piece in records.readings(feed, batch.rows):
        yield OutgoingRecord(topics.HISTORY, records.encode(piece))
    yield from routed_readings(feed, without_daily_totals(batch.rows), snapshot)
    if batch.complete_until:  # after the rows that it vouches for
        record = CompleteUntil.of(batch.complete_until)
        yield OutgoingRecord(topics.HISTORY, records.encode(record))
        yield from _routed_complete_until(batch.complete_until, snapshot)


def routed_readings(
    feed: str, rows: pd.DataFrame, snapshot: ClusterSnapshot
) -> Iterator[OutgoingRecord]:
    """Each partition's share of rows that are sorted by time."""
    for partition, share in snapshot.regions.route(feed, rows):
        for piece in records.readings(feed, share):
            yield OutgoingRecord(topics.REGIONS, records.encode(piece), None, partition)


def without_daily_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Totals for whole days go only to the history, since no hourly forecast uses them."""
    return rows[rows["grain"] != "day"] if "grain" in rows else rows


def _routed_complete_until(
    times: Mapping[str, pd.Timestamp], snapshot: ClusterSnapshot
) -> Iterator[OutgoingRecord]:
    for partition, share in snapshot.regions.route("pos", pd.DataFrame({"site": list(times)})):
        record = CompleteUntil.of({site: times[site] for site in share["site"]})
        yield OutgoingRecord(topics.REGIONS, records.encode(record), None, partition)
