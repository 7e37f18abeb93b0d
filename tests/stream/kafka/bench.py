"""A router, a keeper and shards that hand each other their records directly."""

import json
import math
from dataclasses import replace

import numpy as np

from meshcast.models.hourly.registry import model_in_use
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.kafka.config.changes import ChangedHours
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.keeper.answers import answer_requests
from meshcast.stream.kafka.keeper.archive import Archive
from meshcast.stream.kafka.keeper.corrections import Corrections
from meshcast.stream.kafka.router.decoding import BatchDecoder
from meshcast.stream.kafka.router.routing import routed_batch
from meshcast.stream.kafka.worker.shard import Shard
from meshcast.workspace.schema import KINDS
from meshcast.workspace.watched import watched_area

WALL = 2e9  # the wall time of every watermark, in seconds since 1970


class BrokerlessCluster:
    """Plays messages through shards, with no broker. `states` stands in for the state topic.

    With `archives`, a keeper stores the messages in the workspace and sends its corrections.
    """

    def __init__(self, workspace, partitions, states=None, *, archives=False):
        self.workspace = workspace
        self.forecasts = []
        self.alerts = []
        self.ticks = []
        self.states = states or [{} for _ in range(partitions)]
        self._decoder = BatchDecoder(workspace)
        self.snapshot = ClusterSnapshot(
            Regions(watched_area(workspace, ()), partitions, region_km=10),
            model_in_use(workspace),
            HistoryMetadata(),
            history_id="history",
            holds_history=True,
            may_play_back=True,
        )
        self.corrections = Corrections(workspace, self.send)
        self._archive = Archive(workspace, self.corrections, lambda _: None) if archives else None
        self._unarchived = []
        self.backfills = []  # the records of each answer
        self.stale_snapshots = {}  # by partition, for shards that have yet to see the newest
        self._announced = workspace.history.revision
        self.restart()

    def announce_import(self, *, with_hours=True):
        """Do what the config topic does after an import, a removal or an undo."""
        changed = self.workspace.history.changed_since(self._announced)
        self._announced = self.workspace.history.revision
        changed_since = {}
        if changed is not None and with_hours:
            hours = ChangedHours.from_utc(changed, self.workspace.clock)
            changed_since = {self.snapshot.history_id: hours}
        self.snapshot = replace(
            self.snapshot,
            regions=Regions(watched_area(self.workspace, ()), len(self.states), region_km=10),
            history_id=f"revision {self.workspace.history.revision}",
            changed_since=changed_since,
        )

    def sales(self, site, time):
        """What the first shard's engine has as a site's total for the hour of a time."""
        sales = self.shards[0].state.engine.forecaster.panel.sales
        hour = np.array(self.workspace.clock.minute(time) // 60)
        return sales.reported.take(hour)[sales.sites.get_loc(site)]

    def restart(self):
        """Replace the shards by new ones that are restored from the saved state."""
        self.shards = [
            Shard(number, self.workspace, 0, dict(state), self.snapshot)
            for number, state in enumerate(self.states)
        ]

    def play(self, messages):
        """Take (time, feed, body) messages whose times are steps, and tick through those steps."""
        steps = sorted({self.workspace.clock.minute(time) for time, _, _ in messages})
        self.route(messages)
        self.run_keeper()
        for shard, state in zip(self.shards, self.states, strict=True):
            shard.take(Watermark(1, {"all": WALL}, WALL, {"population": steps}, {}, steps[:1]))
            shard.take(ReplayWatermark(steps[-1], WALL))
            snapshot = self.stale_snapshots.get(shard.number, self.snapshot)
            shard.advance(snapshot, math.inf, caught_up=True)
            if backfill := shard.backfills.pending:
                request = backfill.request
                answers = answer_requests(self.workspace, request.window, [request])
                backfill.received = [record for _, record in answers]
                self.backfills.append(list(backfill.received))
                shard.apply_backfill(snapshot, backfill)
                shard.advance(snapshot, math.inf, caught_up=True)
            self._commit(shard, state)

    def route(self, messages):
        """Give the shards a batch of messages. The keeper has not seen it yet."""
        for feed in topics.INPUTS:
            decoded = self._decoder.decode(KINDS[feed], [m[2] for m in messages if m[1] == feed])
            assert not decoded.errors
            self.send(routed_batch(feed, decoded, self.snapshot))

    def run_keeper(self, most=None):
        """Let the keeper store the oldest records that it has not seen, and send what it owes."""
        batch = self._unarchived[:most]
        del self._unarchived[:most]
        if self._archive:
            self._archive.store(batch, {}, self.snapshot)
            self.corrections.send(self.snapshot, caught_up=not self._unarchived)

    def send(self, outgoing):
        for record in outgoing:
            if record.topic is topics.HISTORY:
                self._unarchived.append(records.decode(record.value))
            elif record.topic is topics.REGIONS:
                self.shards[record.partition].take(records.decode(record.value))
            else:
                self.route([(None, record.topic.name, record.value)])

    def _commit(self, shard, state):
        for record in (*shard.changed_rows(), *shard.results()):
            if record.topic is topics.FORECASTS:
                self.forecasts.append(json.loads(record.value))
            elif record.topic is topics.ALERTS:
                self.alerts.append(json.loads(record.value))
            elif record.topic is topics.TICKS:
                self.ticks.append(records.decode(record.value).tick())
            elif record.topic is topics.STATE:
                state.pop(record.key, None)
                if record.value:
                    state[record.key] = record.value
        shard.uncommitted.clear()
