"""Trains on the simulated city's past, then streams its present on a fast clock."""

import json
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.demo.city import STEP_MINUTES, TIMEZONE, City, Day
from meshcast.feeds.intake import Intake
from meshcast.feeds.source import ReadOptions
from meshcast.feeds.table import from_frame
from meshcast.models.catalogue import put_in_use
from meshcast.models.live import Live
from meshcast.models.training import train
from meshcast.progress import Progress
from meshcast.stream.embedded import Service
from meshcast.workspace.schema import KINDS, SITES
from meshcast.workspace.settings import new_settings
from meshcast.workspace.store import Store

START = pd.Timestamp("2025-06-20 15:00", tz=TIMEZONE)  # a Friday, three hours before a match
HISTORY_DAYS = 35
STREAMED_DAYS = 365
_FEEDS = ("population", "pos", "weather")
_STEP = pd.Timedelta(minutes=STEP_MINUTES)


def prepare(folder: Path, progress: Progress) -> tuple[Service, City]:
    """A trained workspace, and a service whose clock stands at the start."""
    city = City()
    store = Store.create(folder, new_settings(TIMEZONE, "JP", STEP_MINUTES))
    days = [_day(city, START - back * DAY) for back in range(HISTORY_DAYS, -1, -1)]
    tables = {SITES.name: city.sites}
    for feed in _FEEDS:
        rows = pd.concat([getattr(day, feed) for day in days], ignore_index=True)
        tables[feed] = rows[_arrival(feed, rows) < START]
    for name, rows in tables.items():
        Intake(store).import_sources(KINDS[name], [from_frame(rows, name)], ReadOptions(), progress)
    put_in_use(store, train(store, Live, START, progress=progress))
    service = Service(store)
    _send(service, days[-1], START)
    return service, city


def stream(
    service: Service, city: City, speed: float, stopping: threading.Event
) -> Iterator[pd.Timestamp]:
    """Post each step's readings as a sender would, and yield its time once it is published."""
    for issued in pd.date_range(START, START + STREAMED_DAYS * DAY, freq=_STEP):
        began = time.monotonic()
        if issued > START:
            _send(service, _day(city, issued - _STEP), issued)
        while (published := service.store.served.last_tick) is None or published < issued:
            if stopping.wait(0.05):
                return
        yield issued
        if stopping.wait(began + _STEP.total_seconds() / speed - time.monotonic()):
            return


def _day(city: City, during: pd.Timestamp) -> Day:
    return city.day(during.date(), match_at="Suidobashi" if during.date() == START.date() else None)


def _arrival(feed: str, rows: pd.DataFrame) -> pd.Series:
    return rows["time"] + HOUR if feed == "pos" else rows["time"]


def _send(service: Service, day: Day, now: pd.Timestamp) -> None:
    for feed in _FEEDS:
        rows = getattr(day, feed)
        if len(rows := rows[_arrival(feed, rows) == now]):
            message = rows.to_dict("list") | {"time": rows["time"].iloc[0].isoformat()}
            service.reception.post(KINDS[feed], json.dumps(message).encode())
