"""Canonical rows as messages on the input topics, for HTTP posts and for `replay --kafka`."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.clock import HOUR
from meshcast.features.core.arrival import arrival_minutes
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.cleaning.validation import LONGEST_WEATHER_FORECAST
from meshcast.feeds.export.writers import iso_times
from meshcast.progress import Progress, quietly
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord
from meshcast.stream.kafka.client.records import ReplayWatermark
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.versions import MARKER, VOID
from meshcast.workspace.schema import KINDS, POPULATION, POS

# These keep a message under the megabyte that topics allow by default.
_CELLS_PER_MESSAGE = 25_000
_OBJECTS_PER_MESSAGE = 3000
_RECORDS_PER_SEND = 100  # at full speed; waiting for the broker after every tick would be slow

FeedRows = tuple[str, pd.DataFrame]  # a feed's name, and some of its rows


def encode_messages(feed: str, rows: pd.DataFrame, timezone: str) -> Iterator[bytes]:
    """JSON messages that decode to the given canonical rows, which must be sorted by time."""
    if feed == "population":
        yield from _grid_messages(rows, timezone)
    elif feed == "pos":
        # Send receipts and totals in separate messages: the decoder infers a site's grain from
        # all its rows in a message.
        # A marker stands for a version that has lost to another in these rows.
        rows = rows[rows["void"] != MARKER]
        is_version = rows["updated"].notna()
        if is_version.any():  # the lines of a version may have several times
            versions = rows[is_version].sort_values(["site", "receipt"], kind="stable")
            yield from _list_messages(_as_objects(versions, timezone, whole_days=False))
        for grain, rows_of_grain in rows[~is_version].groupby("grain"):
            objects = _as_objects(rows_of_grain, timezone, whole_days=grain == "day")
            yield from _list_messages(objects)
    else:
        yield from _list_messages(_as_objects(rows, timezone, whole_days=False))


def encode_complete_until(times: Mapping[str, pd.Timestamp]) -> Iterator[bytes]:
    """POS messages that say up to when each site is complete. Send them after its rows."""
    return _list_messages(
        [{"site": site, "complete_until": time.isoformat()} for site, time in times.items()]
    )


def publish_history(
    workspace: WorkspaceDir,
    cluster: Cluster,
    start: pd.Timestamp,
    end: pd.Timestamp | None,
    *,
    speed: float | None = None,
    cut: Collection[str] = (),
    progress: Progress = quietly,
) -> int:
    """Send each stored reading at the tick at which it arrived. Returns how many were sent.

    `speed` is a multiple of real time; without it nothing waits. The feeds in `cut` are not sent.
    """
    ticks = steps_between(workspace, start, end)
    step_minutes = workspace.settings.population_step_minutes
    cluster.prepare()
    partitions = range(cluster.partitions(topics.REGIONS))
    sent = 0
    began = time.monotonic()
    rows_by_tick: dict[int, list[FeedRows]] = {}
    pending: list[OutgoingRecord] = []
    minutes_per_read = 60 * workspace.history.hours_at_once(POPULATION, 24)
    feeds = [feed for feed in FEEDS if feed not in cut]
    last_words = _last_words(workspace, ticks[0]) if "pos" in feeds else {}
    pos_delay = workspace.settings.delays.pos_minutes
    with closing(cluster.producer()) as producer:
        for number, tick in enumerate(progress(ticks, "Publishing")):
            if number % (minutes_per_read // step_minutes) == 0:
                rows_by_tick = _rows_by_arrival(workspace, feeds, tick, minutes_per_read)
            if speed:
                due_at = began + number * step_minutes * 60 / speed
                time.sleep(max(0.0, due_at - time.monotonic()))
            for feed, rows in rows_by_tick.get(tick, []):
                bodies = encode_messages(feed, rows, workspace.settings.timezone)
                pending += [OutgoingRecord(topics.INPUTS[feed], body) for body in bodies]
                sent += len(rows)
            # Stored history is complete, so workers must not take a quiet hour for an outage.
            known = workspace.clock.timestamp(tick - pos_delay)
            stated = {site: min(known, last) for site, last in last_words.items()}
            bodies = encode_complete_until(stated)
            pending += [OutgoingRecord(topics.INPUTS["pos"], body) for body in bodies]
            last_words = {site: last for site, last in last_words.items() if last > known}
            if speed or len(pending) >= _RECORDS_PER_SEND or tick == ticks[-1]:
                cluster.send(producer, pending)
                pending = []
                # Only now, because it tells the workers that the tick's readings are all sent.
                watermark = records.encode(ReplayWatermark(tick, time.time()))
                copies = [OutgoingRecord(topics.REGIONS, watermark, None, n) for n in partitions]
                cluster.send(producer, copies)
    return sent


def _grid_messages(rows: pd.DataFrame, timezone: str) -> Iterator[bytes]:
    """Population as parallel arrays beside a shared time."""
    for instant, step in rows.groupby("time", sort=False):
        local_time = pd.Timestamp(instant).tz_convert(timezone).isoformat()  # type: ignore[arg-type]
        for start in range(0, len(step), _CELLS_PER_MESSAGE):
            chunk = step.iloc[start : start + _CELLS_PER_MESSAGE]
            arrays = {name: chunk[name].tolist() for name in ("cell", "population")}
            yield msgspec.json.encode({"time": local_time, **arrays})


def _as_objects(rows: pd.DataFrame, timezone: str, *, whole_days: bool) -> list[dict[Any, Any]]:
    """One object for each row, without its empty fields."""
    table = rows.drop(columns="grain", errors="ignore").dropna(axis=1, how="all")
    for name in table.select_dtypes("datetimetz").columns:
        table[name] = iso_times(table[name].dt.tz_convert(timezone)).where(table[name].notna())
    if "updated" in table:  # to the microsecond, since it orders a receipt's versions
        table["updated"] = rows["updated"].map(pd.Timestamp.isoformat)
    if "void" in table:
        table["void"] = table["void"].map({VOID: True})
    if whole_days:
        table = table.assign(date=table["time"].str[:10]).drop(columns="time")
    return [
        {name: value for name, value in row.items() if value == value}  # NaN differs from itself
        for row in table.to_dict("records")
    ]


def _list_messages(objects: list[dict[Any, Any]]) -> Iterator[bytes]:
    """A receipt is never split, since its later lines would then replace the earlier ones."""
    start = 0
    while start < len(objects):
        stop = start + _OBJECTS_PER_MESSAGE
        while stop < len(objects) and _belong_together(objects[stop - 1], objects[stop]):
            stop += 1
        yield msgspec.json.encode(objects[start:stop])
        start = stop


def _belong_together(first: dict[Any, Any], second: dict[Any, Any]) -> bool:
    shared = ("site", "receipt" if "updated" in first else "time")
    return "site" in first and all(first.get(name) == second.get(name) for name in shared)


def _last_words(workspace: WorkspaceDir, first_tick: int) -> dict[str, pd.Timestamp]:
    """Up to when POS is complete, for the sites that have said so or have receipts from then on."""
    history = workspace.history
    found = history.complete_until()
    if extent := history.extent(POS):
        length = history.hours_at_once(POS, 31 * 24) * HOUR
        delay = workspace.settings.delays.pos_minutes
        first = workspace.clock.timestamp(first_tick - delay).tz_convert("UTC")
        for start in pd.date_range(first, extent.last, freq=length):
            rows = history.read(POS, start, start + length)
            receipts = rows[rows["grain"] == "receipt"].drop_duplicates("site", keep="last")
            for site, last in zip(receipts["site"], receipts["time"], strict=True):
                found[site] = max(last, found.get(site, last))
    return found


def _rows_by_arrival(
    workspace: WorkspaceDir, feeds: list[str], first_tick: int, minutes: int
) -> dict[int, list[FeedRows]]:
    """The stored rows that arrive within `minutes` of `first_tick`, by their arrival tick."""
    settings = workspace.settings
    step = settings.population_step_minutes
    rows_by_tick = defaultdict(list)
    for feed in feeds:
        # Read with a margin: an hour's total arrives after its time, and a forecast before it.
        delay = getattr(settings.delays, f"{feed}_minutes")
        first = workspace.clock.timestamp(first_tick - step - delay)
        last = first + pd.Timedelta(minutes=minutes)
        ahead = LONGEST_WEATHER_FORECAST if feed == "weather" else HOUR
        rows = workspace.history.read(KINDS[feed], first - 2 * HOUR, last + ahead)
        if feed == "pos":
            rows = rows[rows["grain"] != "day"]
        ticks = ceil_div(arrival_minutes(feed, rows, workspace.clock, settings.delays), step) * step
        chosen = np.flatnonzero((ticks >= first_tick) & (ticks < first_tick + minutes))
        rows = rows.take(chosen)
        ticks = ticks[chosen]
        for tick in np.unique(ticks).tolist():
            rows_by_tick[tick].append((feed, rows[ticks == tick]))
    return rows_by_tick
