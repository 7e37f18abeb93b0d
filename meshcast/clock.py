"""Time as integers, and the step between UTC and a workspace's wall clock.

Arrays are indexed by minutes or hours since the epoch. The count is shifted so that whole hours
fall on the local clock's whole hours, which matters in zones such as UTC+5:30.
"""

from functools import cache

import numpy as np
import pandas as pd

from meshcast.arrays import Ints, ceil_div

EARLIEST = pd.Timestamp("1980-01-01", tz="UTC")
LATEST = pd.Timestamp("2100-01-01", tz="UTC")
NO_SUCH_HOUR = -1
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
_MICROS_PER_MINUTE = 60_000_000
# 2026-01-01. A fixed date, so that integer times never depend on when they are computed.
_PHASE_DAY = 20454


class Clock:
    """Converts between timestamps, integer times and wall-clock hours in one time zone."""

    def __init__(self, timezone: str) -> None:
        self.timezone = timezone
        self._phase_minutes, self._changes, self._offsets = _offset_table(timezone)

    def minutes(self, times: pd.Series | pd.DatetimeIndex, *, round_up: bool = False) -> Ints:
        """Whole minutes. Rounding up gives the first minute at which an instant has passed."""
        micros = pd.DatetimeIndex(times).tz_convert(None).as_unit("us").to_numpy().view(np.int64)
        whole = ceil_div(micros, _MICROS_PER_MINUTE) if round_up else micros // _MICROS_PER_MINUTE
        return whole + self._phase_minutes

    def minute(self, time: pd.Timestamp, *, round_up: bool = False) -> int:
        return int(self.minutes(pd.DatetimeIndex([time]), round_up=round_up)[0])

    def timestamps(self, minutes: Ints) -> pd.DatetimeIndex:
        """The inverse of `minutes`, in this clock's time zone."""
        micros = (np.asarray(minutes, np.int64) - self._phase_minutes) * _MICROS_PER_MINUTE
        return pd.DatetimeIndex(micros.view("datetime64[us]"), tz="UTC").tz_convert(self.timezone)

    def timestamp(self, minute: int) -> pd.Timestamp:
        return self.timestamps(np.array([minute]))[0]

    def wall(self, hours: Ints) -> Ints:
        """Wall-clock hours: `// 24` is the local date in days since 1970, `% 24` the hour."""
        local_hours: Ints = hours + self._offset(hours)
        return local_hours

    def days_before(self, hours: Ints, days: Ints) -> Ints:
        """The same wall-clock hour on earlier days, shaped (days, hours).

        An hour that daylight saving repeated is its first pass; a skipped one is `NO_SUCH_HOUR`.
        """
        return self.from_wall(self.wall(hours)[None, :] - 24 * days[:, None])

    def from_wall(self, local_hours: Ints) -> Ints:
        """The inverse of `wall`, with clock changes treated as in `days_before`."""
        # Try the offsets in force a day and a half before and after; they differ at a change.
        first = local_hours - self._offset(local_hours - 36)
        second = local_hours - self._offset(local_hours + 36)
        later = np.where(self.wall(second) == local_hours, second, NO_SUCH_HOUR)
        return np.where(self.wall(first) == local_hours, first, later)

    def _offset(self, hours: Ints) -> Ints:
        return self._offsets[np.searchsorted(self._changes, hours, side="right")]


@cache
def _offset_table(timezone: str) -> tuple[int, Ints, Ints]:
    """The zone's minutes past the UTC hour, the hours at which its offset changes, the offsets."""

    def offset_minutes(minutes: Ints) -> Ints:
        utc = pd.DatetimeIndex((minutes * 60).astype("datetime64[s]"))
        local = utc.tz_localize("UTC").tz_convert(timezone).tz_localize(None)
        return ((local - utc) // pd.Timedelta(minutes=1)).to_numpy(np.int64)

    phase = int(offset_minutes(np.array([_PHASE_DAY * 1440]))[0] % 60)
    # Find the days on which the offset changes, and then the hour within each.
    days = np.arange(0, (LATEST.year - 1969) * 366) * 24
    daily = offset_minutes(days * 60 - phase) // 60
    changed = np.flatnonzero(np.diff(daily))
    hours = days[changed, None] + np.arange(25)
    hourly = offset_minutes(hours.ravel() * 60 - phase).reshape(hours.shape) // 60
    changes = days[changed] + (hourly != hourly[:, :1]).argmax(axis=1)
    return phase, changes, np.concatenate([daily[:1], daily[changed + 1]])
