"""Population per cell: every step of the last day, and hourly means for some weeks."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.panel.usual import usual_level
from meshcast.geo.neighbourhood import RINGS, Neighbourhoods

USUAL_DAYS = 28
RECENT_HOURS = 26


def hour_means(readings: Grid, last_steps: Ints, per_hour: int) -> Floats:
    return nanstats.mean(readings.take(last_steps - np.arange(per_hour)[:, None]))


class Population:
    """Step n holds the reading at n × step minutes. Hour n is the mean of the steps ending at n."""

    def __init__(
        self, calendar: Calendar, places: Neighbourhoods, step: int, delay: int, span: int
    ) -> None:
        """`step` and `delay` are in minutes; `span` is the hours that one computation covers."""
        self.calendar = calendar
        self.cells = places.cells
        self.step_minutes, self.delay_minutes = step, delay
        self.per_hour = 60 // step
        recent = RECENT_HOURS + span + -(-delay // 60)
        self.lookback_hours = recent - span + 24 * (USUAL_DAYS + 1)
        width = len(self.cells)
        self.steps = Grid(recent * self.per_hour, width)
        self.hours = Grid(self.lookback_hours + span, width)
        self.usual = CachedGrid(self._usual, recent, width)
        self._rings = [
            nanstats.Pool(places.cells_of_site[:, ring], width) for ring in RINGS.values()
        ]
        self._around = nanstats.Pool(places.cells_of_site, width)
        self.hourly_rings = CachedGrid(self._hourly_rings, recent, 2, len(RINGS), len(places.sites))
        self._block = nanstats.Pool(places.cells_of_site[:, : RINGS["near"].stop], width)
        self.gaps_to_earlier_days = CachedGrid(self._gaps, span, 2, USUAL_DAYS, len(places.sites))

    def add(self, readings: pd.DataFrame) -> None:
        """Take `time, cell, population`. Readings over a day old must come as whole hours."""
        cells = pd.Categorical(readings["cell"])
        columns = self.cells.get_indexer(cells.categories)[cells.codes]
        minutes = self.calendar.clock.minutes(readings["time"], round_up=True)
        people = readings["population"].to_numpy(np.float32)
        if not (ours := columns >= 0).all():
            columns, minutes, people = columns[ours], minutes[ours], people[ours]
        if not len(columns):
            return
        steps = -(-minutes // self.step_minutes)
        self.steps.put(steps, columns, people)
        first, last = -(-int(steps.min()) // self.per_hour), -(-int(steps.max()) // self.per_hour)
        source = self.steps
        if (first - 1) * self.per_hour < source.newest - source.capacity:
            source = Grid((last - first + 1) * self.per_hour, len(self.cells))
            source.put(steps, columns, people)
        hours = np.arange(first, last + 1)
        means = hour_means(source, hours * self.per_hour, self.per_hour)
        self.hours.put_rows(hours, nanstats.first_known(means, self.hours.take(hours)))
        self.usual.forget_from(first + 23)
        self.hourly_rings.forget_from(first)
        self.gaps_to_earlier_days.forget_from(first)

    def last_due(self, issued: Ints) -> Ints:
        """The newest step that should have arrived."""
        return (issued - self.delay_minutes) // self.step_minutes

    def hour_ending(self, steps: Ints) -> Floats:
        """Mean people over the hour that ends with each step."""
        return hour_means(self.steps, steps, self.per_hour)

    def usual_hour_ending(self, minutes: Ints) -> Floats:
        """The usual for such an hour, interpolated between the whole hours around it."""
        hours, share = minutes // 60, (minutes % 60 / 60).astype(np.float32)[:, None]
        before = self.usual.take(hours)
        if not share.any():
            return before
        return nanstats.first_known(before + share * (self.usual.take(hours + 1) - before), before)

    def by_ring(self, people: Floats, usual: Floats) -> Floats:
        """People and usual people, (time, 2, ring, site), over the cells that have both.

        Leaving an absent cell out of both sums keeps a gap from reading as an emptied street.
        """
        both = np.stack([people, usual], axis=1)
        both = np.where(np.isnan(people + usual)[:, None], np.float32(0), both)
        return np.stack([ring.sum_known(both) for ring in self._rings], axis=2)

    def reported(self, steps: Ints) -> Bools:
        """Whether any of a site's cells has a reading, (step, site)."""
        return self._around.sum((~np.isnan(self.steps.take(steps))).astype(np.float32)) > 0

    def _usual(self, hours: Ints) -> Floats:
        return usual_level(self.hours, self.calendar, hours, np.arange(1, USUAL_DAYS + 1)).value

    def _gaps(self, hours: Ints) -> Floats:
        """People over the same hour's on earlier days: (hour, nine cells or area, day, site)."""
        earlier = self.calendar.clock.days_before(hours, np.arange(1, USUAL_DAYS + 1))
        # Cells go first, which is the order that the pools add in.
        then = np.ascontiguousarray(self.hours.take(earlier).T)
        now = self.hours.take(hours).T[..., None]
        both = (nanstats.zero_filled(part).T for part in (now + 0 * then, then + 0 * now))
        sums = np.array(
            [[pool.sum_known(part) for pool in (self._block, self._around)] for part in both]
        )
        gaps = np.where(sums[1] > 0, nanstats.log_ratio(sums[0], sums[1], 1), nanstats.MISSING)
        return gaps.transpose(2, 0, 1, 3)

    def _hourly_rings(self, hours: Ints) -> Floats:
        return self.by_ring(self.hours.take(hours), self.usual.take(hours))
