"""Copies what the workers publish into the workspace, for the pages and the HTTP API."""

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

    def step(self) -> None:
        with self._follower.batch() as (batch, offset):
            if published := [record for record in batch if isinstance(record, PublishedTick)]:
                metadata = {**offset, IS_PLAYBACK_KEY: int(published[-1].is_playback)}
                self._results.mirror([record.tick() for record in published], metadata)
        self.has_caught_up |= self._follower.caught_up

    def close(self) -> None:
        self._follower.close()
