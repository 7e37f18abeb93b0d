"""The embedded service's clock: the wall clock, or the position that playback has reached."""

from dataclasses import dataclass, replace

import pandas as pd

from meshcast.stream.runtime.playback import LONGEST_MESSAGE, TRUSTED_JUMP, confirms, is_recent


@dataclass(frozen=True)
class Playback:
    """How far played-back readings have moved the clock."""

    start: pd.Timestamp  # no tick is earlier
    position: pd.Timestamp  # the newest time that the readings have shown
    reached_at: pd.Timestamp  # when they showed it, on the wall clock
    unconfirmed: pd.Timestamp | None = None  # a time far ahead, which no reading has confirmed yet

    def now(self, wall: pd.Timestamp) -> pd.Timestamp:
        """Between readings, the clock runs on at normal speed."""
        return self.position + (wall - self.reached_at)

    def after(self, time: pd.Timestamp, wall: pd.Timestamp) -> "Playback":
        """The playback once a reading of this time has arrived."""
        jump = self.unconfirmed
        confirmed = jump is not None and confirms((time - jump).total_seconds())
        if time > self.now(wall) + TRUSTED_JUMP and not confirmed:
            return replace(self, unconfirmed=time)
        if time > self.position:
            return Playback(self.start, time, wall)
        return self


@dataclass(frozen=True)
class ServiceClock:
    """The wall clock, which no reading can move, unless the feeds are played back.

    `runtime/playback.py` has the rules by which playback starts, moves and ends.
    """

    may_play_back: bool  # false for good once the feeds are known to be live
    playback: Playback | None = None

    @property
    def is_mode_known(self) -> bool:
        """Whether it is known yet if the feeds are live or played back."""
        return self.playback is not None or not self.may_play_back

    def now(self, wall: pd.Timestamp) -> pd.Timestamp:
        return wall if self.playback is None else self.playback.now(wall)

    def after(self, times: list[pd.Timestamp], wall: pd.Timestamp) -> "ServiceClock":
        """The clock once a message with readings of these ascending times has arrived."""
        if not times or not self.may_play_back:
            return self
        if is_recent(times[-1].timestamp(), wall.timestamp()):
            return ServiceClock(may_play_back=False)
        playback = self.playback
        if playback is None:
            if times[-1] - times[0] > LONGEST_MESSAGE:
                return self
            playback = Playback(start=times[0], position=times[0], reached_at=wall)
        for time in times:
            playback = playback.after(time, wall)
        return replace(self, playback=playback)
