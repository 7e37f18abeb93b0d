"""The keeper stage: stores all readings in the workspace, and answers requests for backfill."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

import msgspec
import pandas as pd

from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.importer import Importer, sites_with_receipts
from meshcast.feeds.source import ReadOptions
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord
from meshcast.stream.kafka.client.follower import Follower
from meshcast.stream.kafka.client.group_member import close_producer
from meshcast.stream.kafka.client.records import Readings
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.worker.backfill import (
    REQUEST_KEY_PREFIX,
    BackfillRequest,
    BackfillWindow,
    answer_requests,
)
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history.merging import merge
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES
from meshcast.workspace.storage.packing import unpack
from meshcast.workspace.watched import Tiles

log = logging.getLogger(__name__)

_RECORDS_PER_SEND = 100  # so that a large backfill is never all in memory
_SAMPLE_ROWS = 500  # of population, from which the mesh level is detected
_GATHER_SECONDS = 1.5  # to wait for more requests, since one pass over the history answers them all


class Keeper:
    """Archives the `history` topic, and sends workers the history that they ask for.

    Readings and their offset go into the workspace in one transaction, so each is stored once.
    """

    def __init__(
        self,
        cluster: Cluster,
        config: ConfigTopic,
        workspace: WorkspaceDir,
        metrics: Metrics,
        publish_metadata: Callable[[HistoryMetadata], None],
    ) -> None:
        self._cluster = cluster
        self._config = config
        self._workspace = workspace
        self._publish_metadata = publish_metadata
        self._follower = Follower(
            cluster, topics.HISTORY, workspace.history.metadata, metrics.lag.labels("archive")
        )
        self._producer = cluster.producer()
        self._tiles = Tiles(workspace)
        # Backfill requests, as keys and values of the config topic.
        self._answered: dict[str, bytes] = {}
        self._pending: dict[str, bytes] = {}
        self._pending_changed_at = 0.0

    def step(self, snapshot: ClusterSnapshot) -> None:
        """Store one batch of readings. Once none are left, answer the requests for backfill."""
        with self._follower.batch() as (batch, offset):
            by_feed = defaultdict(list)
            for record in batch:
                if isinstance(record, Readings):
                    by_feed[record.feed].append(unpack(record.rows))
            if by_feed:
                self._archive(by_feed, offset, snapshot)
        if snapshot.holds_history and self._follower.caught_up:
            self._answer_requests()

    def close(self) -> None:
        self._follower.close()
        close_producer(self._producer)

    def _archive(
        self,
        by_feed: dict[str, list[pd.DataFrame]],
        offset: dict[str, int],
        snapshot: ClusterSnapshot,
    ) -> None:
        history = self._workspace.history
        tables = {}
        for feed, pieces in by_feed.items():
            kind = KINDS[feed]
            tables[kind] = (
                pieces[0] if len(pieces) == 1 else merge(kind, pieces, whole_receipts=False)
            )
        mesh_level = history.metadata(MESH_LEVEL)
        receipt_sites = set()
        if POS in tables:
            receipt_sites = sites_with_receipts(tables[POS])
            if new_sites := self._new_sites(tables[POS], snapshot):
                tables[SITES] = SITES.conform(pd.DataFrame({"site": sorted(new_sites)}))
        if POPULATION in tables:
            self._tiles.add(tables[POPULATION]["cell"])
            if mesh_level is None and snapshot.regions.cell_count == 0:
                mesh_level = self._detect_mesh_level(tables[POPULATION])
        history.append(tables, {**offset, MESH_LEVEL: mesh_level})
        tiles = self._tiles.codes if mesh_level else frozenset()
        self._publish_metadata(HistoryMetadata(mesh_level, tiles, frozenset(receipt_sites)))

    def _new_sites(self, pos: pd.DataFrame, snapshot: ClusterSnapshot) -> set[str]:
        sites = set(pos["site"].unique()) - snapshot.regions.site_ids
        if sites:  # the snapshot may be older than the workspace
            sites -= set(self._workspace.history.read(SITES)["site"])
        return sites

    def _detect_mesh_level(self, population: pd.DataFrame) -> int | None:
        sample = source_from_frame(
            population.head(_SAMPLE_ROWS).astype({"cell": "str"}), "The readings"
        )
        return Importer(self._workspace).check(POPULATION, [sample], ReadOptions()).mesh_level

    def _answer_requests(self) -> None:
        pending = {
            key: value
            for key, value in self._config.entries.items()
            if key.startswith(REQUEST_KEY_PREFIX) and self._answered.get(key) != value
        }
        if pending != self._pending:
            self._pending = pending
            self._pending_changed_at = time.monotonic()
        if time.monotonic() - self._pending_changed_at < _GATHER_SECONDS:
            return
        by_window: defaultdict[BackfillWindow, list[BackfillRequest]] = defaultdict(list)
        partition_of = {}
        for key, value in pending.items():
            request = msgspec.msgpack.decode(value, type=BackfillRequest)
            by_window[request.window].append(request)
            partition_of[request.id] = int(key.removeprefix(REQUEST_KEY_PREFIX))
        for window, requests in by_window.items():
            partitions = sorted(partition_of[request.id] for request in requests)
            log.info("Sending history to partitions %s", partitions)
            outgoing = (
                OutgoingRecord(
                    topics.BACKFILL, records.encode(record), request.id, partition_of[request.id]
                )
                for request, record in answer_requests(self._workspace, window, requests)
            )
            while chunk := list(islice(outgoing, _RECORDS_PER_SEND)):
                self._cluster.send(self._producer, chunk)
        self._answered |= pending
