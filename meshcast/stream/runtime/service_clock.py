"""What time it is for the service: now, or wherever a played-back recording has got to."""

from dataclasses import dataclass, replace

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS

RECORDING_AGE = 7 * DAY  # readings older than this are not just late
TRUSTED_JUMP = 3 * HOUR
LONGEST_MESSAGE = DAY  # a batch that spans more is a backfill
LONGEST_CATCH_UP = 2 * DAY  # a longer gap is skipped, not ticked through


def has_recent_readings(workspace: WorkspaceDir) -> bool:
    extents = filter(None, (workspace.history.extent(kind) for kind in (POPULATION, POS)))
    return any(extent.last > pd.Timestamp.now("UTC") - RECORDING_AGE for extent in extents)


@dataclass(frozen=True)
class Playback:
    start: pd.Timestamp
    position: pd.Timestamp
    reached_at: pd.Timestamp  # on the wall clock
    far_ahead: pd.Timestamp | None = None  # a reading that no other has borne out yet


@dataclass(frozen=True)
class ServiceClock:
    """The wall clock, which no reading can move, unless the feeds are a recording.

    They are taken for one when a workspace with no recent data receives old readings. The clock
    then follows the readings, and runs on at normal speed when they stop. One recent reading puts
    it back on the wall clock.
    """

    may_play_back: bool
    playback: Playback | None = None

    @property
    def is_settled(self) -> bool:
        """Whether it is known yet if the feeds are live or a recording."""
        return self.playback is not None or not self.may_play_back

    def now(self, wall: pd.Timestamp) -> pd.Timestamp:
        if self.playback is None:
            return wall
        return self.playback.position + (wall - self.playback.reached_at)

    def after(self, times: list[pd.Timestamp], wall: pd.Timestamp) -> "ServiceClock":
        """The clock once readings of these ascending times have arrived."""
        if not times or not self.may_play_back:
            return self
        if times[-1] > wall - RECORDING_AGE:
            return ServiceClock(may_play_back=False)
        playback = self.playback
        if playback is None:
            if times[-1] - times[0] > LONGEST_MESSAGE:
                return self
            playback = Playback(times[0], times[0], wall)
        for time in times:
            now, doubted = playback.position + (wall - playback.reached_at), playback.far_ahead
            borne_out = doubted is not None and doubted < time <= doubted + TRUSTED_JUMP
            if time > now + TRUSTED_JUMP and not borne_out:
                playback = replace(playback, far_ahead=time)
            elif time > playback.position:
                playback = Playback(playback.start, time, wall)
        return replace(self, playback=playback)
