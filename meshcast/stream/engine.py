"""The engine: readings and clock ticks in; forecasts, crowds and alerts out.

It does no I/O and reads no clock.
"""

import numpy as np
import pandas as pd

from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.grid import Grid
from meshcast.features.core.requests import HOURS_AHEAD, ForecastRequests
from meshcast.geo.area import Area
from meshcast.models.hourly.calibration import LiveScore
from meshcast.models.hourly.forecaster import Forecaster
from meshcast.models.hourly.model import HourlyModel
from meshcast.stream.tick_outputs import TickOutputs
from meshcast.workspace.settings import Settings
from meshcast.workspace.tick import Tick

# Readings further ahead of the next tick would push needed history out of the window.
_HOURS_AHEAD_TAKEN = {"population": 3, "pos": 3, "weather": HOURS_AHEAD + 4}


def deadline_seconds(settings: Settings) -> float:
    """How long a tick waits for an incomplete step: as set, but never into the next step."""
    return min(settings.serving.deadline_seconds, settings.population_step_minutes * 60)


class Engine:
    """Ticks once per population step, in order, and never twice for one step."""

    def __init__(
        self, forecaster: Forecaster, first_tick: pd.Timestamp, lookout: TickOutputs | None = None
    ) -> None:
        """It starts at the first step from that time on. Without a lookout it only forecasts."""
        self.forecaster, self._lookout = forecaster, lookout
        self._panel = panel = forecaster.panel
        self._step = panel.settings.population_step_minutes
        self._next = -(-panel.clock.minute(first_tick, round_up=True) // self._step) * self._step
        wait_seconds = min(panel.settings.serving.deadline_seconds, self._step * 60)
        self._patience = pd.Timedelta(seconds=wait_seconds)

    @classmethod
    def watching(
        cls,
        area: Area,
        model: HourlyModel,
        settings: Settings,
        first_tick: pd.Timestamp,
        episodes: bytes | None,
    ) -> "Engine":
        forecaster = Forecaster(model, settings, area.places, own_sites=area.own_sites)
        lookout = TickOutputs(forecaster.panel, area)
        if episodes:
            lookout.watch.state = episodes
        return cls(forecaster, first_tick, lookout)

    @property
    def episodes(self) -> bytes | None:
        """What the alerts remember: the one thing that readings and forecasts cannot rebuild."""
        return self._lookout.watch.state if self._lookout else None

    @property
    def next_tick(self) -> pd.Timestamp:
        return self._panel.clock.timestamp(self._next)

    @property
    def hour(self) -> int:
        """The hour in which the next tick lies."""
        return self._next // 60

    def take(self, feed: str, readings: pd.DataFrame) -> pd.DataFrame:
        """Take readings in any order; POS as hourly totals. Returns those that come too early."""
        hours = hours_of(feed, readings["time"], self._panel.clock)
        early = hours > self.hour + _HOURS_AHEAD_TAKEN[feed]
        self.forecaster.add(feed, readings[~early] if early.any() else readings)
        if feed == "pos" and self._lookout:
            self._lookout.sales_changed(np.unique(hours).tolist())
        return readings.iloc[np.flatnonzero(early)]

    def is_due(self, now: pd.Timestamp) -> bool:
        """From its own time on, a tick is due once its readings are in or at its deadline."""
        waited = now - self.next_tick
        return waited >= self._patience or (waited >= pd.Timedelta(0) and not self.awaited())

    def awaited(self) -> list[str]:
        """The feeds that owe the next tick something, going by what they sent last time."""
        owing = {
            "population": self._population_owes(),
            "weather": self._weather_owes(),
            "pos": self._pos_owes(),
        }
        return [feed for feed, owes in owing.items() if owes]

    def score(self) -> LiveScore:
        return self.forecaster.record.score(self.hour)

    def grids(self) -> dict[str, tuple[Grid, pd.Index]]:
        """The window but for its weather, each grid with the ids along its last axis."""
        population, sales = self._panel.population, self._panel.sales
        of_sites = {"sales": sales.reported, "receipts": sales.from_receipts}
        return {
            "steps": (population.steps, population.cells),
            "hours": (population.hours, population.cells),
            **{
                n: (grid, sales.sites)
                for n, grid in (of_sites | self.forecaster.record.grids).items()
            },
        }

    def tick(self) -> Tick:
        forecasts = self.forecaster.forecast(ForecastRequests.at_tick(self._next))
        target = self.forecaster.model.target
        if self._lookout:
            tick = self._lookout.tick(self._next, forecasts, target)
        else:
            tick = Tick(self.next_tick, target, forecasts)
        self._next += self._step
        self._panel.weather.forget_before(self.hour - self._panel.weather.lookback_hours)
        return tick

    def _population_owes(self) -> bool:
        population = self._panel.population
        due = int(population.last_due(np.array([self._next]))[0])
        earlier = np.arange(due - 1, due - population.steps.capacity, -1)
        earlier = earlier[population.steps.holds(earlier)]
        if not len(earlier):
            return False
        now, before = np.isnan(population.steps.take(np.array([due, earlier[0]])))
        return bool((now & ~before).any())

    def _weather_owes(self) -> bool:
        weather = self._panel.weather
        hours = weather.last_due(np.array([self._next, self._next - self._step]))
        now, before = weather.reported(hours, np.full(2, self._next))
        return bool((before & ~now).any())

    def _pos_owes(self) -> bool:
        sales = self._panel.sales
        hours = sales.last_due(np.array([self._next, self._next - self._step]))
        now, before = np.isnan(sales.reported.take(hours))
        # Receipts have no last one to wait for.
        in_totals = nanstats.zero_filled(sales.from_receipts.take(hours[1:])[0]) == 0
        open_now = ~sales.closed(hours[:1], hours[1:])[0]
        return bool((now & ~before & in_totals & open_now).any())
