"""People per cell: every step of about the last day, and hourly means of about four weeks."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.core.compact_grid import CompactGrid
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.core.pool import Pool
from meshcast.features.panel.usual import usual_level
from meshcast.geo.ids import arrow_ids, positions_among
from meshcast.geo.neighbourhood import RINGS, Neighbourhoods

USUAL_DAYS = 28  # the history behind a cell's usual level
RECENT_HOURS = 26  # features read the last 24 hours; the rest is a margin
_DAYS_BACK = np.arange(1, USUAL_DAYS + 1)
_SHORTEST_DAY_HOURS = 23  # when daylight saving starts
_BATCH_READINGS = 1_000_000  # that are averaged at once, to bound the temporary arrays


def hour_means(readings: Grid, last_steps: Ints, per_hour: int) -> Floats:
    """The mean of the `per_hour` steps that end with each of `last_steps`, (step, cell)."""
    return nanstats.mean(readings.take(last_steps - np.arange(per_hour)[:, None]))


class Population:
    """The population feed in a panel. Values are numbers of people.

    | Grid | Slot | Row |
    |---|---|---|
    | `steps` | Step n, at clock minute n × `step_minutes` | (cell,): the reading |
    | `hours` | Clock hour n | (cell,): the mean of the steps in the hour that ends at n |
    | `usual` | Clock hour | (cell,): the usual level of `hours` |
    | `hourly_rings` | Clock hour | (2, ring, site): `by_ring` of `hours` and `usual` |
    | `ratios_to_earlier_days` | Clock hour | (2, day, site): see `_compute_ratios` |
    """

    def __init__(
        self,
        calendar: Calendar,
        places: Neighbourhoods,
        step_minutes: int,
        delay_minutes: int,
        span_hours: int,
    ) -> None:
        """`span_hours` is the longest period that one computation covers."""
        self.calendar = calendar
        self.cells = places.cells
        self.step_minutes = step_minutes
        self.delay_minutes = delay_minutes
        self.per_hour = 60 // step_minutes
        recent_hours = RECENT_HOURS + span_hours + ceil_div(delay_minutes, 60)
        self.lookback_hours = recent_hours - span_hours + 24 * (USUAL_DAYS + 1)
        cell_count = len(self.cells)
        site_count = len(places.sites)
        self.steps = CompactGrid(recent_hours * self.per_hour, cell_count)
        self.hours = CompactGrid(self.lookback_hours + span_hours, cell_count, self.per_hour)
        self.usual = CachedGrid(self._compute_usual, recent_hours, cell_count)
        self.hourly_rings = CachedGrid(self._compute_rings, recent_hours, 2, len(RINGS), site_count)
        self.ratios_to_earlier_days = CachedGrid(
            self._compute_ratios, span_hours, 2, USUAL_DAYS, site_count
        )
        # Sums over each site's cells: ring by ring, the nine nearest, and all of them.
        members = places.cells_of_site
        self._rings = [Pool(members[:, ring], cell_count) for ring in RINGS.values()]
        self._block = Pool(members[:, : RINGS["near"].stop], cell_count)
        self._area = Pool(members, cell_count)
        # The cell ids of the last readings, and the column of each.
        self._last_ids = arrow_ids(self.cells[:0])
        self._last_columns: Ints = np.zeros(0, np.intp)

    def add(self, readings: pd.DataFrame) -> None:
        """Add rows of `time, cell, population`, ignoring cells that the panel does not hold.

        Readings over a day old must come as whole hours, because their other steps are gone.
        """
        columns = self._columns_of(pd.Categorical(readings["cell"]))
        minutes = self.calendar.clock.minutes(readings["time"], round_up=True)
        people = readings["population"].to_numpy(np.float32)
        held = columns >= 0
        if not held.all():
            columns = columns[held]
            minutes = minutes[held]
            people = people[held]
        if not len(columns):
            return
        steps = ceil_div(minutes, self.step_minutes)
        self.steps.put(steps, columns, people)

        first_hour = ceil_div(int(steps.min()), self.per_hour)
        last_hour = ceil_div(int(steps.max()), self.per_hour)
        hours = np.arange(first_hour, last_hour + 1)
        source = self.steps
        if (first_hour - 1) * self.per_hour < source.newest - source.capacity:
            # Some of these steps are too old for the ring, so average them in a grid of their own.
            source = CompactGrid(len(hours) * self.per_hour, len(self.cells))
            source.put(steps, columns, people)
        batch_hours = max(1, _BATCH_READINGS // (self.per_hour * len(self.cells)))
        for batch in np.split(hours, range(batch_hours, len(hours), batch_hours)):
            means = hour_means(source, batch * self.per_hour, self.per_hour)
            self.hours.put_rows(batch, nanstats.first_known(means, self.hours.take(batch)))

        # A reading first affects the usual level at the same hour of the next day.
        self.usual.forget_from(first_hour + _SHORTEST_DAY_HOURS)
        self.hourly_rings.forget_from(first_hour)
        self.ratios_to_earlier_days.forget_from(first_hour)

    def last_due(self, issued: Ints) -> Ints:
        """The newest step that should have arrived by each of some clock minutes."""
        return (issued - self.delay_minutes) // self.step_minutes

    def hour_ending(self, steps: Ints) -> Floats:
        """The mean over the 60 minutes that end with each step, (step, cell)."""
        return hour_means(self.steps, steps, self.per_hour)

    def usual_hour_ending(self, minutes: Ints) -> Floats:
        """The usual mean over the 60 minutes that end at each clock minute, (minute, cell).

        It is interpolated between the whole hours on either side.
        """
        hours = minutes // 60
        share = (minutes % 60 / 60).astype(np.float32)[:, None]
        before = self.usual.take(hours)
        if not share.any():
            return before
        return nanstats.first_known(before + share * (self.usual.take(hours + 1) - before), before)

    def centred_hour_end(self, minutes: Ints) -> Ints:
        """The end of the 60 minutes that are centred on the step that ends at each clock minute.

        A single step is comparable with the mean of that hour, and not of the hour that it ends.
        """
        return minutes + (60 - self.step_minutes) // 2

    def usual_at_step(self, minutes: Ints) -> Floats:
        """The usual level of the single step that ends at each clock minute, (minute, cell)."""
        return self.usual_hour_ending(self.centred_hour_end(minutes))

    def by_ring(self, people: Floats, usual: Floats) -> Floats:
        """Sum two (time, cell) arrays over each site's `RINGS`, giving (time, 2, ring, site).

        A cell that lacks either value is left out of both sums, so that a missing reading does not
        look like a fall in the crowd.
        """
        paired = ~np.isnan(people + usual)
        both = nanstats.zero_unless(paired[:, None], np.stack([people, usual], axis=1))
        return np.stack([ring.sum_known(both) for ring in self._rings], axis=2)

    def reported(self, steps: Ints) -> Bools:
        """Whether any of a site's cells has a reading, (step, site)."""
        return self._area.any_known(self.steps.take(steps))

    def _columns_of(self, cells: pd.Categorical) -> Ints:
        """Each cell's column, or -1. Steps mostly name the same cells, so the match is kept."""
        ids = arrow_ids(cells.categories)
        if not ids.equals(self._last_ids):
            self._last_ids = ids
            self._last_columns = positions_among(arrow_ids(self.cells), ids)
        return self._last_columns.take(cells.codes)

    def _compute_usual(self, hours: Ints) -> Floats:
        return usual_level(self.hours, self.calendar, hours, _DAYS_BACK).value

    def _compute_rings(self, hours: Ints) -> Floats:
        return self.by_ring(self.hours.take(hours), self.usual.take(hours))

    def _compute_ratios(self, hours: Ints) -> Floats:
        """The log ratio of people to those at the same hour 1 to `USUAL_DAYS` days earlier.

        Shaped (hour, 2, day, site). The 2 is the site's nine nearest cells, and its whole area.
        """
        earlier_hours = self.calendar.clock.days_before(hours, _DAYS_BACK)
        # Work as (cell, hour, day), which is the memory order that the pools sum fastest.
        earlier = np.ascontiguousarray(self.hours.take(earlier_hours).T)
        today = self.hours.take(hours).T[..., None]
        paired = ~np.isnan(today + earlier)

        def sums(values: Floats) -> Floats:
            """Over the cells that have both, (2, day, hour, site)."""
            values = nanstats.zero_unless(paired, values).T
            return np.array([self._block.sum_known(values), self._area.sum_known(values)])

        today_sums = sums(today)
        earlier_sums = sums(earlier)
        ratios = nanstats.log_ratio(today_sums, earlier_sums, offset=1)
        return np.where(earlier_sums > 0, ratios, nanstats.MISSING).transpose(2, 0, 1, 3)
