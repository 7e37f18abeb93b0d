"""Canonical rows as messages on the input topics, for HTTP posts and for `replay --kafka`."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from meshcast.clock import HOUR
from meshcast.features.core.arrival import arrivals
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.cleaning.validation import LONGEST_WEATHER_FORECAST
from meshcast.feeds.export.writers import iso_times
from meshcast.progress import Progress, quietly
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord
from meshcast.stream.kafka.client.records import ReplayWatermark
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, POPULATION

_GRID_CELLS = 25_000  # keeps a message under the megabyte that topics allow by default
_OBJECTS = 3000


def messages(feed: str, rows: pd.DataFrame, timezone: str) -> Iterator[bytes]:
    """`rows` are sorted by time."""
    if feed == "population":
        for instant, step in rows.groupby("time", sort=False):
            for start in range(0, len(step), _GRID_CELLS):
                some = step.iloc[start : start + _GRID_CELLS]
                grid = {name: some[name].tolist() for name in ("cell", "population")}
                stamp = pd.Timestamp(instant).tz_convert(timezone).isoformat()  # type: ignore[arg-type]
                yield msgspec.json.encode({"time": stamp, **grid})
        return
    # A reader tells receipts from totals by the company that they keep, so they travel apart.
    for grain, some in rows.groupby("grain") if feed == "pos" else [("", rows)]:
        table = some.drop(columns="grain", errors="ignore").dropna(axis=1, how="all")
        for name in {"time", "issued"} & set(table):
            table[name] = iso_times(table[name].dt.tz_convert(timezone)).where(table[name].notna())
        if grain == "day":
            table = table.assign(date=table["time"].str[:10]).drop(columns="time")
        objects = [{k: v for k, v in row.items() if v == v} for row in table.to_dict("records")]
        start = 0
        while start < len(objects):
            stop = start + _OBJECTS
            while stop < len(objects) and _same_sale(objects[stop - 1], objects[stop]):
                stop += 1
            yield msgspec.json.encode(objects[start:stop])
            start = stop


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
    """Send each stored reading at the step at which it arrived. Returns how many there were."""
    ticks, step = steps_between(workspace, start, end), workspace.settings.population_step_minutes
    cluster.prepare()
    partitions = range(cluster.partitions(topics.REGIONS))
    sent, began = 0, time.monotonic()
    due: dict[int, list[tuple[str, pd.DataFrame]]] = {}
    pending: list[OutgoingRecord] = []
    minutes = 60 * workspace.history.hours_at_once(POPULATION, 24)
    feeds = [feed for feed in FEEDS if feed not in cut]
    with closing(cluster.producer()) as producer:
        for number, tick in enumerate(progress(ticks, "Publishing")):
            if number % (minutes // step) == 0:
                due = _arriving(workspace, feeds, tick, minutes)
            if speed:
                time.sleep(max(0.0, began + number * step * 60 / speed - time.monotonic()))
            for feed, rows in due.get(tick, []):
                bodies = messages(feed, rows, workspace.settings.timezone)
                pending += [OutgoingRecord(topics.INPUTS[feed], body) for body in bodies]
                sent += len(rows)
            if speed or len(pending) >= 100 or tick == ticks[-1]:
                cluster.send(producer, pending)
                vouch, pending = records.encode(ReplayWatermark(tick, time.time())), []
                cluster.send(
                    producer, [OutgoingRecord(topics.REGIONS, vouch, None, n) for n in partitions]
                )
    return sent


def _arriving(
    workspace: WorkspaceDir, feeds: list[str], tick: int, minutes: int
) -> dict[int, list[tuple[str, pd.DataFrame]]]:
    settings, due = workspace.settings, defaultdict(list)
    step = settings.population_step_minutes
    for feed in feeds:
        first = workspace.clock.timestamp(tick - step - getattr(settings.delays, f"{feed}_minutes"))
        ahead = LONGEST_WEATHER_FORECAST if feed == "weather" else HOUR
        last = first + pd.Timedelta(minutes=minutes)
        rows = workspace.history.read(KINDS[feed], first - 2 * HOUR, last + ahead)
        rows = rows[rows["grain"] != "day"] if feed == "pos" else rows
        ticks = -(-arrivals(feed, rows, workspace.clock, settings.delays) // step) * step
        chosen = np.flatnonzero((ticks >= tick) & (ticks < tick + minutes))
        rows, ticks = rows.take(chosen), ticks[chosen]
        for at in np.unique(ticks).tolist():
            due[at].append((feed, rows[ticks == at]))
    return due


def _same_sale(first: dict[Any, Any], second: dict[Any, Any]) -> bool:
    return "site" in first and all(first.get(name) == second.get(name) for name in ("time", "site"))
