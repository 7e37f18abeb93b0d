"""Canonical rows as JSON messages for the input topics.

Other programs may read those topics, so a large message is split by its readings, not into chunks.
"""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.export.writers import iso_times
from meshcast.feeds.messages.plain_receipts import PlainReceipts
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.workspace.history.versions import MARKER, VOID

# With ordinary ids these give messages that fit Kafka's default limit, so few need splitting again.
_CELLS_PER_MESSAGE = 25_000
_GROUPS_PER_MESSAGE = 3000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_Object = dict[Any, Any]


class TooLargeError(MeshcastError):
    """Readings that must stay in one message are more than their topic takes."""


class InputEncoder:
    """Makes records that fit a cluster's input topics."""

    def __init__(self, timezone: str, cluster: Cluster) -> None:
        self._timezone = timezone
        self._cluster = cluster

    def records(
        self,
        rows_by_feed: Mapping[str, pd.DataFrame],
        complete_until: Mapping[str, pd.Timestamp],
        key: str | None = None,
    ) -> list[OutgoingRecord]:
        """The rows, sorted by time, and then up to when each site's POS is complete."""
        outgoing = []
        for feed, rows in rows_by_feed.items():
            topic = topics.INPUTS[feed]
            bodies = encode_messages(feed, rows, self._timezone, self._cluster.piece_bytes(topic))
            outgoing += [OutgoingRecord(topic, body, key) for body in bodies]
        topic = topics.INPUTS["pos"]
        bodies = _list_messages(_statements(complete_until), self._cluster.piece_bytes(topic))
        outgoing += [OutgoingRecord(topic, body, key) for body in bodies]
        for record in outgoing:
            size = len(record.value or b"")
            if size > (largest := self._cluster.largest_value(record.topic)):
                raise TooLargeError(
                    f"One receipt or reading takes {size:,} bytes, and the topic "
                    f"{self._cluster.name(record.topic)} allows {largest:,}. Import it as a file, "
                    "or raise the topic's max.message.bytes and restart meshcast."
                )
        return outgoing


def encode_messages(
    feed: str, rows: pd.DataFrame, timezone: str, most_bytes: int = topics.DEFAULT_LIMIT_BYTES
) -> Iterator[bytes]:
    """JSON messages that decode to the given canonical rows, which must be sorted by time.

    Only a message of a single receipt or reading may have more than `most_bytes`.
    """
    if feed == "population":
        for instant, step in rows.groupby("time", sort=False):
            time = pd.Timestamp(instant).tz_convert(timezone).isoformat()  # type: ignore[arg-type]
            for start in range(0, len(step), _CELLS_PER_MESSAGE):
                yield from _grid_messages(
                    time, step.iloc[start : start + _CELLS_PER_MESSAGE], most_bytes
                )
    elif feed == "pos":
        for objects in _pos_objects(rows, timezone):
            yield from _list_messages(objects, most_bytes)
    else:
        yield from _list_messages(_as_objects(rows, timezone, whole_days=False), most_bytes)


def encode_plain_receipts(receipts: PlainReceipts) -> bytes:
    """One message, made without a table."""
    objects = []
    for line in receipts.lines:
        fields = {name: value for name, value in line.items() if name != "grain"}
        for name in fields.keys() & {"time", "updated"}:
            fields[name] = _EPOCH + timedelta(microseconds=fields[name])
        objects.append(fields)
    return msgspec.json.encode([*objects, *_statements(receipts.complete_until)])


def _statements(complete_until: Mapping[str, pd.Timestamp]) -> list[_Object]:
    return [
        {"site": site, "complete_until": time.isoformat()} for site, time in complete_until.items()
    ]


def _grid_messages(time: str, rows: pd.DataFrame, most_bytes: int) -> Iterator[bytes]:
    """Population as parallel arrays beside a shared time."""
    arrays = {name: rows[name].tolist() for name in ("cell", "population")}
    body = msgspec.json.encode({"time": time, **arrays})
    if len(body) <= most_bytes or len(rows) == 1:
        yield body
    else:
        yield from _grid_messages(time, rows.iloc[: len(rows) // 2], most_bytes)
        yield from _grid_messages(time, rows.iloc[len(rows) // 2 :], most_bytes)


def _pos_objects(rows: pd.DataFrame, timezone: str) -> Iterator[list[_Object]]:
    """Lists that must not share a message, since the decoder infers a site's grain from each."""
    # A marker stands for a version that has lost to another in these rows.
    rows = rows[rows["void"] != MARKER]
    is_version = rows["updated"].notna()
    if is_version.any():  # the lines of a version may have several times
        versions = rows[is_version].sort_values(["site", "receipt"], kind="stable")
        yield _as_objects(versions, timezone, whole_days=False)
    for grain, rows_of_grain in rows[~is_version].groupby("grain"):
        yield _as_objects(rows_of_grain, timezone, whole_days=grain == "day")


def _as_objects(rows: pd.DataFrame, timezone: str, *, whole_days: bool) -> list[_Object]:
    """One object for each row, without its empty fields."""
    table = rows.drop(columns="grain", errors="ignore").dropna(axis=1, how="all")
    for name in table.select_dtypes("datetimetz").columns:
        table[name] = iso_times(table[name].dt.tz_convert(timezone)).where(table[name].notna())
    if "updated" in table:  # to the microsecond, since it orders a receipt's versions
        table["updated"] = rows["updated"].map(pd.Timestamp.isoformat)
    if "void" in table:
        table["void"] = table["void"].map({VOID: True})
    if whole_days:
        table = table.assign(date=table["time"].str[:10]).drop(columns="time")
    return [
        {name: value for name, value in row.items() if value == value}  # NaN differs from itself
        for row in table.to_dict("records")
    ]


def _list_messages(objects: list[_Object], most_bytes: int) -> Iterator[bytes]:
    """A receipt is never split, since its later lines would then replace the earlier ones."""
    groups: list[list[_Object]] = []
    for one in objects:
        if groups and _belong_together(groups[-1][-1], one):
            groups[-1].append(one)
        else:
            groups.append([one])
    for start in range(0, len(groups), _GROUPS_PER_MESSAGE):
        yield from _group_messages(groups[start : start + _GROUPS_PER_MESSAGE], most_bytes)


def _group_messages(groups: list[list[_Object]], most_bytes: int) -> Iterator[bytes]:
    body = msgspec.json.encode([one for group in groups for one in group])
    if len(body) <= most_bytes or len(groups) == 1:
        yield body
    else:
        yield from _group_messages(groups[: len(groups) // 2], most_bytes)
        yield from _group_messages(groups[len(groups) // 2 :], most_bytes)


def _belong_together(first: _Object, second: _Object) -> bool:
    shared = ("site", "receipt") if "updated" in first else ("site", "time", "date")
    return "site" in first and all(first.get(name) == second.get(name) for name in shared)
