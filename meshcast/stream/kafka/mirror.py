"""Copies what the workers publish into the workspace, for the pages and the HTTP API."""

from meshcast.stream.kafka import topics
from meshcast.stream.kafka.cluster import Cluster
from meshcast.stream.kafka.follower import Follower
from meshcast.stream.kafka.records import Published
from meshcast.stream.metrics import Metrics
from meshcast.workspace.served import Served

IS_RECORDING = "is_recording"


class Mirror:
    def __init__(self, cluster: Cluster, served: Served, metrics: Metrics) -> None:
        self._served = served
        self._follower = Follower(
            cluster, topics.TICKS, served.database.get, metrics.lag.labels("mirror")
        )
        self.has_caught_up = False

    def step(self) -> None:
        with self._follower.batch() as (batch, offset):
            if published := [record for record in batch if isinstance(record, Published)]:
                facts = {**offset, IS_RECORDING: int(published[-1].is_recording)}
                self._served.mirror([record.tick() for record in published], facts)
        self.has_caught_up |= self._follower.caught_up

    def close(self) -> None:
        self._follower.close()
