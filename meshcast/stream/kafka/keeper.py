"""Stores every worker's readings in the workspace, and gives its history to those who want it."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

import msgspec
import pandas as pd

from meshcast.feeds.files.table import from_frame
from meshcast.feeds.importer import Importer, sites_with_receipts
from meshcast.feeds.source import ReadOptions
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord
from meshcast.stream.kafka.client.follower import Follower
from meshcast.stream.kafka.client.group_member import discard
from meshcast.stream.kafka.client.records import Readings
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.worker.backfill import WANT, BackfillRequest, Request, seeds
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history.merging import merge
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES
from meshcast.workspace.storage.packing import unpack
from meshcast.workspace.watched import Tiles

log = logging.getLogger(__name__)

_RECORDS_PER_SEND = 100
_SAMPLE_ROWS = 500
_GATHER_SECONDS = 1.5  # for more wants, since one pass over the history can answer them all


class Keeper:
    """Readings and their offset go into the history in one transaction, so each is stored once."""

    def __init__(
        self,
        cluster: Cluster,
        catalogue: ConfigTopic,
        workspace: WorkspaceDir,
        metrics: Metrics,
        tell: Callable[[HistoryMetadata], None],
    ) -> None:
        self._cluster, self._catalogue, self._workspace, self._tell = (
            cluster,
            catalogue,
            workspace,
            tell,
        )
        self._follower = Follower(
            cluster, topics.HISTORY, workspace.history.metadata, metrics.lag.labels("archive")
        )
        self._producer, self._tiles = cluster.producer(), Tiles(workspace)
        self._answered: dict[str, bytes] = {}
        self._waiting: tuple[dict[str, bytes], float] = {}, 0

    def step(self, snapshot: ClusterSnapshot) -> None:
        with self._follower.batch() as (batch, offset):
            by_feed = defaultdict(list)
            for record in batch:
                if isinstance(record, Readings):
                    by_feed[record.feed].append(unpack(record.rows))
            if by_feed:
                self._archive(by_feed, offset, snapshot)
        if snapshot.holds_history and self._follower.caught_up:
            self._answer_wants()

    def close(self) -> None:
        self._follower.close()
        discard(self._producer)

    def _archive(
        self,
        by_feed: dict[str, list[pd.DataFrame]],
        offset: dict[str, int],
        snapshot: ClusterSnapshot,
    ) -> None:
        history = self._workspace.history
        tables = {
            KINDS[feed]: batches[0]
            if len(batches) == 1
            else merge(KINDS[feed], batches, whole_receipts=False)
            for feed, batches in by_feed.items()
        }
        level, receipts = history.metadata(MESH_LEVEL), set()
        if POS in tables:
            receipts = sites_with_receipts(tables[POS])
            new = set(tables[POS]["site"].unique()) - snapshot.regions.sites
            if new and (new := new - set(history.read(SITES)["site"])):
                tables[SITES] = SITES.conform(pd.DataFrame({"site": sorted(new)}))
        if POPULATION in tables:
            self._tiles.note(tables[POPULATION]["cell"])
            if level is None and snapshot.regions.cells == 0:
                sample = from_frame(
                    tables[POPULATION].head(_SAMPLE_ROWS).astype({"cell": "str"}), "The readings"
                )
                level = (
                    Importer(self._workspace).check(POPULATION, [sample], ReadOptions()).mesh_level
                )
        history.append(tables, {**offset, MESH_LEVEL: level})
        self._tell(
            HistoryMetadata(level, self._tiles.codes if level else frozenset(), frozenset(receipts))
        )

    def _answer_wants(self) -> None:
        waiting = {
            key: value
            for key, value in self._catalogue.entries.items()
            if key.startswith(WANT) and self._answered.get(key) != value
        }
        if waiting != self._waiting[0]:
            self._waiting = waiting, time.monotonic()
        if time.monotonic() - self._waiting[1] < _GATHER_SECONDS:
            return
        by_request: defaultdict[Request, list[BackfillRequest]] = defaultdict(list)
        partitions = {}
        for key, value in waiting.items():
            want = msgspec.msgpack.decode(value, type=BackfillRequest)
            by_request[want.request].append(want)
            partitions[want.id] = int(key.removeprefix(WANT))
        for request, wants in by_request.items():
            log.info(
                "Sending history to partitions %s", sorted(partitions[want.id] for want in wants)
            )
            out = (
                OutgoingRecord(topics.SEEDS, records.encode(record), want.id, partitions[want.id])
                for want, record in seeds(self._workspace, request, wants)
            )
            while some := list(islice(out, _RECORDS_PER_SEND)):
                self._cluster.send(self._producer, some)
        self._answered |= waiting
