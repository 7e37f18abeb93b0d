"""Copies what the workers publish into the workspace, for the pages and the HTTP API."""

from dataclasses import replace

import pandas as pd

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.follower import Follower
from meshcast.stream.kafka.client.records import PublishedTick
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.results import ResultStore
from meshcast.workspace.tick import Tick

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

    def step(self, removed_sites: frozenset[str]) -> None:
        """Store a batch. Removed sites are deleted, also from ticks that were published before."""
        if removed_sites != self._forgotten:
            self._results.forget_sites(sorted(removed_sites - self._forgotten))
            self._forgotten = removed_sites
        with self._follower.batch() as (batch, offset):
            if published := [record for record in batch if isinstance(record, PublishedTick)]:
                metadata = {**offset, IS_PLAYBACK_KEY: int(published[-1].is_playback)}
                ticks = [_without_sites(record.tick(), removed_sites) for record in published]
                self._results.mirror(ticks, metadata)
        self.has_caught_up |= self._follower.caught_up

    def close(self) -> None:
        self._follower.close()


def _without_sites(tick: Tick, sites: frozenset[str]) -> Tick:
    def kept(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[~rows["site"].isin(sites)] if sites and len(rows) else rows

    return replace(
        tick, forecasts=kept(tick.forecasts), actuals=kept(tick.actuals), alerts=kept(tick.alerts)
    )
