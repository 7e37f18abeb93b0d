"""People in cells and zones: now, usually, and in an hour. Population alone is enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.panel.population import Population
from meshcast.geo.area import Area
from meshcast.geo.neighbourhood import RINGS

HORIZON_MINUTES = 60
LEAST_COVERAGE = 0.5  # with less of a zone reporting, its people are unknown
# How much of each departure from usual carries over into the next hour.
OWN, AROUND, LAST_DAY, WEEKS_AHEAD, WEEKS_NOW = 0.68, 0.54, 0.24, 0.23, -0.18
FADING_PER_HOUR_LATE = 0.75
_WEEKS = np.array([7, 14, 21, 28])
_Pairing = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Crowd:
    """Each (moment, place). Missing is unknown, never empty."""

    people: Floats
    usual: Floats
    forecast: Floats
    usual_ahead: Floats


@dataclass(frozen=True)
class ZoneCrowd(Crowd):
    trend: Floats  # people per hour
    coverage: Floats  # the share of the usual people whose cells reported within the hour
    usual_peak: Floats  # of the last day; missing until there is a week to compare with


class CrowdState:
    """The crowd as it is known at some issue times, in minutes."""

    def __init__(self, population: Population, area: Area, issued: Ints) -> None:
        self._population, self._area = population, area
        self._steps = steps = population.last_due(issued)
        self.observed = minutes = steps * population.step_minutes
        ahead = issued + HORIZON_MINUTES
        self._fading = np.float32(FADING_PER_HOUR_LATE) ** ((issued - minutes)[:, None] / 60)
        self._now, self._hour = population.steps.take(steps), population.hour_ending(steps)
        self._usual_hour = population.usual_hour_ending(minutes)
        self._usual, self._usual_ahead = self._usual_at(minutes), self._usual_at(ahead)
        hours = minutes // 60 - np.arange(24)[:, None]
        self._day, self._usual_day = population.hours.take(hours), population.usual.take(hours)
        self._weeks, self._weeks_ahead = self._weeks_before(minutes), self._weeks_before(ahead)

    def cells(self) -> Crowd:
        pool = nanstats.Pool(self._area.cells_of_cell, len(self._area.cells))
        offset = _offset(self._usual_day)
        around = nanstats.log_ratio(*_pooled(pool, self._hour, self._usual_hour), 9 * offset)
        departure = self._departure(lambda people, usual: (people, usual), offset, around)
        forecast = _applied(departure, self._usual_ahead, offset, self._now)
        return Crowd(self._now, self._usual, forecast, self._usual_ahead)

    def zones(self) -> ZoneCrowd:
        """A silent cell counts as it did within the hour, or else as it usually does."""
        area, population = self._area, self._population
        pool = nanstats.Pool(area.cells_of_zone, len(area.cells), area.zone_weights)
        recent = nanstats.first_known(self._now, self._hour)
        size = nanstats.first_known(self._usual, recent) + 1
        coverage = nanstats.divide(pool.sum(size + 0 * recent), pool.sum(size))
        people = pool.sum(nanstats.first_known(recent, self._usual))
        people = np.where(coverage >= LEAST_COVERAGE, people, nanstats.MISSING)
        has_usual = pool.sum(0 * self._usual + 1) > 0
        usual, usual_ahead = (
            np.where(has_usual, pool.sum(nanstats.first_known(level, recent)), nanstats.MISSING)
            for level in (self._usual, self._usual_ahead)
        )
        usual_day = pool.sum(self._usual_day)
        offset = _offset(usual_day)
        departure = self._departure(lambda *pair: _pooled(pool, *pair), offset, None)
        back = max(1, 30 // population.step_minutes)
        now, then = _pooled(pool, self._now, population.steps.take(self._steps - back))
        week_old = pool.sum(0 * nanstats.mean(self._weeks) + 1) > 0
        return ZoneCrowd(
            people,
            usual,
            _applied(departure, usual_ahead, offset, people),
            usual_ahead,
            (now - then) * np.float32(60 / (back * population.step_minutes)) + 0 * people,
            nanstats.zero_filled(coverage),
            np.where(week_old, usual_day.max(axis=0), nanstats.MISSING),
        )

    def extra_people_near_sites(self) -> Floats:
        """People above the usual in each site's nine nearest cells, (moment, site)."""
        places = self._area.places
        block = nanstats.Pool(places.cells_of_site[:, : RINGS["near"].stop], len(places.cells))
        people, usual = _pooled(block, self._now, self._usual)
        return people - usual

    def _departure(self, paired: _Pairing, offset: Floats, around: Floats | None) -> Floats:
        """The next hour's log ratio to usual. A noisy place leans on those around it."""

        def departure(people: Floats, usual: Floats) -> Floats:
            return nanstats.log_ratio(*paired(people, usual), offset)

        hour = departure(self._hour, self._usual_hour)
        own: Floats = (nanstats.first_known(departure(self._now, self._usual), hour) + hour) / 2
        day, sizes = paired(self._day, self._usual_day)
        day, sizes = nanstats.log_ratio(day, sizes, offset), nanstats.zero_filled(sizes) + offset
        jitter = nanstats.mean(np.diff(day, axis=0) ** 2 * sizes[1:]) / 2
        noise = jitter / (paired(self._usual, self._usual)[0] + offset)
        signal = 0.01 + own**2 / 3
        trust = nanstats.first_known(signal / (signal + noise), np.full(1, 0.6, np.float32))
        own = nanstats.zero_filled(own)
        around = own if around is None else nanstats.zero_filled(around)
        steady = (
            LAST_DAY * nanstats.zero_filled(nanstats.mean(day, sizes))
            + WEEKS_AHEAD
            * nanstats.zero_filled(nanstats.mean(departure(self._weeks_ahead, self._usual_ahead)))
            + WEEKS_NOW * nanstats.zero_filled(nanstats.mean(departure(self._weeks, self._usual)))
        )
        carried: Floats = self._fading * (OWN * trust * own + AROUND * (1 - trust) * around)
        return np.asarray(carried + steady, np.float32)

    def _centred(self, minutes: Ints) -> Ints:
        """The end of the hour that has a step's own short span at its middle."""
        return minutes + (60 - self._population.step_minutes) // 2

    def _usual_at(self, minutes: Ints) -> Floats:
        return self._population.usual_hour_ending(self._centred(minutes))

    def _weeks_before(self, minutes: Ints) -> Floats:
        """(week, moment, cell)."""
        hours, rest = np.divmod(self._centred(minutes), 60)
        clock, grid = self._population.calendar.clock, self._population.hours
        before, after = (grid.take(clock.days_before(hours + n, _WEEKS)) for n in (0, 1))
        share = (rest / 60).astype(np.float32)[:, None]
        return nanstats.first_known(before + share * (after - before), before)


def _pooled(pool: nanstats.Pool, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Sums over the cells that have both; missing where none has."""
    gaps = 0 * (first + second)
    unknown = np.where(pool.sum(gaps + 1) > 0, np.float32(0), nanstats.MISSING)
    return pool.sum(first + gaps) + unknown, pool.sum(second + gaps) + unknown


def _offset(usual_day: Floats) -> Floats:
    """People added before taking ratios, so that a quiet night does not shout."""
    return 3 + np.float32(0.05) * nanstats.zero_filled(nanstats.mean(usual_day))


def _applied(departure: Floats, usual: Floats, offset: Floats, now: Floats) -> Floats:
    return nanstats.first_known(np.maximum((usual + offset) * np.exp(departure) - offset, 0), now)
