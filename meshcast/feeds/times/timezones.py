"""From wall-clock times to instants, through the hours that daylight saving repeats and skips."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.clock import EARLIEST, HOUR, LATEST
from meshcast.errors import MeshcastError
from meshcast.feeds.source import MESSAGE, ReadOptions, Source
from meshcast.feeds.times.local_times import NOT_A_TIME, LocalTimes, Stamps, parse_local_times
from meshcast.workspace.schema import TIME

_OUT_OF_ORDER = pd.Timedelta(minutes=20)  # receipts are seldom written further out of order
_FIRST, _LAST = (limit.to_datetime64().astype("datetime64[D]") for limit in (EARLIEST, LATEST))
SecondPass = Callable[[Stamps, Ints], Bools]  # from all rows' times and those in a repeated hour


@dataclass(frozen=True)
class Times:
    utc: pd.Series
    daily: Bools | None = None  # rows that stand for a whole day
    skipped: Bools | None = None  # stamped in an hour that daylight saving left out


def instants(
    source: Source,
    header: str,
    walls: LocalTimes,
    timezone: str,
    second_pass: SecondPass | None = None,
) -> Times:
    """Times without an offset are read on the given clock."""
    if (outside := (walls.days < _FIRST) | (walls.days >= _LAST)).any():
        cause = f"is outside {EARLIEST.year} to {LATEST.year - 1}"
        raise source.error_at(outside[walls.codes], header, cause)
    stamps, local, skipped = walls.stamps, np.isnan(walls.offsets) & walls.dated, None
    first = stamps - np.nan_to_num(walls.offsets).astype("timedelta64[m]")
    second = first.copy()
    if local.any():
        index = pd.DatetimeIndex(stamps[local])
        passes = [
            index.tz_localize(timezone, np.full(len(index), dst), HOUR) for dst in (True, False)
        ]
        early, late = (times.to_numpy("datetime64[us]") for times in passes)
        first[local], second[local] = np.minimum(early, late), np.maximum(early, late)
        if (moved := passes[0].tz_localize(None) > index).any():
            skipped = np.isin(walls.codes, np.flatnonzero(local)[moved])
    utc = first[walls.codes]
    if second_pass and (twice := second > first).any():
        rows = np.flatnonzero(twice[walls.codes])
        rows = rows[second_pass(stamps[walls.codes], rows)]
        utc[rows] = second[walls.codes[rows]]
    index = pd.DatetimeIndex(utc.view(np.int64), dtype=TIME, copy=False)
    return Times(pd.Series(index.array, source.table.index, copy=False), skipped=skipped)


def in_second_pass(stamps: Stamps, rows: Ints, series: Ints, *, strict: bool) -> Bools:
    """Which of the `rows` in a repeated hour are in its second pass.

    Each of their `series` (a site, a cell) is there once its times turn back; or, if `strict`,
    once one of them comes again.
    """
    known = stamps[~np.isnat(stamps)]
    forward = slice(None, None, -1 if known[0] > known[-1] else 1)
    times = pd.Series(stamps[rows[forward]])
    groups = [pd.Series(series[forward]), times.dt.normalize()]
    if strict:
        again = times.groupby([*groups, times]).cumcount() > 0
    else:
        turned_back = times < times.groupby(groups).shift() - _OUT_OF_ORDER
        again = turned_back.groupby(groups).cummax()
    return again.to_numpy(bool)[forward]


def parse_times(
    source: Source,
    header: str,
    timezone: str,
    options: ReadOptions,
    series: Ints | None = None,
    *,
    strict: bool = True,
) -> Times:
    """One column. Without `series`, a repeated hour is always in its first pass."""

    def second_pass(stamps: Stamps, rows: Ints) -> Bools:
        return in_second_pass(stamps, rows, rows if series is None else series[rows], strict=strict)

    return instants(
        source, header, parse_local_times(source, header, options), timezone, second_pass
    )


def parse_time(value: object, timezone: str, name: str) -> pd.Timestamp:
    """One time given as an argument, on the given clock."""
    column = pd.Series([value.isoformat() if isinstance(value, date) else str(value)], dtype="str")
    source = Source(MESSAGE, pd.DataFrame({name: column}), lambda _: "")
    try:
        parsed = parse_times(source, name, timezone, ReadOptions()).utc
        if parsed.notna().all():
            return pd.DatetimeIndex(parsed).tz_convert(timezone)[0]
    except MeshcastError:
        pass
    raise MeshcastError(f'{name}: "{value}" {NOT_A_TIME}.')
