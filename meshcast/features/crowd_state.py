"""People in cells and zones: now, usually, and in an hour. It needs only the population feed.

The forecast here is a fixed formula: the usual level an hour from now, moved by part of today's
departure from usual. `models/crowd/` learns a correction to it. See docs/crowds.md.

The `time` axis runs over the issue times. A `place` is a cell or a zone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.pool import Pool
from meshcast.features.panel.panel import Panel
from meshcast.geo.area import Area
from meshcast.geo.nearest import NO_NEIGHBOUR
from meshcast.geo.neighbourhood import RINGS

HORIZON_MINUTES = 60
MIN_COVERAGE = 0.5  # if less of a zone reports, its number of people is unknown
TREND_MINUTES = 30

# How much of each departure carries over into the next hour. They were fitted on two cities.
OWN_WEIGHT = 0.68  # the place's own, now
AROUND_WEIGHT = 0.54  # that of the nine cells around it, now
LAST_DAY_WEIGHT = 0.24  # the place's mean over the last 24 hours
WEEKS_AHEAD_WEIGHT = 0.23  # the same weekday in recent weeks, at the time that is forecast
WEEKS_NOW_WEIGHT = -0.18  # the same weekday in recent weeks, at the time of the last reading
DECAY_PER_HOUR_LATE = 0.75  # the first two count for less when the last reading is old

_SAME_WEEKDAYS_BACK = np.array([7, 14, 21, 28])
_BLOCK_CELLS = 9  # a cell and its eight neighbours
# The offset of departures, so that a few people on a quiet night do not make a large ratio.
_OFFSET_PEOPLE = 3
_OFFSET_SHARE = np.float32(0.05)  # of the place's usual mean over a day
# The variance of a real departure is taken to be the first, plus the one seen, squared, over the
# second. It is weighed against the place's noise.
_MIN_SIGNAL_VARIANCE = 0.01
_SIGNAL_DIVISOR = 3
_DEFAULT_RELIABILITY = np.full(1, 0.6, np.float32)  # where the noise cannot be measured

# Turns people and usual people by cell, (..., cell), into the same by place, (..., place).
ToPlaces = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Crowd:
    """Numbers of people, each (time, place). A missing value means unknown, and never empty."""

    people: Floats  # at the newest step that is due
    usual: Floats  # for that step
    forecast: Floats  # `HORIZON_MINUTES` after the issue time
    usual_ahead: Floats  # for that time


@dataclass(frozen=True)
class ZoneCrowd(Crowd):
    """A `Crowd` of zones, with three more values, each (time, zone)."""

    trend: Floats  # the change over the last `TREND_MINUTES`, in people per hour
    coverage: Floats  # the share of the usual people whose cells reported within the hour
    usual_peak: Floats  # over the last 24 hours; missing until there is a week of history


@dataclass(frozen=True)
class ZoneForecast(ZoneCrowd):
    """A `ZoneCrowd` with the uncertainty of its forecast, each (time, zone)."""

    lower: Floats  # with `upper`, the 80% range of the people in an hour
    upper: Floats
    capacity_probability: Floats  # of being at or over capacity then; missing if it has none


class AreaPools:
    """Sums of an area's cells. Each is built when it is first used, and serves every later tick."""

    def __init__(self, area: Area) -> None:
        self.area = area
        self._cell_count = len(area.cells)

    @cached_property
    def blocks(self) -> Pool:
        """For each cell, itself and its eight neighbours."""
        return Pool(self.area.cells_of_cell, self._cell_count)

    @cached_property
    def around_cells(self) -> Pool:
        """For each cell, its eight neighbours."""
        blocks = self.area.cells_of_cell
        itself = np.arange(self._cell_count)[:, None]
        return Pool(np.where(blocks == itself, NO_NEIGHBOUR, blocks), self._cell_count)

    @cached_property
    def zones(self) -> Pool:
        """For each zone, its cells, each by its share that is inside."""
        return Pool(self.area.cells_of_zone, self._cell_count, self.area.zone_weights)

    @cached_property
    def around_zones(self) -> Pool:
        """For each zone, the cells next to its own."""
        return Pool(self.area.cells_around_zone, self._cell_count)

    @cached_property
    def near_sites(self) -> Pool:
        """For each site, its nine nearest cells."""
        cells_of_site = self.area.neighbourhoods.cells_of_site
        return Pool(cells_of_site[:, : RINGS["near"].stop], self._cell_count)


class CrowdState:
    """The crowd as it is known at some issue times."""

    def __init__(self, panel: Panel, pools: AreaPools, issued: Ints) -> None:
        """`issued` is (time,), in clock minutes."""
        self.population = population = panel.population
        self.events = panel.events
        self.pools = pools
        self.area = pools.area
        self.issued = issued
        self.steps = population.last_due(issued)
        self.observed = self.steps * population.step_minutes  # (time,), clock minutes
        ahead = issued + HORIZON_MINUTES
        hours_late = (issued - self.observed)[:, None] / 60
        self._decay = np.float32(DECAY_PER_HOUR_LATE) ** hours_late
        # Each (time, cell).
        self.now = population.steps.take(self.steps)
        self.last_hour = population.hour_ending(self.steps)
        self.usual_last_hour = population.usual_hour_ending(self.observed)
        self.usual = population.usual_at_step(self.observed)
        self.usual_ahead = population.usual_at_step(ahead)
        # Each (hour, time, cell), over the last 24 hours.
        hours = self.observed // 60 - np.arange(24)[:, None]
        self.last_day = population.hours.take(hours)
        self.usual_last_day = population.usual.take(hours)
        # Each (week, time, cell).
        self._weeks = self.earlier_days(self.observed, _SAME_WEEKDAYS_BACK)
        self._weeks_ahead = self.earlier_days(ahead, _SAME_WEEKDAYS_BACK)

    def cells(self) -> Crowd:
        """The crowd in each of the area's cells."""
        blocks = self.pools.blocks
        offset = people_offset(self.usual_last_day)
        block_people, block_usual = blocks.paired_sums(self.last_hour, self.usual_last_hour)
        around = nanstats.log_ratio(block_people, block_usual, _BLOCK_CELLS * offset)
        departure = self._next_departure(lambda people, usual: (people, usual), offset, around)
        forecast = _forecast(departure, self.usual_ahead, offset, self.now)
        return Crowd(self.now, self.usual, forecast, self.usual_ahead)

    def zones(self) -> ZoneCrowd:
        """The crowd in each of the area's zones.

        A cell with no reading counts with its mean over the last hour, or else its usual level.
        """
        pool = self.pools.zones
        recent = nanstats.first_known(self.now, self.last_hour)
        cell_weights = nanstats.first_known(self.usual, recent) + 1  # an empty cell counts too
        reporting = pool.sum(nanstats.where_known(cell_weights, recent))
        coverage = nanstats.divide(reporting, pool.sum(cell_weights))
        people = pool.sum(nanstats.first_known(recent, self.usual))
        people = np.where(coverage >= MIN_COVERAGE, people, nanstats.MISSING)
        has_usual = pool.any_known(self.usual)
        usual, usual_ahead = (
            np.where(has_usual, pool.sum(nanstats.first_known(level, recent)), nanstats.MISSING)
            for level in (self.usual, self.usual_ahead)
        )
        usual_last_day = pool.sum(self.usual_last_day)
        offset = people_offset(usual_last_day)
        departure = self._next_departure(pool.paired_sums, offset, None)
        has_a_week = pool.any_known(nanstats.mean(self._weeks))
        return ZoneCrowd(
            people=people,
            usual=usual,
            forecast=_forecast(departure, usual_ahead, offset, people),
            usual_ahead=usual_ahead,
            trend=nanstats.where_known(self._trend(pool), people),
            coverage=nanstats.zero_filled(coverage),
            usual_peak=np.where(has_a_week, usual_last_day.max(axis=0), nanstats.MISSING),
        )

    def extra_people_near_sites(self) -> Floats:
        """People above the usual number in each site's nine nearest cells, (time, site)."""
        people, usual = self.pools.near_sites.paired_sums(self.now, self.usual)
        return people - usual

    def earlier_days(self, minutes: Ints, days_back: Ints) -> Floats:
        """People at the same local time on some earlier days, (day, time, cell)."""
        population = self.population
        clock = population.calendar.clock
        hours, minutes_past = np.divmod(population.centred_hour_end(minutes), 60)
        before = population.hours.take(clock.days_before(hours, days_back))
        after = population.hours.take(clock.days_before(hours + 1, days_back))
        share = (minutes_past / 60).astype(np.float32)[:, None]
        return nanstats.first_known(before + share * (after - before), before)

    def _trend(self, zones: Pool) -> Floats:
        """The recent change in people per hour, (time, zone)."""
        step_minutes = self.population.step_minutes
        steps_back = max(1, TREND_MINUTES // step_minutes)
        earlier = self.population.steps.take(self.steps - steps_back)
        now, before = zones.paired_sums(self.now, earlier)
        return (now - before) * np.float32(60 / (steps_back * step_minutes))

    def _next_departure(self, to_places: ToPlaces, offset: Floats, around: Floats | None) -> Floats:
        """The forecast departure in an hour, (time, place).

        `around` is the present departure of each place's surroundings. The noisier the place, the
        more that counts instead of its own. Zones pass None, and use their own for both.
        """

        def departure(people: Floats, usual: Floats) -> Floats:
            return nanstats.log_ratio(*to_places(people, usual), offset)

        last_hour = departure(self.last_hour, self.usual_last_hour)
        last_step = nanstats.first_known(departure(self.now, self.usual), last_hour)
        own: Floats = (last_step + last_hour) / 2

        day_people, day_usual = to_places(self.last_day, self.usual_last_day)
        day_departures = nanstats.log_ratio(day_people, day_usual, offset)
        day_weights = nanstats.zero_filled(day_usual) + offset
        usual_now, _ = to_places(self.usual, self.usual)
        reliability = _reliability(own, day_departures, day_weights, usual_now + offset)

        own = nanstats.zero_filled(own)
        around = own if around is None else nanstats.zero_filled(around)
        current = OWN_WEIGHT * reliability * own + AROUND_WEIGHT * (1 - reliability) * around

        last_day = nanstats.mean(day_departures, day_weights)
        weeks_ahead = nanstats.mean(departure(self._weeks_ahead, self.usual_ahead))
        weeks_now = nanstats.mean(departure(self._weeks, self.usual))
        lasting = (
            LAST_DAY_WEIGHT * nanstats.zero_filled(last_day)
            + WEEKS_AHEAD_WEIGHT * nanstats.zero_filled(weeks_ahead)
            + WEEKS_NOW_WEIGHT * nanstats.zero_filled(weeks_now)
        )
        return np.asarray(self._decay * current + lasting, np.float32)


def _reliability(own: Floats, day_departures: Floats, day_sizes: Floats, size: Floats) -> Floats:
    """The share of a place's own departure that is signal and not noise, (time, place).

    Noise is measured from hour-to-hour changes over the last day, (hour, time, place). As with
    any count, its variance is taken to be inversely proportional to the usual size.
    """
    unit_variance = nanstats.mean(np.diff(day_departures, axis=0) ** 2 * day_sizes[1:]) / 2
    noise = unit_variance / size
    signal = _MIN_SIGNAL_VARIANCE + own**2 / _SIGNAL_DIVISOR
    return nanstats.first_known(signal / (signal + noise), _DEFAULT_RELIABILITY)


def people_offset(usual_last_day: Floats) -> Floats:
    """The people to add before taking ratios, (time, place)."""
    return _OFFSET_PEOPLE + _OFFSET_SHARE * nanstats.zero_filled(nanstats.mean(usual_last_day))


def _forecast(departure: Floats, usual_ahead: Floats, offset: Floats, now: Floats) -> Floats:
    """A departure as people. A place with no usual level is forecast to stay as it is now."""
    return nanstats.first_known(nanstats.from_log_ratio(departure, usual_ahead, offset), now)
