"""Checks messages that are posted over HTTP, and writes them to the input topics."""

import threading
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from concurrent.futures import Future
from typing import NamedTuple

import pandas as pd

from meshcast.feeds.importer import Importer
from meshcast.feeds.messages.plain_receipts import PlainReceipts, read_plain_receipts
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.inputs import InputEncoder, encode_plain_receipts
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.runtime.group_commit import GroupCommit
from meshcast.stream.runtime.metrics import Metrics, late_readings, late_receipts
from meshcast.stream.runtime.service import Accepted
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS, Kind


class _PlainPost(NamedTuple):
    receipts: PlainReceipts
    key: str


class Poster:
    """A reply means that the brokers have the readings. Any thread may call it."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        metrics: Metrics,
        encoder: InputEncoder,
        send: Callable[[Iterable[OutgoingRecord]], None],
        late_after: Callable[[], pd.Timestamp | None],
    ) -> None:
        """`late_after` gives the tick by which readings are judged late."""
        self._workspace = workspace
        self._metrics = metrics
        self._encoder = encoder
        self._send = send
        self._late_after = late_after
        self._importer = Importer(workspace)
        self._importer_lock = threading.Lock()
        self._group_commit = GroupCommit(self._send_group)

    def post(self, kind: Kind, body: bytes, only_site: str | None) -> Accepted:
        with self._metrics.counting_refusals(kind.name), self._importer_lock:
            batch = self._importer.check_message(kind, body, only_site)
        key = _key_of(kind, only_site)
        self._send(self._encoder.records({kind.name: batch.rows}, batch.complete_until, key))
        late = late_readings(self._workspace, kind.name, batch.rows, self._late_after())
        return Accepted(len(batch.rows), late, batch.notes)

    def enqueue(
        self, body: bytes, only_site: str | None, listed_sites: Container[str]
    ) -> Future[Accepted] | None:
        """`post` without blocking, for plain receipts with ids at listed sites. Otherwise None."""
        timezone = self._workspace.settings.timezone
        receipts = read_plain_receipts(body, timezone, pd.Timestamp.now("UTC"), only_site)
        if receipts is None or not all(
            "receipt" in line and line["site"] in listed_sites for line in receipts.lines
        ):
            return None
        return self._group_commit.submit(_PlainPost(receipts, _key_of(POS, only_site)))

    def _send_group(self, posts: Sequence[_PlainPost]) -> Iterator[Accepted]:
        """Each is far below the smallest limit that a topic may have."""
        self._send(
            OutgoingRecord(topics.INPUTS[POS.name], encode_plain_receipts(receipts), key)
            for receipts, key in posts
        )
        last_tick = self._late_after()
        for receipts, _ in posts:
            times = [line["time"] for line in receipts.lines]
            late = late_receipts(self._workspace, times, last_tick)
            yield Accepted(len(times), late, receipts.notes)


def _key_of(kind: Kind, only_site: str | None) -> str:
    """One key for each sender keeps its corrections in order."""
    return only_site or kind.name
