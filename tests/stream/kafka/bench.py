"""A router, a keeper and shards that hand each other their records directly."""

import json
import math

from meshcast.models.catalogue import model_in_use
from meshcast.stream.kafka import records, topics
from meshcast.stream.kafka.briefing import Briefing, Facts
from meshcast.stream.kafka.decoding import Decoder
from meshcast.stream.kafka.records import Mark, Vouch
from meshcast.stream.kafka.regions import Regions
from meshcast.stream.kafka.seeds import seeds
from meshcast.stream.kafka.shard import Shard
from meshcast.workspace.schema import KINDS
from meshcast.workspace.watched import watched_area


class Bench:
    def __init__(self, store, partitions, states=None):
        self.store, self._decoder, self.forecasts = store, Decoder(store), []
        regions = Regions(watched_area(store, ()), partitions, 10)
        self._briefing = Briefing(regions, model_in_use(store), Facts(), "history", True, True)
        self.states = states or [{} for _ in range(partitions)]
        self.restart()

    def restart(self):
        self.shards = [
            Shard(n, self.store, 0, dict(state), self._briefing)
            for n, state in enumerate(self.states)
        ]

    def play(self, messages):
        """(time, feed, body), each time a step."""
        steps, wall = sorted({self.store.clock.minute(time) for time, _, _ in messages}), 2e9
        for feed in topics.INPUTS:
            decoded = self._decoder.decode(KINDS[feed], [m[2] for m in messages if m[1] == feed])
            for number, share in self._briefing.regions.route(feed, decoded.rows):
                for piece in records.readings(feed, share):
                    self.shards[number].take(piece)
        for shard, state in zip(self.shards, self.states, strict=True):
            shard.take(Mark(1, {"all": wall}, wall, {"population": steps}, {}, steps[:1]))
            shard.take(Vouch(steps[-1], wall))
            shard.advance(self._briefing, math.inf, caught_up=True)
            if seeding := shard.seeding:
                seeding.parts = [
                    r for _, r in seeds(self.store, seeding.want.request, [seeding.want])
                ]
                shard.sow(self._briefing, seeding)
                shard.advance(self._briefing, math.inf, caught_up=True)
            for out in (*shard.changed_rows(), *shard.results()):
                if out.topic is topics.FORECASTS:
                    self.forecasts.append(json.loads(out.value))
                elif out.topic is topics.STATE:
                    state.pop(out.key, None)
                    state.update({out.key: out.value} if out.value else {})
            shard.computed.clear()
