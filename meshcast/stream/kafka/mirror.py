"""Copies what the workers publish into the workspace, for the pages and the HTTP API."""

from kafka import TopicPartition

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.follower import Follower
from meshcast.stream.kafka.client.records import PublishedTick
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.results import ResultStore

IS_PLAYBACK_KEY = "is_recording"  # stored in the results database


class Mirror:
    """The stage that stores the `ticks` topic in a `ResultStore`, together with its offset."""

    def __init__(self, cluster: Cluster, results: ResultStore, metrics: Metrics) -> None:
        self._results = results
        self._follower = Follower(
            cluster, topics.TICKS, results.database.get, metrics.lag.labels("mirror")
        )
        self.has_caught_up = False  # has reached the end of the topic at least once
        self._forgotten: frozenset[str] = frozenset()

    @property
    def offsets(self) -> dict[TopicPartition, int]:
        return self._follower.offsets

    def step(self, removed_sites: frozenset[str]) -> None:
        """Store a batch. Removed sites are deleted, also from ticks that were published before."""
        if removed_sites != self._forgotten:
            self._results.forget_sites(sorted(removed_sites - self._forgotten))
            self._forgotten = removed_sites
        with self._follower.batch() as (batch, offset):
            if published := [record for record in batch if isinstance(record, PublishedTick)]:
                metadata = {**offset, IS_PLAYBACK_KEY: int(published[-1].is_playback)}
                ticks = [record.tick().without_sites(removed_sites) for record in published]
                self._results.mirror(ticks, metadata)
        self.has_caught_up |= self._follower.caught_up

    def close(self) -> None:
        self._follower.close()
