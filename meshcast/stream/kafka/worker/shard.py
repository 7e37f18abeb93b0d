"""The regions of one partition: their engine, and all that must be committed to carry it on."""

import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec
import pandas as pd

from meshcast.features.core.requests import FEEDS
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import OutgoingRecord
from meshcast.stream.kafka.client.records import (
    GridRow,
    HourOfReadings,
    PublishedTick,
    Readings,
    Record,
    ReplayWatermark,
    Watermark,
)
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.backfill import BackfillRequest, want_of
from meshcast.stream.kafka.worker.state import OF_POPULATION, ShardState
from meshcast.stream.kafka.worker.watermarks import TickTrigger, TriggerState
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tick import Tick

HEAD = "head"
RECORDING = (("recording", b"1"),)
FIRST_SEED_SECONDS = 120  # how long live forecasts wait for a keeper before going without history


class Checkpoint(msgspec.Struct):
    progress: TriggerState = msgspec.field(default_factory=TriggerState)
    seeded: str | None = None  # what the last seed was for
    target: str | None = None
    episodes: bytes | None = None


@dataclass
class Computed:
    tick: Tick
    seconds: float
    received: float | None
    is_recording: bool


@dataclass
class PendingBackfill:
    want: BackfillRequest
    purpose: str
    since: float = field(default_factory=time.monotonic)
    offset: int | None = None  # in the seeds topic; None until the want is published
    parts: list[Record] = field(default_factory=list)


class Shard:
    def __init__(
        self,
        number: int,
        workspace: WorkspaceDir,
        settle_seconds: float,
        state: dict[str, bytes],
        snapshot: ClusterSnapshot,
    ) -> None:
        """`state` is the partition's compacted state, oldest first."""
        self.number, self._workspace = number, workspace
        self.head = (
            msgspec.msgpack.decode(state.pop(HEAD), type=Checkpoint)
            if HEAD in state
            else Checkpoint()
        )
        self.pacing = TickTrigger(self.head.progress, workspace.settings, settle_seconds)
        self.window = ShardState(workspace)
        self.seeding: PendingBackfill | None = None
        self.computed: list[Computed] = []  # and not yet committed
        self._saved_rows: list[GridRow] | None = []
        self._built_for = ""
        self.own_sites = 0
        self._feeds: list[str] = []
        for key in list(state):
            record = records.decode(state.pop(key))
            if isinstance(record, GridRow):
                self._saved_rows.append(record)
            elif isinstance(record, HourOfReadings):
                self.window.restore(record)
        if (
            self.head.progress.next_tick is not None
        ):  # now, as new readings are judged by its window
            self._build(snapshot, self.head.progress.next_tick, ())

    @property
    def last_tick(self) -> pd.Timestamp | None:
        tick, step = self.head.progress.next_tick, self._workspace.settings.population_step_minutes
        return None if tick is None else self._workspace.clock.timestamp(tick - step)

    @property
    def is_held(self) -> bool:
        """Whether ticks wait for history. A recording always does, so that it repeats."""
        if self.seeding is None:
            return False
        waited = time.monotonic() - self.seeding.since
        return self.pacing.is_recording or (
            self.head.seeded is None and waited < FIRST_SEED_SECONDS
        )

    def take(self, record: Record) -> None:
        if isinstance(record, Watermark):
            self.pacing.note(record)
        elif isinstance(record, ReplayWatermark):
            self.pacing.note_vouch(record)
        elif isinstance(record, Readings):
            self.window.take(record)

    def advance(self, snapshot: ClusterSnapshot, until: float, *, caught_up: bool) -> bool:
        """Compute due ticks until a monotonic time. Returns whether more may be due."""
        if not snapshot.may_play_back and not self.pacing.is_recording:
            self.pacing.go_live()
        while True:
            tick = self.pacing.align(time.time())
            self._prepare(snapshot, tick)
            if self.is_held:
                return False
            if self.head.progress.live:
                self.window.deliver()  # now, so that the tick has little left to take
            if not self.pacing.is_due(
                tick, self._awaited, self._feeds, time.time() if caught_up else None
            ):
                return False
            self._tick(tick)
            if time.monotonic() >= until:
                return True

    def sow(self, snapshot: ClusterSnapshot, seeding: PendingBackfill) -> None:
        """Take a finished seed. The keeper's history outranks the window's."""
        self._build(
            snapshot,
            self.pacing.align(time.time()),
            [r for r in seeding.parts if isinstance(r, GridRow)],
        )
        for record in seeding.parts:
            self.take(record)
        self.head.seeded, self.seeding = seeding.purpose, None

    def changed_rows(self) -> Iterator[OutgoingRecord]:
        for key, row in self.window.rows(changed_only=True):
            yield OutgoingRecord(topics.STATE, records.encode(row), key, self.number)

    def results(self) -> Iterator[OutgoingRecord]:
        """The computed ticks, and the state that goes with them."""
        for computed in self.computed:
            tick, headers = computed.tick, RECORDING if computed.is_recording else ()
            for message in forecast_messages(tick.forecasts, self._workspace.settings.timezone):
                yield OutgoingRecord(
                    topics.FORECASTS, msgspec.json.encode(message), message["site"]
                )
            for _, _, site, zone, body in tick.alerts.itertuples(index=False):
                yield OutgoingRecord(topics.ALERTS, body.encode(), site or zone, None, headers)
            yield OutgoingRecord(
                topics.TICKS,
                records.encode(PublishedTick.of(tick, self.number, computed.is_recording)),
            )
        for key, hour in self.window.changed_hours():
            yield OutgoingRecord(
                topics.STATE, None if hour is None else records.encode(hour), key, self.number
            )
        if self.window.engine:
            self.head.episodes = self.window.engine.episodes
        yield OutgoingRecord(topics.STATE, records.encode(self.head), HEAD, self.number)

    def _prepare(self, snapshot: ClusterSnapshot, tick: int) -> None:
        """Follow changes of the clock, the places, the model and the keeper's history."""
        part, model, engine = (
            snapshot.regions.parts[self.number],
            snapshot.model,
            self.window.engine,
        )
        if part.digest != self._built_for or (
            engine is not None
            and (
                self._workspace.clock.minute(engine.next_tick) != tick
                or not engine.forecaster.can_adopt(model)
            )
        ):
            self._build(snapshot, tick, ())
        if (engine := self.window.engine) is None:
            self.seeding = None
            return
        if engine.forecaster.model is not model or not self._feeds:
            engine.forecaster.adopt(model)
            sites = part.area.places.sites.index
            fed = [feed for feed, ids in model.sites_fed.items() if sites.isin(ids).any()]
            self._feeds = ["pos", *fed] if len(sites) else ["population"]
        start = self.head.progress.recording_start
        purpose = f"{snapshot.history}|{part.ground}|{model.recipe.recipe}|{model.target}|{start}"
        if purpose == self.head.seeded:
            self.seeding = None
        elif self.seeding is None or self.seeding.purpose != purpose:
            self.seeding = PendingBackfill(want_of(engine, uuid.uuid4().hex), purpose)

    def _build(self, snapshot: ClusterSnapshot, tick: int, seed: Iterable[GridRow]) -> None:
        part, model, old = snapshot.regions.parts[self.number], snapshot.model, self.window.engine
        saved, self._saved_rows = self._saved_rows, None
        rows = saved if saved is not None else [row for _, row in self.window.rows()]
        if old is not None:
            self.head.episodes = old.episodes
        engine, first = None, self._workspace.clock.timestamp(tick)
        if not part.area.is_empty:
            engine = Engine.watching(
                part.area, model, self._workspace.settings, first, self.head.episodes
            )
        if self.head.target != model.target:
            rows = [row for row in rows if row.grid in OF_POPULATION]
        self.window.start(engine, [*rows, *seed])
        if saved is not None:
            self.window.mark_saved()
        self.own_sites = int(part.area.own_sites.sum())
        self._built_for, self.head.target, self._feeds = part.digest, model.target, []

    def _awaited(self) -> list[str]:
        if self.window.engine is None:
            return []
        if not self.pacing.is_settled:
            return list(FEEDS)
        self.window.deliver()
        return self.window.engine.awaited()

    def _tick(self, tick: int) -> None:
        if (engine := self.window.engine) is not None:
            began = time.monotonic()
            if self.pacing.is_settled:  # until then, readings may be the start of a recording
                self.window.deliver()
            result, received = engine.tick(), self.head.progress.received
            self.computed.append(
                Computed(result, time.monotonic() - began, received, self.pacing.is_recording)
            )
        self.pacing.ticked(tick)
        if tick % 60 == 0 and self.pacing.is_settled:
            self.window.expire(tick // 60)
