"""Decides from the routers' watermarks when a partition's next tick is due.

Waits are measured not on the wall clock but by `routed_until`: the moment up to which every input
partition has been routed. A deadline therefore never passes while a reading that came in time is
stuck behind a dead router, and what a tick sees does not depend on which worker was quick.

Ticks and steps are minutes on the workspace's `Clock`. Wall times are seconds since 1970.
"""

import math
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise

import msgspec

from meshcast.arrays import ceil_div
from meshcast.clock import Clock
from meshcast.stream.engine import deadline_seconds
from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.runtime.playback import (
    CLOCK_FEEDS,
    LONGEST_CATCH_UP,
    TRUSTED_JUMP,
    confirms,
    is_recent,
)
from meshcast.workspace.settings import Settings

_NEVER = math.inf  # the wall time of something that has not happened
_STALLED_ROUTERS_SECONDS = 120  # this long past its deadline, a live tick needs no watermark
_LIVE_CATCH_UP_MINUTES = 180  # older ticks would forecast only hours that are over
_KEPT_STEPS_MINUTES = 120  # `_last_needed_step` looks back by less than an hour
_TRUSTED_JUMP_MINUTES = int(TRUSTED_JUMP.total_seconds() // 60)
_PLAYBACK_CATCH_UP_MINUTES = int(LONGEST_CATCH_UP.total_seconds() // 60)


class TriggerState(msgspec.Struct):
    """What a `TickTrigger` saves in its shard's checkpoint. Field names are stored."""

    next_tick: int | None = None
    live: bool = False  # once true, playback cannot start
    playback_start: int | None = msgspec.field(default=None, name="recording_start")
    input_partitions: int = msgspec.field(default=1, name="inputs")
    # Per input partition: the wall time up to which it has been routed.
    routed_until: dict[str, float] = msgspec.field(default_factory=dict, name="drained")
    # Per feed and step: the wall time at which a reading first reached it. Empty once live.
    steps_seen: dict[str, dict[int, float]] = msgspec.field(default_factory=dict, name="shown")
    first_ticks: set[int] = set()  # at which playback might start
    replay_watermarks: list[ReplayWatermark] = msgspec.field(default_factory=list, name="vouched")
    position: tuple[int, float] = (0, _NEVER)  # the last step that playback reached, and when
    # When the newest population or POS came.
    received_at: float | None = msgspec.field(default=None, name="received")
    newest: dict[str, float] = {}  # per feed: the time of its newest reading


class TickTrigger:
    """Chooses a shard's next tick, and says when it is due, both live and in playback."""

    def __init__(self, state: TriggerState, settings: Settings, settle_seconds: float) -> None:
        """`state` is updated in place. A complete step waits `settle_seconds` for stragglers."""
        self._state = state
        self._settings = settings
        self._settle_seconds = settle_seconds
        self._step = settings.population_step_minutes
        self._deadline_seconds = deadline_seconds(settings)
        self._epoch = Clock(settings.timezone).timestamp(0).timestamp()
        self._complete_at = _NEVER  # when the next tick's step became complete

    @property
    def is_playback(self) -> bool:
        return self._state.playback_start is not None

    @property
    def is_mode_known(self) -> bool:
        """Whether it is known yet if the feeds are live or played back."""
        return self._state.live or self.is_playback

    @property
    def routed_until(self) -> float:
        """The wall time up to which all input is routed; 0 until each partition has reported."""
        times = self._state.routed_until
        return min(times.values()) if len(times) >= max(1, self._state.input_partitions) else 0

    def add_watermark(self, watermark: Watermark) -> None:
        state = self._state
        state.input_partitions = max(state.input_partitions, watermark.input_partitions)
        _keep_greatest(state.routed_until, watermark.routed_until)
        _keep_greatest(state.newest, watermark.newest)
        if not self.is_mode_known:
            state.first_ticks.update(watermark.first_ticks)
        for feed, steps in watermark.steps_seen.items():
            if feed in CLOCK_FEEDS:
                state.received_at = max(watermark.received_at, state.received_at or 0)
                if is_recent(self._seconds(max(steps)), watermark.received_at):
                    self.go_live()
            if not state.live:
                seen = state.steps_seen.setdefault(feed, {})
                seen.update(
                    {step: min(watermark.received_at, seen.get(step, _NEVER)) for step in steps}
                )

    def add_replay_watermark(self, watermark: ReplayWatermark) -> None:
        if not self._state.live:
            self._state.replay_watermarks.append(watermark)

    def go_live(self) -> None:
        """Follow the wall clock from now on, ending any playback."""
        state = self._state
        if state.live:
            return
        if self.is_playback:
            state.next_tick = None
        state.live = True
        state.playback_start = None
        state.steps_seen = {}

    def next_tick(self, wall: float) -> int:
        """The next tick, after moving it if playback has begun or a long gap is to be skipped."""
        state = self._state
        if not self.is_mode_known:
            self._start_playback_if_ready()
        if state.next_tick is not None and self.is_playback:
            state.next_tick = self._after_long_gap(state.next_tick)
            return state.next_tick
        current = int(wall - self._epoch) // 60 // self._step * self._step
        if state.next_tick is None or current - state.next_tick > _LIVE_CATCH_UP_MINUTES:
            # While playback is still possible, skip a step to give it time to begin.
            state.next_tick = current if state.live else current + self._step
        return state.next_tick

    def is_due(
        self,
        tick: int,
        incomplete_feeds: Callable[[], list[str]],
        needed_feeds: Collection[str],
        wall: float | None,
    ) -> bool:
        """Whether to compute the tick now.

        `incomplete_feeds` asks the engine, and is called only if the answer matters.
        `needed_feeds` are those that the shard's places rely on.
        `wall` is None while the partition has unread watermarks.
        """
        if self.is_playback:
            return self._is_due_in_playback(tick, incomplete_feeds, needed_feeds)
        tick_time = self._seconds(tick)
        deadline = tick_time + self._deadline_seconds
        routed_until = self.routed_until
        if routed_until >= deadline:
            return True
        if wall is not None and wall >= deadline + _STALLED_ROUTERS_SECONDS:
            return True
        if routed_until >= tick_time and self._complete_at == _NEVER and not incomplete_feeds():
            self._complete_at = max(tick_time, self._state.received_at or tick_time)
        return routed_until >= self._complete_at + self._settle_seconds

    def ticked(self, tick: int) -> None:
        """Move on from a tick that has been computed."""
        state = self._state
        state.next_tick = tick + self._step
        self._complete_at = _NEVER
        if not self.is_playback:
            return
        state.replay_watermarks = [ahead for ahead in state.replay_watermarks if ahead.step > tick]
        seen_at = min(state.steps_seen.get(feed, {}).get(tick, _NEVER) for feed in CLOCK_FEEDS)
        if seen_at < _NEVER:
            state.position = tick, seen_at
        if tick % 60 == 0:
            oldest = tick - _KEPT_STEPS_MINUTES
            for feed, steps in state.steps_seen.items():
                state.steps_seen[feed] = {step: at for step, at in steps.items() if step >= oldest}

    def now(self, wall: float) -> float:
        """The time on the service's clock, in seconds since 1970."""
        if not self.is_playback:
            return wall
        step, reached_at = self._state.position
        return self._seconds(step) + max(0.0, wall - reached_at)

    def _is_due_in_playback(
        self, tick: int, incomplete_feeds: Callable[[], list[str]], needed_feeds: Collection[str]
    ) -> bool:
        """Playback may run at any speed, so waits are real seconds from when it reached a step."""
        routed_until = self.routed_until
        if any(
            watermark.step >= tick and watermark.at <= routed_until
            for watermark in self._state.replay_watermarks[:2]  # they are in order
        ):
            return True
        # If the readings stop, the clock runs on from its last position at normal speed.
        last_step, last_step_at = self._state.position
        reached_at = min(
            self._reached_at(CLOCK_FEEDS, tick), last_step_at + (tick - last_step) * 60
        )
        settled_until = routed_until - self._settle_seconds
        if settled_until < reached_at:
            return False
        if routed_until >= reached_at + self._deadline_seconds:
            return True

        def has_reached(feed: str, step: int) -> bool:
            return self._reached_at([feed], step) <= settled_until

        feeds = {*needed_feeds, *self._state.steps_seen}
        needed = {feed: self._last_needed_step(feed, tick) for feed in feeds}
        if not all(has_reached(feed, step) for feed, step in needed.items()):
            return False
        # A feed that has gone on to later steps will not fill this one, so it is not waited for.
        still_sending = {
            feed for feed, step in needed.items() if not has_reached(feed, step + self._step)
        }
        return not still_sending or still_sending.isdisjoint(incomplete_feeds())

    def _last_needed_step(self, feed: str, tick: int) -> int:
        """The step at which the newest reading that a tick needs of a feed arrives."""
        if feed == "population":
            return tick
        delays = self._settings.delays
        delay = delays.pos_minutes if feed == "pos" else delays.weather_minutes
        arrival = (tick - delay) // 60 * 60 + delay
        return ceil_div(arrival, self._step) * self._step

    def _reached_at(self, feeds: Collection[str], step: int) -> float:
        """When one of the feeds first reached that step, or jumped past it with confirmation."""
        seen_at = self._seen_near_at(feeds, step)
        if seen_at == _NEVER and (confirmed := self._next_confirmed_step(feeds, step)):
            return confirmed[1]
        return seen_at

    def _seen_near_at(self, feeds: Iterable[str], step: int) -> float:
        """When one of the feeds first showed that step, or one within a trusted jump after it."""
        near = range(step, step + _TRUSTED_JUMP_MINUTES + 1, self._step)
        seen = [self._state.steps_seen.get(feed, {}) for feed in feeds]
        return min(steps.get(later, _NEVER) for steps in seen for later in near)

    def _next_confirmed_step(self, feeds: Iterable[str], after: float) -> tuple[int, float] | None:
        """The first later step that another confirms, and the wall time when it was confirmed."""
        seen = (self._state.steps_seen.get(feed, {}) for feed in feeds)
        later = sorted((step, at) for steps in seen for step, at in steps.items() if step > after)
        for (step, seen_at), (following, following_at) in pairwise(later):
            if confirms((following - step) * 60):
                return step, max(seen_at, following_at)
        return None

    def _after_long_gap(self, tick: int) -> int:
        """The step at which playback resumes, if `tick` is in a long gap; otherwise `tick`."""
        if self._seen_near_at(CLOCK_FEEDS, tick) == _NEVER:
            confirmed = self._next_confirmed_step(CLOCK_FEEDS, tick)
            if confirmed and confirmed[0] - tick > _PLAYBACK_CATCH_UP_MINUTES:
                return confirmed[0]
        return tick

    def _start_playback_if_ready(self) -> None:
        """Start `settle_seconds` after the first old readings, as earlier ones may be behind."""
        state = self._state
        seen_at = [at for feed in CLOCK_FEEDS for at in state.steps_seen.get(feed, {}).values()]
        if not seen_at or self.routed_until < min(seen_at) + self._settle_seconds:
            return
        confirmed = self._next_confirmed_step(CLOCK_FEEDS, -math.inf)
        earliest = confirmed[0] if confirmed else 0
        start = min((tick for tick in state.first_ticks if tick >= earliest), default=earliest)
        state.position = start, self.routed_until
        state.next_tick = state.playback_start = start

    def _seconds(self, minute: int) -> float:
        """A minute on the workspace's clock, as seconds since 1970."""
        return self._epoch + minute * 60


def _keep_greatest(kept: dict[str, float], new: dict[str, float]) -> None:
    for name, value in new.items():
        kept[name] = max(value, kept.get(name, value))
