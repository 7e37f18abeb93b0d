"""The rules that tell live feeds from playback, for the embedded and the Kafka service alike.

Playback is old readings sent as if they were new. The service's clock then follows the readings.

1. Only population and POS count as evidence (`CLOCK_FEEDS`).
2. Playback can start only while the workspace has no recent readings, and one recent reading ends
   it for good (`is_recent`).
3. A message that spans a long time is a backfill, and starts no playback (`LONGEST_MESSAGE`).
4. The clock follows a large jump only once a later reading confirms it (`confirms`).
5. A long gap is skipped rather than ticked through (`LONGEST_CATCH_UP`).

Each service keeps its own position, because readings reach them differently: one message at a time
in `embedded/clock.py`, and in any order from many partitions in `kafka/worker/watermarks.py`.
"""

import time

from meshcast.clock import DAY, HOUR
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS

CLOCK_FEEDS = ("population", "pos")  # not weather, whose rows may be forecasts of the future
PLAYBACK_AGE = 7 * DAY  # older readings are played back; newer ones are only late
TRUSTED_JUMP = 3 * HOUR  # the furthest that one reading alone may move the clock
LONGEST_MESSAGE = DAY
LONGEST_CATCH_UP = 2 * DAY


def is_recent(reading_seconds: float, wall_seconds: float) -> bool:
    """Whether a reading is new enough to prove the feeds live. Both are seconds since 1970."""
    return reading_seconds > wall_seconds - PLAYBACK_AGE.total_seconds()


def confirms(later_by_seconds: float) -> bool:
    """Whether a reading this long after a far-off one shows that its time was no mistake."""
    return 0 < later_by_seconds <= TRUSTED_JUMP.total_seconds()


def has_recent_readings(workspace: WorkspaceDir) -> bool:
    extents = filter(None, (workspace.history.extent(KINDS[feed]) for feed in CLOCK_FEEDS))
    return any(is_recent(extent.last.timestamp(), time.time()) for extent in extents)
