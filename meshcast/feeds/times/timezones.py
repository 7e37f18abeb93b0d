"""Converts local times to UTC, including the hours that daylight saving repeats and skips.

When the clocks go back, one local hour happens twice: its first pass and its second pass. The order
of the rows shows which one a row is in. A time in a skipped hour is moved one hour forward.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.clock import EARLIEST, HOUR, LATEST
from meshcast.errors import MeshcastError
from meshcast.feeds.source import MESSAGE_NAME, ReadOptions, Source
from meshcast.feeds.times.local_times import NOT_A_TIME, Datetimes, LocalTimes, parse_local_times
from meshcast.workspace.schema import TIME

# Receipts are seldom written further out of order, so a longer step back is a change of the clocks.
_MAX_OUT_OF_ORDER = pd.Timedelta(minutes=20)
_FIRST_DAY = EARLIEST.to_datetime64().astype("datetime64[D]")
_END_DAY = LATEST.to_datetime64().astype("datetime64[D]")  # exclusive

# Takes every row's local time and the positions of the rows in a repeated hour. Returns a flag for
# each of those positions: whether the row is in the second pass.
SecondPass = Callable[[Datetimes, Ints], Bools]


@dataclass(frozen=True)
class Times:
    """The time of each row of a source. A mask is None if it applies to no row."""

    utc: pd.Series
    daily: Bools | None = None  # rows that stand for a whole day
    skipped: Bools | None = None  # rows whose local time is in an hour that daylight saving skipped
    assumed_zone: str | None = None  # set if neither the file nor the user stated the zone


def to_utc(
    source: Source,
    header: str,
    local_times: LocalTimes,
    timezone: str,
    second_pass: SecondPass | None = None,
) -> Times:
    """Convert to UTC. Times without an offset are in `timezone`.

    Without `second_pass`, every time in a repeated hour is in its first pass.
    """
    codes = local_times.codes
    outside = (local_times.days < _FIRST_DAY) | (local_times.days >= _END_DAY)
    if outside.any():
        cause = f"is outside {EARLIEST.year} to {LATEST.year - 1}"
        raise source.error_at(outside[codes], header, cause)

    # The earliest and latest UTC time of each distinct value differ only in a repeated hour.
    datetimes = local_times.datetimes
    earliest = datetimes - np.nan_to_num(local_times.offsets).astype("timedelta64[m]")
    latest = earliest.copy()
    skipped = None
    naive = np.isnan(local_times.offsets) & local_times.has_date
    if naive.any():
        earliest[naive], latest[naive], nonexistent = _localise(datetimes[naive], timezone)
        if nonexistent.any():
            skipped = np.isin(codes, np.flatnonzero(naive)[nonexistent])

    utc = earliest[codes]
    if second_pass and (repeated := latest > earliest).any():
        rows = np.flatnonzero(repeated[codes])
        rows = rows[second_pass(datetimes[codes], rows)]
        utc[rows] = latest[codes[rows]]
    index = pd.DatetimeIndex(utc.view(np.int64), dtype=TIME, copy=False)
    return Times(pd.Series(index.array, source.table.index, copy=False), skipped=skipped)


def _localise(datetimes: Datetimes, timezone: str) -> tuple[Datetimes, Datetimes, Bools]:
    """Each local time's earliest and latest UTC time, and whether daylight saving skipped it."""
    index = pd.DatetimeIndex(datetimes)
    is_summer = np.ones(len(index), bool)
    as_summer = index.tz_localize(timezone, ambiguous=is_summer, nonexistent=HOUR)
    as_winter = index.tz_localize(timezone, ambiguous=~is_summer, nonexistent=HOUR)
    summer_utc = as_summer.to_numpy("datetime64[us]")
    winter_utc = as_winter.to_numpy("datetime64[us]")
    nonexistent = as_summer.tz_localize(None) > index
    return np.minimum(summer_utc, winter_utc), np.maximum(summer_utc, winter_utc), nonexistent


def in_second_pass(datetimes: Datetimes, rows: Ints, series: Ints, *, unique_times: bool) -> Bools:
    """Which of the rows in a repeated hour are in its second pass.

    `datetimes` has every row's local time, `rows` the positions of those in a repeated hour, and
    `series` a group number for each of `rows`, such as its site or cell. With `unique_times`, a row
    is in the second pass if its series has had its time before. Otherwise a series enters the
    second pass when its times step back.
    """
    valid = datetimes[~np.isnat(datetimes)]
    is_newest_first = valid[0] > valid[-1]
    oldest_first = slice(None, None, -1 if is_newest_first else 1)
    times = pd.Series(datetimes[rows[oldest_first]])
    groups = [pd.Series(series[oldest_first]), times.dt.normalize()]
    if unique_times:
        is_second = times.groupby([*groups, times]).cumcount() > 0
    else:
        stepped_back = times < times.groupby(groups).shift() - _MAX_OUT_OF_ORDER
        is_second = stepped_back.groupby(groups).cummax()
    return is_second.to_numpy(bool)[oldest_first]


def parse_times(source: Source, header: str, timezone: str, options: ReadOptions) -> Times:
    """Parse one column into UTC. A time in a repeated hour is in its first pass."""
    return to_utc(source, header, parse_local_times(source, header, options), timezone)


def parse_time(value: object, timezone: str, name: str) -> pd.Timestamp:
    """Parse the argument called `name`, in `timezone` unless it has an offset."""
    column = pd.Series([value.isoformat() if isinstance(value, date) else str(value)], dtype="str")
    source = Source(MESSAGE_NAME, pd.DataFrame({name: column}), lambda _: "", is_message=True)
    try:
        parsed = parse_times(source, name, timezone, ReadOptions()).utc
        if parsed.notna().all():
            return pd.DatetimeIndex(parsed).tz_convert(timezone)[0]
    except MeshcastError:
        pass
    raise MeshcastError(f'{name}: "{value}" {NOT_A_TIME}.')
