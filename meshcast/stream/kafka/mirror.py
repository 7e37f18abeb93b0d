"""Copies what the workers publish into the workspace, for the pages and the HTTP API."""

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.follower import Follower
from meshcast.stream.kafka.client.records import PublishedTick
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.results import ResultStore

IS_RECORDING = "is_recording"


class Mirror:
    def __init__(self, cluster: Cluster, served: ResultStore, metrics: Metrics) -> None:
        self._served = served
        self._follower = Follower(
            cluster, topics.TICKS, served.database.get, metrics.lag.labels("mirror")
        )
        self.has_caught_up = False

    def step(self) -> None:
        with self._follower.batch() as (batch, offset):
            if published := [record for record in batch if isinstance(record, PublishedTick)]:
                facts = {**offset, IS_RECORDING: int(published[-1].is_recording)}
                self._served.mirror([record.tick() for record in published], facts)
        self.has_caught_up |= self._follower.caught_up

    def close(self) -> None:
        self._follower.close()
