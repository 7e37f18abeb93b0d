"""`replay --kafka`: sends stored readings to the input topics, each at the tick when it arrived."""

import time
from collections import defaultdict
from collections.abc import Collection
from contextlib import closing

import numpy as np
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.clock import HOUR
from meshcast.features.core.arrival import arrival_minutes
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.cleaning.validation import LONGEST_WEATHER_FORECAST
from meshcast.progress import Progress, quietly
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.inputs import InputEncoder
from meshcast.stream.kafka.client.records import ReplayWatermark
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, POPULATION, POS

_RECORDS_PER_SEND = 100  # at full speed; waiting for the broker after every tick would be slow

FeedRows = tuple[str, pd.DataFrame]  # a feed's name, and some of its rows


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
    encoder = InputEncoder(workspace.settings.timezone, cluster)
    with closing(cluster.producer()) as producer:
        for number, tick in enumerate(progress(ticks, "Publishing")):
            if number % (minutes_per_read // step_minutes) == 0:
                rows_by_tick = _rows_by_arrival(workspace, feeds, tick, minutes_per_read)
            if speed:
                due_at = began + number * step_minutes * 60 / speed
                time.sleep(max(0.0, due_at - time.monotonic()))
            for feed, rows in rows_by_tick.get(tick, []):
                pending += encoder.records({feed: rows}, {})
                sent += len(rows)
            # Stored history is complete, so workers must not take a quiet hour for an outage.
            known = workspace.clock.timestamp(tick - pos_delay)
            stated = {site: min(known, last) for site, last in last_words.items()}
            pending += encoder.records({}, stated)
            last_words = {site: last for site, last in last_words.items() if last > known}
            if speed or len(pending) >= _RECORDS_PER_SEND or tick == ticks[-1]:
                cluster.send(producer, pending)
                pending = []
                # Only now, because it tells the workers that the tick's readings are all sent.
                watermark = records.encode(ReplayWatermark(tick, time.time()))
                copies = [OutgoingRecord(topics.REGIONS, watermark, None, n) for n in partitions]
                cluster.send(producer, copies)
    return sent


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
