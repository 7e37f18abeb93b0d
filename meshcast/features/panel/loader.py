"""Reads stored history forward in time, in chunks of bounded size.

Hours are clock hours, numbered for each feed as in `hours_of`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from meshcast.features.core.arrival import arrival_minutes
from meshcast.features.core.requests import FEEDS, HOURS_AHEAD
from meshcast.features.core.schedule import Schedule
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.population import RECENT_HOURS
from meshcast.features.panel.totals import panel_totals
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS, KINDS, POS, TIME

Sink = Callable[[str, pd.DataFrame], object]  # takes a feed's name and its rows, like `Panel.add`
_MAX_CHUNK_HOURS = 366 * 24
_LAST_WORD_HOURS = (
    31 * 24
)  # the search for the sites' last receipts goes back by this much at a time
# `advance(hour)` loads each feed up to, but not including, hour + this. Population and weather
# hours are numbered by their end, and weather includes forecasts for the target hours.
_STOP_OFFSET_HOURS = {"pos": 1, "population": 2, "weather": 3 + HOURS_AHEAD}
# `amend` goes back this much further than a feed's lookback, since loading runs ahead of the tick.
_AMEND_MARGIN_HOURS = 4 + HOURS_AHEAD
# Turns [n, m) into (n - 1 h, m - 1 h], for the feeds whose hours are numbered by their end.
_HOUR_ENDING_SHIFT = pd.Timedelta(hours=1) - pd.Timedelta(microseconds=1)


class HistoryLoader:
    """Passes a sink the stored readings that a panel needs for `start_hour` and later hours."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        target: str,
        panel: Panel,
        start_hour: int,
        sink: Sink,
        cutoffs: Mapping[str, int] | None = None,
    ) -> None:
        """`cutoffs` maps a feed to a clock minute. Readings that arrived later are left out."""
        self._workspace = workspace
        self._target = target
        self._panel = panel
        self._sink = sink
        self._cutoffs = cutoffs or {}
        self._next_hour = {feed: start_hour - panel.feeds[feed].lookback_hours for feed in FEEDS}
        # A chunk of population must fit in the panel's ring of single steps, with room to spare,
        # because hourly means are taken from that ring.
        ring_hours = panel.population.steps.capacity // panel.population.per_hour
        population_hours = ring_hours - RECENT_HOURS // 2
        self._chunk_hours = {
            feed: workspace.history.hours_at_once(
                KINDS[feed], population_hours if feed == "population" else _MAX_CHUNK_HOURS
            )
            for feed in FEEDS
        }
        panel.events = Schedule(panel.clock, workspace.history.read(EVENTS))
        panel.sales.mark_complete(self._until_cutoff(workspace.history.complete_until()))
        panel.sales.expect_receipts(self._until_cutoff(self._last_receipts_after(start_hour)))

    def advance(self, hour: int) -> None:
        """Load everything up to the end of an hour, and the weather of the hours just after it."""
        for feed in FEEDS:
            stop = hour + _STOP_OFFSET_HOURS[feed]
            self._load(feed, self._next_hour[feed], stop)
            self._next_hour[feed] = max(self._next_hour[feed], stop)

    def reload(self, feed: str, hours: Iterable[int]) -> None:
        """Reload hours that have changed in the store. Later ones are left to `advance`."""
        next_hour = self._next_hour[feed]
        oldest = next_hour - self._panel.feeds[feed].lookback_hours - _AMEND_MARGIN_HOURS
        changed = np.array(sorted(hour for hour in hours if oldest <= hour < next_hour))
        run_starts = np.flatnonzero(np.diff(changed) > 1) + 1
        for run in np.split(changed, run_starts):
            if len(run):
                self._load(feed, int(run[0]), int(run[-1]) + 1)

    def _load(self, feed: str, start: int, stop: int) -> None:
        # Later hours cannot have arrived by the cutoff, except as weather forecasts.
        if feed in self._cutoffs and feed != "weather":
            stop = min(stop, self._cutoffs[feed] // 60 + 2)
        chunk_hours = self._chunk_hours[feed]
        for first in range(start, stop, chunk_hours):
            rows = self._read(feed, first, min(first + chunk_hours, stop))
            if feed in self._cutoffs and len(rows):
                rows = self._arrived_by_cutoff(feed, rows)
            if len(rows):
                self._sink(feed, rows)

    def _read(self, feed: str, start: int, stop: int) -> pd.DataFrame:
        begin, end = self._panel.clock.timestamps(np.array([start, stop]) * 60)
        if feed == "pos":
            rows = self._workspace.history.read(POS, begin, end)
            return panel_totals(rows, self._panel.clock, self._target)
        return self._workspace.history.read(
            KINDS[feed], begin - _HOUR_ENDING_SHIFT, end - _HOUR_ENDING_SHIFT
        )

    def _last_receipts_after(self, hour: int) -> dict[Any, pd.Timestamp]:
        """By site, the time of its last row, if that is a receipt and later than an hour."""
        history = self._workspace.history
        clock = self._panel.clock
        extent = history.extent(POS)
        first = hour + 1
        stop = first if extent is None else clock.minute(extent.last) // 60 + 1
        chunk_hours = min(self._chunk_hours["pos"], _LAST_WORD_HOURS)
        unseen = self._panel.sales.sites
        last_receipts: dict[Any, pd.Timestamp] = {}
        while stop > first and len(unseen):
            start = max(first, stop - chunk_hours)
            rows = history.read(POS, *clock.timestamps(np.array([start, stop]) * 60))
            rows = rows[(rows["grain"] != "day") & rows["site"].isin(unseen)]
            last_rows = rows.drop_duplicates("site", keep="last").set_index("site")
            last_receipts |= last_rows.loc[last_rows["grain"] == "receipt", "time"].to_dict()
            unseen = unseen.difference(last_rows.index)
            stop = start
        return last_receipts

    def _until_cutoff(self, times: Mapping[str, pd.Timestamp]) -> pd.Series:
        """Times by site, none of them after the last whole hour that a cutoff lets through."""
        until = pd.Series(dict(times), dtype=TIME)
        if "pos" in self._cutoffs:
            last_minute = (self._cutoffs["pos"] - self._panel.sales.delay_minutes) // 60 * 60
            limit = self._panel.clock.timestamp(last_minute).tz_convert("UTC")
            until = until.where(until <= limit, limit)
        return until

    def _arrived_by_cutoff(self, feed: str, rows: pd.DataFrame) -> pd.DataFrame:
        arrived_at = arrival_minutes(feed, rows, self._panel.clock, self._panel.settings.delays)
        in_time = arrived_at <= self._cutoffs[feed]
        return rows if in_time.all() else rows[in_time]
