"""Which history file a row belongs in.

A file holds a UTC day or month. One that grows too large is cut between hours, so that the cost of
a write or a read does not grow through the day. A span is named for its start, as in `2025-04` or
`2025-04-09T13`, and reaches to the start of the next.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.workspace.schema import Kind

MOST_ROWS = 2_000_000  # in a file, unless a single hour has more
HOUR_MICROS = 3_600_000_000
TIMELESS = "all"  # the one span of a kind that has no time


def micros(time: pd.Timestamp) -> int:
    """Microseconds since 1970."""
    return int(time.tz_convert(None).to_datetime64().astype("datetime64[us]").astype(np.int64))


def timestamp(microseconds: int) -> pd.Timestamp:
    return pd.Timestamp(microseconds, unit="us", tz="UTC")


def micros_of(kind: Kind, rows: pd.DataFrame) -> Ints:
    """Each row's time in microseconds since 1970; zeros for a kind that has no time."""
    if kind.period is None:
        return np.zeros(len(rows), np.int64)
    return rows["time"].to_numpy("datetime64[us]").view(np.int64)


def by_span(
    kind: Kind, ordered: pd.DataFrame, stored: Collection[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split rows that are sorted by time among the `stored` spans and new days or months."""
    if ordered.empty:
        return
    if kind.period is None:
        yield TIMELESS, ordered
        return
    times = micros_of(kind, ordered).view("datetime64[us]")
    first, last = times[[0, -1]].astype(f"datetime64[{kind.period}]")
    spans = sorted({*map(str, np.arange(first, last + 1)), *stored})
    starts = np.searchsorted(times, np.array(spans, "datetime64[us]")).tolist()
    for span, start, stop in zip(spans, starts, [*starts[1:], len(times)], strict=True):
        if stop > start:
            yield span, ordered.iloc[start:stop]


def cut(kind: Kind, span: str, ordered: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split a span that has over `MOST_ROWS` between hours. The first piece keeps the name."""
    times = micros_of(kind, ordered)
    start = 0
    while len(times) - start > MOST_ROWS:
        hour = max(times[start + MOST_ROWS] // HOUR_MICROS, times[start] // HOUR_MICROS + 1)
        if (stop := int(np.searchsorted(times, hour * HOUR_MICROS))) == len(times):
            break
        yield span, ordered.iloc[start:stop]
        span = str(np.datetime64(int(hour), "h"))
        start = stop
    yield span, ordered.iloc[start:]
