"""The engine: readings and clock ticks in; forecasts, crowds and alerts out.

It does no I/O and reads no clock.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.grid import Grid
from meshcast.features.core.requests import HOURS_AHEAD, ForecastRequests
from meshcast.features.core.schedule import Schedule
from meshcast.geo.area import Area
from meshcast.models.crowd.model import CrowdModel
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
    """Holds a window on the feeds, and forecasts from it once per population step.

    Each such run is a tick. The caller passes readings to `take`, asks `is_due`, and then calls
    `tick`. Ticks come in order, and never twice for one step.
    """

    def __init__(
        self, forecaster: Forecaster, first_tick: pd.Timestamp, outputs: TickOutputs | None = None
    ) -> None:
        """`first_tick` is rounded up to a step. Without `outputs`, ticks have only forecasts."""
        self.forecaster = forecaster
        self._outputs = outputs
        self._panel = panel = forecaster.panel
        self._step = panel.settings.population_step_minutes
        first_minute = panel.clock.minute(first_tick, round_up=True)
        self._next_minute = ceil_div(first_minute, self._step) * self._step
        self._deadline = pd.Timedelta(seconds=deadline_seconds(panel.settings))
        # Per site: the clock minute up to which it has stated that its POS is complete.
        self._stated_until = np.zeros(len(panel.sales.sites), np.int64)

    @classmethod
    def for_area(
        cls,
        area: Area,
        model: HourlyModel,
        settings: Settings,
        first_tick: pd.Timestamp,
        episodes: bytes | None,
    ) -> "Engine":
        """An engine that also gives crowds, actuals and alerts, resuming from saved `episodes`."""
        forecaster = Forecaster(model, settings, area.neighbourhoods, own_sites=area.own_sites)
        outputs = TickOutputs(forecaster.panel, area)
        if episodes:
            outputs.evaluator.state = episodes
        return cls(forecaster, first_tick, outputs)

    @property
    def episodes(self) -> bytes | None:
        """The alert rules' state. It must be saved, as readings and forecasts cannot rebuild it."""
        return self._outputs.evaluator.state if self._outputs else None

    @property
    def next_tick(self) -> pd.Timestamp:
        return self._panel.clock.timestamp(self._next_minute)

    @property
    def hour(self) -> int:
        """The hour in which the next tick lies."""
        return self._next_minute // 60

    def take(self, feed: str, readings: pd.DataFrame) -> pd.DataFrame:
        """Take readings in any order, POS as hourly totals. Returns those too early to take.

        A total whose `amount` is missing erases that hour of its site.
        """
        hours = hours_of(feed, readings["time"], self._panel.clock)
        early = hours > self.hour + _HOURS_AHEAD_TAKEN[feed]
        self.forecaster.add(feed, readings[~early] if early.any() else readings)
        if feed == "pos" and self._outputs:
            self._outputs.sales_changed(np.unique(hours).tolist())
        return readings.iloc[np.flatnonzero(early)]

    def erase_sales(self, hours: Collection[int]) -> None:
        """Make hours as if no site had sent POS for them, before their totals are taken again."""
        sales = self._panel.sales
        chosen = np.fromiter(hours, np.int64)
        hour, site = np.nonzero(~np.isnan(sales.reported.take(chosen)))
        if len(hour):
            times = self._panel.clock.timestamps(chosen[hour] * 60)
            rows = pd.DataFrame({"time": times, "site": sales.sites.take(site)})
            self.take("pos", rows.assign(amount=np.nan, from_receipts=False))

    def mark_complete(self, until: Mapping[str, pd.Timestamp]) -> None:
        """Take, by site, a time up to which all its POS has been given. It never moves back."""
        if not until:
            return
        times = pd.Series(until)
        sales = self._panel.sales
        sales.mark_complete(times)
        columns = sales.sites.get_indexer(times.index)
        minutes = self._panel.clock.minutes(times)
        np.maximum.at(self._stated_until, columns[columns >= 0], minutes[columns >= 0])

    def follow_plans(self, planned: pd.DataFrame) -> None:
        """Have alerts follow a table of `planned_hours`: the week, and a manager's adjustments."""
        if self._outputs and self._outputs.evaluator.planned is not planned:
            self._outputs.evaluator.planned = planned

    def follow_events(self, stored: pd.DataFrame) -> None:
        """Take all of the history's events, in place of those that it has."""
        if self._panel.events.stored is not stored:
            self._panel.events = Schedule(self._panel.clock, stored)

    def use_crowd_model(self, model: CrowdModel) -> None:
        """Forecast cells and zones with this model from now on. The default is the formula."""
        if self._outputs:
            self._outputs.crowd_model = model

    def publish_actuals_again(self) -> None:
        """Have the next tick withdraw the recent actuals that this engine does not have."""
        if self._outputs:
            self._outputs.all_sales_changed()

    def is_due(self, now: pd.Timestamp) -> bool:
        """From its own time on, a tick is due once its readings are in or at its deadline."""
        waited = now - self.next_tick
        return waited >= self._deadline or (
            waited >= pd.Timedelta(0) and not self.incomplete_feeds()
        )

    def incomplete_feeds(self) -> list[str]:
        """The feeds that lack readings for the next tick, judging by what they sent last time."""
        incomplete = {
            "population": self._population_is_incomplete(),
            "weather": self._weather_is_incomplete(),
            "pos": self._pos_is_incomplete(),
        }
        return [feed for feed, is_incomplete in incomplete.items() if is_incomplete]

    def score(self) -> LiveScore:
        """The recent accuracy of this engine's forecasts."""
        return self.forecaster.calibrator.score(self.hour)

    def grids(self) -> dict[str, tuple[Grid, pd.Index]]:
        """The window, but for weather and "complete until": each grid, with its last axis' ids.

        The names are stored in Kafka.
        """
        population = self._panel.population
        sales = self._panel.sales
        site_grids = sales.grids | self.forecaster.calibrator.grids
        del site_grids["complete_until"]  # callers keep it, as it may lie beyond the window
        return {
            "steps": (population.steps, population.cells),
            "hours": (population.hours, population.cells),
            **{name: (grid, sales.sites) for name, grid in site_grids.items()},
        }

    def tick(self) -> Tick:
        """Compute the next tick, whether or not it is due, and move on by one step."""
        forecasts = self.forecaster.forecast(ForecastRequests.at_tick(self._next_minute))
        target = self.forecaster.model.target
        if self._outputs:
            tick = self._outputs.tick(self._next_minute, forecasts, target)
        else:
            tick = Tick(self.next_tick, target, forecasts)
        self._next_minute += self._step
        self._panel.weather.forget_before(self.hour - self._panel.weather.lookback_hours)
        return tick

    def _population_is_incomplete(self) -> bool:
        """Whether a cell that was in the last step received is missing from the one due."""
        population = self._panel.population
        due = int(population.last_due(np.array([self._next_minute]))[0])
        earlier = np.arange(due - 1, due - population.steps.capacity, -1)
        earlier = earlier[population.steps.holds(earlier)]
        if not len(earlier):
            return False
        missing_now, missing_before = np.isnan(population.steps.take(np.array([due, earlier[0]])))
        return bool((missing_now & ~missing_before).any())

    def _weather_is_incomplete(self) -> bool:
        weather = self._panel.weather
        hours = weather.last_due(np.array([self._next_minute, self._next_minute - self._step]))
        reported_now, reported_before = weather.reported(hours, np.full(2, self._next_minute))
        return bool((reported_before & ~reported_now).any())

    def _pos_is_incomplete(self) -> bool:
        sales = self._panel.sales
        hours = sales.last_due(np.array([self._next_minute, self._next_minute - self._step]))
        missing_now, missing_before = np.isnan(sales.reported.take(hours))
        # Nothing marks an hour's last receipt, unless its site states up to when it is complete.
        sends_totals = nanstats.zero_filled(sales.from_receipts.take(hours[1:])[0]) == 0
        open_now = ~sales.closed(hours[:1], hours[1:])[0]
        hour_end = (hours[0] + 1) * 60
        is_about_to_state = (self._stated_until >= hour_end - self._step) & (hours[0] > hours[1])
        expected = (missing_now & ~missing_before & sends_totals) | is_about_to_state
        return bool((expected & open_now & (self._stated_until < hour_end)).any())
