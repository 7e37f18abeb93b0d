"""Stored history for a partition that lacks it: at its start, after an import, for a new place.

A worker puts a `BackfillRequest` on the config topic. A keeper answers on the backfill topic, with
grid rows and readings that the worker loads in the same way as its own saved state.
"""

import time
from dataclasses import dataclass, field

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints, ceil_div
from meshcast.clock import HOUR
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.cleaning.validation import LONGEST_WEATHER_FORECAST
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.chunks import Assembler
from meshcast.stream.kafka.client.records import Record
from meshcast.stream.kafka.config.changes import ChangedHours
from meshcast.workspace.storage.packing import pack

REQUEST_KEY_PREFIX = "want/"  # stored in the config topic, followed by the partition's number
_WEATHER_HOURS_AHEAD = LONGEST_WEATHER_FORECAST // HOUR


class BackfillWindow(msgspec.Struct, frozen=True):
    """How much history is needed. Requests with equal windows are answered in one pass."""

    until: int  # a tick, in minutes on the workspace's `Clock`
    target: str
    population_hours: int  # of hourly means
    population_steps: int = msgspec.field(name="steps")  # of single steps
    pos_hours: int
    weather_hours: int
    only: ChangedHours | None = None  # None: every hour

    def hours(self, feed: str) -> list[int]:
        """The hours of a feed that are asked for, in order. The last of population is running."""
        now = self.until // 60
        within = {
            "population": range(now - self.population_hours, now + 2),
            "pos": range(now - self.pos_hours, now + 1),
            "weather": range(now - self.weather_hours - 1, now + _WEATHER_HOURS_AHEAD + 2),
        }[feed]
        if self.only is None:
            return list(within)
        return sorted(hour for hour in self.only.of(feed) if hour in within)

    def covers(self, feed: str, hours: Ints) -> Bools:
        """Which of some hours the answer replaces. Without `only`, it replaces them all."""
        return np.full(len(hours), True) if self.only is None else np.isin(hours, self.hours(feed))

    @property
    def is_empty(self) -> bool:
        return not any(map(self.hours, FEEDS))


class BackfillRequest(msgspec.Struct):
    """A shard's request for the history of its places. Field names are stored."""

    id: str  # the key of the records that answer it
    window: BackfillWindow = msgspec.field(name="request")
    cells: bytes  # from `records.pack_ids`
    sites: bytes  # a packed table of site, lat, lon


@dataclass
class PendingBackfill:
    """A request for history, and as much of the keeper's answer as has come."""

    request: BackfillRequest
    fingerprint: str  # of all that the history depends on; a new one needs a new backfill
    since: float = field(default_factory=time.monotonic)
    assembler: Assembler | None = None  # of the backfill topic; None until the request is sent
    received: list[Record] = field(default_factory=list)
    # The keeper's history has changed, and may have lost readings that the shard still has.
    replaces: bool = False
    # If it `replaces`: what the shard took after asking, which the answer may lack.
    taken_since: list[Record] = field(default_factory=list)


def request_for(
    engine: Engine, request_id: str, until: pd.Timestamp, only: ChangedHours | None
) -> BackfillRequest:
    """The request that fills an engine's window up to a time, or only some hours of it."""
    panel = engine.forecaster.panel
    step = panel.settings.population_step_minutes
    window = BackfillWindow(
        until=ceil_div(panel.clock.minute(until, round_up=True), step) * step,
        target=engine.forecaster.model.target,
        population_hours=panel.population.lookback_hours,
        population_steps=panel.population.steps.capacity,
        pos_hours=panel.sales.lookback_hours,
        weather_hours=panel.weather.lookback_hours,
        only=only,
    )
    sites = panel.places.sites[["lat", "lon"]].reset_index()
    return BackfillRequest(request_id, window, records.pack_ids(panel.places.cells), pack(sites))
