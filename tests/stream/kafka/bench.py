"""A router, a keeper and shards that hand each other their records directly."""

import json
import math

from meshcast.models.hourly.registry import model_in_use
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.router.decoding import Decoder
from meshcast.stream.kafka.worker.backfill import seeds
from meshcast.stream.kafka.worker.shard import Shard
from meshcast.workspace.schema import KINDS
from meshcast.workspace.watched import watched_area


class Bench:
    def __init__(self, workspace, partitions, states=None):
        self.workspace, self._decoder, self.forecasts = workspace, Decoder(workspace), []
        regions = Regions(watched_area(workspace, ()), partitions, 10)
        self._snapshot = ClusterSnapshot(
            regions, model_in_use(workspace), HistoryMetadata(), "history", True, True
        )
        self.states = states or [{} for _ in range(partitions)]
        self.restart()

    def restart(self):
        self.shards = [
            Shard(n, self.workspace, 0, dict(state), self._snapshot)
            for n, state in enumerate(self.states)
        ]

    def play(self, messages):
        """(time, feed, body), each time a step."""
        steps, wall = sorted({self.workspace.clock.minute(time) for time, _, _ in messages}), 2e9
        for feed in topics.INPUTS:
            decoded = self._decoder.decode(KINDS[feed], [m[2] for m in messages if m[1] == feed])
            for number, share in self._snapshot.regions.route(feed, decoded.rows):
                for piece in records.readings(feed, share):
                    self.shards[number].take(piece)
        for shard, state in zip(self.shards, self.states, strict=True):
            shard.take(Watermark(1, {"all": wall}, wall, {"population": steps}, {}, steps[:1]))
            shard.take(ReplayWatermark(steps[-1], wall))
            shard.advance(self._snapshot, math.inf, caught_up=True)
            if seeding := shard.seeding:
                seeding.parts = [
                    r for _, r in seeds(self.workspace, seeding.want.request, [seeding.want])
                ]
                shard.sow(self._snapshot, seeding)
                shard.advance(self._snapshot, math.inf, caught_up=True)
            for out in (*shard.changed_rows(), *shard.results()):
                if out.topic is topics.FORECASTS:
                    self.forecasts.append(json.loads(out.value))
                elif out.topic is topics.STATE:
                    state.pop(out.key, None)
                    state.update({out.key: out.value} if out.value else {})
            shard.computed.clear()
