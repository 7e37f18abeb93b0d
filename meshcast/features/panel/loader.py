"""Reads stored history forward in time, a bounded piece at a time."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from meshcast.features.core.arrival import arrivals
from meshcast.features.core.requests import FEEDS, HOURS_AHEAD
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.population import RECENT_HOURS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS

Sink = Callable[[str, pd.DataFrame], object]
_LONGEST_PIECE_HOURS = 366 * 24
_MICROSECOND = pd.Timedelta(microseconds=1)


class HistoryLoader:
    """Hands a sink what a panel needs, from the panel's own lookback before `start_hour` on."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        target: str,
        panel: Panel,
        start_hour: int,
        sink: Sink,
        cutoffs: Mapping[str, int] | None = None,
    ) -> None:
        """`cutoffs` withholds whatever a feed delivered after the given minute."""
        self._workspace, self._target, self._panel, self._sink = workspace, target, panel, sink
        self._cutoffs = cutoffs or {}
        self._next = {feed: start_hour - panel.feeds[feed].lookback_hours for feed in FEEDS}
        # The panel keeps single steps for only so long; their hourly means must be taken by then.
        longest = panel.population.steps.capacity // panel.population.per_hour - RECENT_HOURS // 2
        self._piece_hours = {
            feed: workspace.history.hours_at_once(
                KINDS[feed], longest if feed == "population" else _LONGEST_PIECE_HOURS
            )
            for feed in FEEDS
        }

    def advance(self, hour: int) -> None:
        """Deliver everything up to the end of an hour, and the weather of the hours just after."""
        for feed in FEEDS:
            stop = hour + {"pos": 1, "population": 2, "weather": 3 + HOURS_AHEAD}[feed]
            self._deliver(feed, self._next[feed], stop)
            self._next[feed] = max(self._next[feed], stop)

    def amend(self, feed: str, hours: Iterable[int]) -> None:
        """Deliver hours again that have changed in the store. Those still to come can wait."""
        oldest = self._next[feed] - self._panel.feeds[feed].lookback_hours - 4 - HOURS_AHEAD
        changed = np.array(sorted(hour for hour in hours if oldest <= hour < self._next[feed]))
        for run in np.split(changed, np.flatnonzero(np.diff(changed) > 1) + 1):
            if len(run):
                self._deliver(feed, int(run[0]), int(run[-1]) + 1)

    def _deliver(self, feed: str, start: int, stop: int) -> None:
        clock, piece = self._panel.clock, self._piece_hours[feed]
        if feed in self._cutoffs and feed != "weather":
            stop = min(stop, self._cutoffs[feed] // 60 + 2)
        for first in range(start, stop, piece):
            begin, end = clock.timestamps(np.array([first, min(first + piece, stop)]) * 60)
            if feed == "pos":
                rows = self._workspace.hourly(self._target, begin, end)
            else:
                shift = pd.Timedelta(hours=1) - _MICROSECOND
                rows = self._workspace.history.read(KINDS[feed], begin - shift, end - shift)
            if feed in self._cutoffs and len(rows):
                known = arrivals(feed, rows, clock, self._panel.settings.delays)
                if not (in_time := known <= self._cutoffs[feed]).all():
                    rows = rows[in_time]
            if len(rows):
                self._sink(feed, rows)
