"""When a partition's next tick is due, going by the routers' marks.

Time here is `drained`: the moment up to which every input partition has been routed. A deadline
therefore never passes while a reading that came in time is stuck behind a dead router, and what a
tick sees does not depend on which worker was quick.
"""

import math
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise

import msgspec

from meshcast.clock import Clock
from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.runtime.service_clock import LONGEST_CATCH_UP, RECORDING_AGE, TRUSTED_JUMP
from meshcast.workspace.settings import Settings

NEVER = math.inf
STALLED_ROUTERS_SECONDS = 120  # past its deadline, a live tick goes out without their word
_LIVE_CATCH_UP_MINUTES = 180  # older ticks would forecast only hours that are over
_JUMP_MINUTES = int(TRUSTED_JUMP.total_seconds() // 60)
_GAP_MINUTES = int(LONGEST_CATCH_UP.total_seconds() // 60)
_MOVING = ("population", "pos")  # the feeds that move a recording's clock


class TriggerState(msgspec.Struct):
    """Steps are in minutes, and wall times in seconds since 1970."""

    next_tick: int | None = None
    live: bool = False
    recording_start: int | None = None
    inputs: int = 1
    drained: dict[str, float] = {}
    shown: dict[str, dict[int, float]] = {}  # of a recording: when each feed first showed each step
    first_ticks: set[int] = set()  # at which a recording might start
    vouched: list[ReplayWatermark] = []
    position: tuple[int, float] = (0, NEVER)  # the last step that it reached, and when
    received: float | None = None  # the newest population or POS
    newest: dict[str, float] = {}


class TickTrigger:
    def __init__(self, progress: TriggerState, settings: Settings, settle_seconds: float) -> None:
        self.progress, self._settings, self._settle = progress, settings, settle_seconds
        self._clock, self._step = Clock(settings.timezone), settings.population_step_minutes
        self._deadline = min(settings.serving.deadline_seconds, self._step * 60)
        self._epoch = self._clock.timestamp(0).timestamp()
        self._complete_at = NEVER

    @property
    def is_recording(self) -> bool:
        return self.progress.recording_start is not None

    @property
    def is_settled(self) -> bool:
        """Whether it is known yet if the feeds are live or a recording."""
        return self.progress.live or self.is_recording

    @property
    def drained(self) -> float:
        marks = self.progress.drained
        return min(marks.values()) if len(marks) >= max(1, self.progress.inputs) else 0

    def note(self, mark: Watermark) -> None:
        progress = self.progress
        progress.inputs = max(progress.inputs, mark.inputs)
        for known, told in ((progress.drained, mark.drained), (progress.newest, mark.newest)):
            known.update({name: max(value, known.get(name, value)) for name, value in told.items()})
        if not self.is_settled:
            progress.first_ticks.update(mark.first_ticks)
        for feed, steps in mark.shown.items():
            if feed in _MOVING:
                progress.received = max(mark.at, progress.received or 0)
                if self._seconds(max(steps)) > mark.at - RECORDING_AGE.total_seconds():
                    self.go_live()
            if not progress.live:
                shown = progress.shown.setdefault(feed, {})
                shown.update({step: min(mark.at, shown.get(step, NEVER)) for step in steps})

    def note_vouch(self, vouch: ReplayWatermark) -> None:
        if not self.progress.live:
            self.progress.vouched.append(vouch)

    def go_live(self) -> None:
        progress = self.progress
        if not progress.live:
            if self.is_recording:
                progress.next_tick = None
            progress.live, progress.recording_start, progress.shown = True, None, {}

    def align(self, wall: float) -> int:
        """The next tick, moved if a recording has begun or a long gap is to be skipped."""
        progress = self.progress
        if not self.is_settled and (start := self._start()) is not None:
            progress.next_tick = progress.recording_start = start
        if progress.next_tick is not None and self.is_recording:
            if self._reached(_MOVING, progress.next_tick, gaps=False) == NEVER:
                resumed = self._beyond_gap(_MOVING, progress.next_tick)
                if resumed and resumed[0] - progress.next_tick > _GAP_MINUTES:
                    progress.next_tick = resumed[0]
            return progress.next_tick
        current = int(wall - self._epoch) // 60 // self._step * self._step
        if progress.next_tick is None or current - progress.next_tick > _LIVE_CATCH_UP_MINUTES:
            # With stale history, the first step is left for a recording to begin in.
            progress.next_tick = current + self._step * (not progress.live)
        return progress.next_tick

    def is_due(
        self,
        tick: int,
        awaited: Callable[[], list[str]],
        feeds: Collection[str],
        wall: float | None,
    ) -> bool:
        """`feeds` are those that the places rely on. `wall` is given once all marks are read."""
        if self.is_recording:
            return self._is_due_in_recording(tick, awaited, feeds)
        time, drained = self._seconds(tick), self.drained
        if drained >= time + self._deadline:
            return True
        if wall is not None and wall >= time + self._deadline + STALLED_ROUTERS_SECONDS:
            return True
        if drained >= time and self._complete_at == NEVER and not awaited():
            self._complete_at = max(time, self.progress.received or time)
        return drained >= self._complete_at + self._settle

    def ticked(self, tick: int) -> None:
        progress = self.progress
        progress.next_tick, self._complete_at = tick + self._step, NEVER
        if self.is_recording:
            progress.vouched = [vouch for vouch in progress.vouched if vouch.step > tick]
            shown = min(progress.shown.get(feed, {}).get(tick, NEVER) for feed in _MOVING)
            if shown < NEVER:
                progress.position = tick, shown
            for feed, steps in progress.shown.items():
                if tick % 60 == 0:
                    progress.shown[feed] = {s: at for s, at in steps.items() if s >= tick - 120}

    def now(self, wall: float) -> float:
        """The time on the service's clock, in seconds since 1970."""
        step, at = self.progress.position
        return self._seconds(step) + max(0.0, wall - at) if self.is_recording else wall

    def _is_due_in_recording(
        self, tick: int, awaited: Callable[[], list[str]], feeds: Collection[str]
    ) -> bool:
        """A recording may run at any speed, so waits are real seconds from when it got here."""
        if any(
            vouch.step >= tick and vouch.at <= self.drained for vouch in self.progress.vouched[:2]
        ):
            return True
        step, at = self.progress.position
        settled = self.drained - self._settle
        reached = min(self._reached(_MOVING, tick), at + (tick - step) * 60)
        if settled < reached:
            return False
        if self.drained >= reached + self._deadline:
            return True
        due = {feed: self._last_due(feed, tick) for feed in {*feeds, *self.progress.shown}}
        if any(settled < self._reached([feed], step) for feed, step in due.items()):
            return False
        # What a feed still owes when it has gone on to later steps is a gap in the recording.
        lagging = [
            feed for feed, step in due.items() if settled < self._reached([feed], step + self._step)
        ]
        return not lagging or not set(lagging) & set(awaited())

    def _last_due(self, feed: str, tick: int) -> int:
        """The step at which the newest reading that a tick needs of a feed arrives."""
        if feed == "population":
            return tick
        delays = self._settings.delays
        delay = delays.pos_minutes if feed == "pos" else delays.weather_minutes
        return -(-((tick - delay) // 60 * 60 + delay) // self._step) * self._step

    def _reached(self, feeds: Iterable[str], step: int, *, gaps: bool = True) -> float:
        """When one of the feeds first showed that step or a later one."""
        near = range(step, step + _JUMP_MINUTES + 1, self._step)
        shown = [self.progress.shown.get(feed, {}) for feed in feeds]
        first = min(steps.get(later, NEVER) for steps in shown for later in near)
        resumed = self._beyond_gap(feeds, step) if gaps and first == NEVER else None
        return resumed[1] if resumed else first

    def _beyond_gap(self, feeds: Iterable[str], after: float) -> tuple[int, float] | None:
        """The next step that another bears out, as a lone one may be a sender's mistake."""
        shown = (self.progress.shown.get(feed, {}).items() for feed in feeds)
        later = sorted(entry for entries in shown for entry in entries if entry[0] > after)
        for (step, at), (following, then) in pairwise(later):
            if 0 < following - step <= _JUMP_MINUTES:
                return step, max(at, then)
        return None

    def _start(self) -> int | None:
        """A recording's first tick, once its first readings have settled."""
        shown = {feed: steps for feed in _MOVING if (steps := self.progress.shown.get(feed))}
        if not shown or self.drained < min(min(s.values()) for s in shown.values()) + self._settle:
            return None
        borne_out = self._beyond_gap(_MOVING, -NEVER)
        least = borne_out[0] if borne_out else 0
        start = min((tick for tick in self.progress.first_ticks if tick >= least), default=least)
        self.progress.position = start, self.drained
        return start

    def _seconds(self, minute: int) -> float:
        return self._epoch + minute * 60
