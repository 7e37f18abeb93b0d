"""A router, a keeper and shards that hand each other their records directly."""

import json
import math

from meshcast.models.hourly.registry import model_in_use
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.router.decoding import BatchDecoder
from meshcast.stream.kafka.worker.backfill import answer_requests
from meshcast.stream.kafka.worker.shard import Shard
from meshcast.workspace.schema import KINDS
from meshcast.workspace.watched import watched_area

WALL = 2e9  # the wall time of every watermark, in seconds since 1970


class BrokerlessCluster:
    """Plays messages through shards, with no broker. `states` stands in for the state topic."""

    def __init__(self, workspace, partitions, states=None):
        self.workspace = workspace
        self.forecasts = []
        self.states = states or [{} for _ in range(partitions)]
        self._decoder = BatchDecoder(workspace)
        self._snapshot = ClusterSnapshot(
            Regions(watched_area(workspace, ()), partitions, region_km=10),
            model_in_use(workspace),
            HistoryMetadata(),
            history_id="history",
            holds_history=True,
            may_play_back=True,
        )
        self.restart()

    def restart(self):
        """Replace the shards by new ones that are restored from the saved state."""
        self.shards = [
            Shard(number, self.workspace, 0, dict(state), self._snapshot)
            for number, state in enumerate(self.states)
        ]

    def play(self, messages):
        """Take (time, feed, body) messages whose times are steps, and tick through those steps."""
        steps = sorted({self.workspace.clock.minute(time) for time, _, _ in messages})
        self._route(messages)
        for shard, state in zip(self.shards, self.states, strict=True):
            shard.take(Watermark(1, {"all": WALL}, WALL, {"population": steps}, {}, steps[:1]))
            shard.take(ReplayWatermark(steps[-1], WALL))
            shard.advance(self._snapshot, math.inf, caught_up=True)
            if backfill := shard.backfill:
                request = backfill.request
                answers = answer_requests(self.workspace, request.window, [request])
                backfill.received = [record for _, record in answers]
                shard.apply_backfill(self._snapshot, backfill)
                shard.advance(self._snapshot, math.inf, caught_up=True)
            self._commit(shard, state)

    def _route(self, messages):
        for feed in topics.INPUTS:
            decoded = self._decoder.decode(KINDS[feed], [m[2] for m in messages if m[1] == feed])
            for number, share in self._snapshot.regions.route(feed, decoded.rows):
                for record in records.readings(feed, share):
                    self.shards[number].take(record)

    def _commit(self, shard, state):
        for record in (*shard.changed_rows(), *shard.results()):
            if record.topic is topics.FORECASTS:
                self.forecasts.append(json.loads(record.value))
            elif record.topic is topics.STATE:
                state.pop(record.key, None)
                if record.value:
                    state[record.key] = record.value
        shard.uncommitted.clear()
