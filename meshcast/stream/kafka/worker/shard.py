"""The regions of one partition: their engine, and all that must be committed to resume it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import pandas as pd

from meshcast.features.core.requests import FEEDS
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.records import (
    CompleteUntil,
    GridRow,
    PublishedTick,
    Readings,
    Record,
    ReplayWatermark,
    RestatedHour,
    Watermark,
)
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.handover import Assignment, publisher
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.backfill import (
    BackfillWindow,
    PendingBackfill,
)
from meshcast.stream.kafka.worker.backfill_tracker import BackfillTracker
from meshcast.stream.kafka.worker.checkpoint import CHECKPOINT_KEY, Checkpoint
from meshcast.stream.kafka.worker.state import ShardState
from meshcast.stream.kafka.worker.watermarks import TickTrigger
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tick import Tick

_PLAYBACK_HEADERS = (("recording", b"1"),)  # stored on alerts that must not be sent


@dataclass
class ComputedTick:
    """A tick that is waiting to be committed."""

    tick: Tick
    seconds: float  # spent computing it
    received_at: float | None  # when the newest population or POS came, in seconds since 1970
    is_playback: bool


class Shard:
    """Runs the engine of one partition. It does no I/O: `Worker` reads and commits for it.

    Records go in through `take`, and `advance` computes the ticks that are due. `changed_rows` and
    `results` then give the records to commit, from which a new `Shard` resumes exactly.
    Ticks are named by their time in minutes on the workspace's `Clock`.
    """

    def __init__(
        self,
        number: int,
        workspace: WorkspaceDir,
        settle_seconds: float,
        saved: dict[str, bytes],
        snapshot: ClusterSnapshot,
    ) -> None:
        """`saved` is the partition's state topic, oldest first. It is emptied, to free memory."""
        self.number = number
        self._workspace = workspace
        self.checkpoint = Checkpoint()
        if CHECKPOINT_KEY in saved:
            self.checkpoint = msgspec.msgpack.decode(saved.pop(CHECKPOINT_KEY), type=Checkpoint)
        self.trigger = TickTrigger(self.checkpoint.trigger, workspace.settings, settle_seconds)
        self.state = ShardState(workspace, self.checkpoint.late_hours)
        self.backfills = BackfillTracker(self.checkpoint)
        self.uncommitted: list[ComputedTick] = []
        self.own_site_count = 0  # without those of the halo
        self._places_digest = ""  # of the places that the engine was built for
        self._needed_feeds: list[str] = []
        self._moving: Assignment = {}
        self._restored_rows: dict[str, GridRow] = {}  # by key, until an engine has them
        for key in list(saved):
            record = records.decode(saved.pop(key))
            if isinstance(record, GridRow):
                self._restored_rows[key] = record
            else:
                self.state.restore(record)
        # Built at once, because `take` checks late receipts against the engine's totals.
        if (next_tick := self.checkpoint.trigger.next_tick) is not None:
            self._build_engine(snapshot, next_tick)

    @property
    def last_tick(self) -> pd.Timestamp | None:
        if (next_tick := self.checkpoint.trigger.next_tick) is None:
            return None
        step = self._workspace.settings.population_step_minutes
        return self._workspace.clock.timestamp(next_tick - step)

    def take(self, record: Record) -> None:
        """Take a watermark or readings. Other records are ignored."""
        if isinstance(record, Watermark):
            self.trigger.add_watermark(record)
        elif isinstance(record, ReplayWatermark):
            self.trigger.add_replay_watermark(record)
        else:
            self._take_readings(record)
            if (pending := self.backfills.pending) is not None and pending.replaces:
                pending.taken_since.append(record)

    def advance(self, snapshot: ClusterSnapshot, until: float, *, caught_up: bool) -> bool:
        """Compute due ticks until the monotonic time `until`. Returns whether more may be due.

        `caught_up` says that the partition has no unread records.
        """
        if not snapshot.may_play_back and not self.trigger.is_playback:
            self.trigger.go_live()
        while True:
            tick = self.trigger.next_tick(time.time())
            self._follow_changes(snapshot, tick)
            if self.backfills.holds_up_ticks:
                return False
            if self.trigger.is_mode_known:
                self.state.deliver()  # early, so that less is left to do once the tick is due
            wall = time.time() if caught_up else None
            if not self.trigger.is_due(tick, self._incomplete_feeds, self._needed_feeds, wall):
                return False
            self._compute(tick)
            if time.monotonic() >= until:
                return True

    def apply_backfill(self, snapshot: ClusterSnapshot, backfill: PendingBackfill) -> None:
        """Take a complete backfill. Its values win, and if it `replaces`, so do its gaps."""
        window = backfill.request.window
        tick = self.trigger.next_tick(time.time())
        self._build_engine(snapshot, tick, window if backfill.replaces else None)
        self.state.grid_rows.load(row for row in backfill.received if isinstance(row, GridRow))
        for record in (*backfill.received, *backfill.taken_since):
            self._take_readings(record)
        if backfill.replaces and self.state.engine is not None:
            self.state.engine.publish_actuals_again()
        self.backfills.applied(backfill)

    def changed_rows(self) -> Iterator[OutgoingRecord]:
        """The grid rows written since the last call. They may be committed ahead of `results`."""
        for key, row in self.state.grid_rows.changes():
            yield self._state_record(key, row)

    def results(self) -> Iterator[OutgoingRecord]:
        """The uncommitted ticks, and the state that must be in the same transaction."""
        for computed in self.uncommitted:
            yield from self._tick_records(computed)
        for key, readings in self.state.changed_readings():
            yield self._state_record(key, readings)
        if self.state.engine:
            self.checkpoint.episodes = self.state.engine.episodes
        yield self._state_record(CHECKPOINT_KEY, self.checkpoint)

    def _take_readings(self, record: Record) -> None:
        if isinstance(record, Readings):
            self.state.take(record)
        elif isinstance(record, CompleteUntil):
            self.state.take_complete_until(record)
        elif isinstance(record, RestatedHour):
            self.state.restate(record)

    def _tick_records(self, computed: ComputedTick) -> Iterator[OutgoingRecord]:
        tick = computed.tick
        for message in forecast_messages(tick.forecasts, self._workspace.settings.timezone):
            yield OutgoingRecord(topics.FORECASTS, msgspec.json.encode(message), message["site"])
        headers = _PLAYBACK_HEADERS if computed.is_playback else ()
        for _, _, site, zone, body in tick.alerts.itertuples(index=False):
            yield OutgoingRecord(topics.ALERTS, body.encode(), site or zone, headers=headers)
        published = PublishedTick.of(tick, self.number, computed.is_playback)
        yield OutgoingRecord(topics.TICKS, records.encode(published))

    def _state_record(self, key: str, value: msgspec.Struct | None) -> OutgoingRecord:
        """None deletes the key."""
        encoded = None if value is None else records.encode(value)
        return OutgoingRecord(topics.STATE, encoded, key, self.number)

    def _follow_changes(self, snapshot: ClusterSnapshot, tick: int) -> None:
        """Follow changes of the clock, the places, the model and the keeper's history."""
        if self._needs_new_engine(snapshot, tick):
            self._build_engine(snapshot, tick)
        if (engine := self.state.engine) is None:
            self.backfills.pending = None
            return
        engine.follow_plans(snapshot.planned)
        engine.follow_events(snapshot.events)
        engine.use_crowd_model(snapshot.crowd_model)
        model = snapshot.model
        if engine.forecaster.model is not model or not self._needed_feeds:
            engine.forecaster.adopt(model)
            sites = snapshot.regions.parts[self.number].area.neighbourhoods.sites.index
            used = [feed for feed, ids in model.sites_by_feed.items() if sites.isin(ids).any()]
            self._needed_feeds = ["pos", *used] if len(sites) else ["population"]
        part = snapshot.regions.parts[self.number]
        self._moving = part.moving
        self.own_site_count = int(part.area.own_sites.sum()) - len(self._withheld_sites(tick))
        self.backfills.follow(snapshot, part, engine)

    def _withheld_sites(self, tick: int) -> list[str]:
        """The moving sites that this shard forecasts, but another publishes at that tick."""
        if not self._moving:
            return []
        seconds = self._workspace.clock.timestamp(tick).timestamp()
        return [
            site
            for site, ownerships in self._moving.items()
            if publisher(ownerships, seconds) != self.number
        ]

    def _needs_new_engine(self, snapshot: ClusterSnapshot, tick: int) -> bool:
        if snapshot.regions.parts[self.number].digest != self._places_digest:
            return True
        if (engine := self.state.engine) is None:
            return False
        clock_jumped = self._workspace.clock.minute(engine.next_tick) != tick
        return clock_jumped or not engine.forecaster.can_adopt(snapshot.model)

    def _build_engine(
        self, snapshot: ClusterSnapshot, tick: int, outdated: BackfillWindow | None = None
    ) -> None:
        """Replace the engine by one that starts at `tick` with the old one's rows and episodes."""
        part = snapshot.regions.parts[self.number]
        model = snapshot.model
        if self.state.engine is not None:
            self.checkpoint.episodes = self.state.engine.episodes
        engine = None
        if not part.area.is_empty:
            first_tick = self._workspace.clock.timestamp(tick)
            engine = Engine.for_area(
                part.area, model, self._workspace.settings, first_tick, self.checkpoint.episodes
            )
        same_target = self.checkpoint.target == model.target
        self.state.attach(engine, outdated=outdated, same_target=same_target)
        if self._restored_rows:
            self.state.grid_rows.restore(self._restored_rows, same_target=same_target)
            self._restored_rows = {}
        self.own_site_count = int(part.area.own_sites.sum())
        self.checkpoint.target = model.target
        self._places_digest = part.digest
        self._needed_feeds = []

    def _incomplete_feeds(self) -> list[str]:
        if self.state.engine is None:
            return []
        if not self.trigger.is_mode_known:
            return list(FEEDS)
        self.state.deliver()
        return self.state.engine.incomplete_feeds()

    def _compute(self, tick: int) -> None:
        if (engine := self.state.engine) is not None:
            began = time.monotonic()
            if self.trigger.is_mode_known:  # until then, keep readings that may start playback
                self.state.deliver(with_running_hour=True)
            result = engine.tick().without_sites(self._withheld_sites(tick))
            seconds = time.monotonic() - began
            received_at = self.checkpoint.trigger.received_at
            self.uncommitted.append(
                ComputedTick(result, seconds, received_at, self.trigger.is_playback)
            )
        self.trigger.ticked(tick)
        if tick % 60 == 0 and self.trigger.is_mode_known:
            self.state.expire(tick // 60)
