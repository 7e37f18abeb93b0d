"""The effect of events on whole business days and on their hours, for plans and weeks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.daily.series import Series
from meshcast.models.events.responses import NO_EVENT, AppliedResponses
from meshcast.models.events.sites import SiteResponses
from meshcast.workspace.directory import WorkspaceDir

_LEAST_SHARE = 0.2  # of an hour or a day, that is left when events take sales away
_SHAPE_WEEKS = 8  # about as far back as a week's shape looks


class EventDays(NamedTuple):
    """What events do to some series on a run of days."""

    history: Series  # the past, as it would have been without events
    by_label: dict[str, Floats]  # (series, day): the logarithm of the factor, by venue or name


class DayEffects:
    """Sites' responses as shares of their ordinary days, so that they apply to items too."""

    def __init__(self, workspace: WorkspaceDir, learnt: SiteResponses) -> None:
        self._clock = clock = workspace.clock
        self._day_start = workspace.settings.day_start_hour
        self._sites = learnt.sites.index
        self._effects = AppliedResponses(learnt.responses, learnt.sites, learnt.schedule, clock)
        rows = learnt.schedule.rows
        self._labels = rows["venue"].fillna(rows["name"]).to_numpy(str)
        # By position among the sites: each hour of the week without events, over the mean hour.
        self._profiles: dict[int, Floats] = {}
        hours = np.array(learnt.hours)
        slots = hour_of_week(clock.wall(hours))
        weeks = np.maximum(np.bincount(slots, minlength=168), 1)
        for site in self._effects.responding_places().tolist():
            if profile := learnt.responses.profiles.get(self._sites[site]):
                past = self._at(site, hours, 60 * learnt.hours.stop)[0]
                usual = np.array(profile)
                without = usual - np.bincount(slots, past, 168) / weeks
                self._profiles[site] = np.maximum(without, _LEAST_SHARE * usual)

    def on_days(self, series: Series, days: range, issued: pd.Timestamp) -> EventDays:
        """The effects of the events as they were known at `issued`."""
        minute = self._clock.minute(issued)
        amounts = series.amounts.copy()
        by_label: dict[str, Floats] = {}
        sites = self._sites.get_indexer(pd.Index(series.keys["site"]))
        for site in sorted(self._profiles.keys() & set(sites.tolist())):
            rows = sites == site
            amounts[rows] /= self._day_factors(site, series.days, minute)[0]
            factors, versions = self._day_factors(site, np.array(days), minute)
            for day in np.flatnonzero(versions != NO_EVENT):
                label = str(self._labels[versions[day]])
                if label not in by_label:
                    by_label[label] = np.zeros((len(series), len(days)), np.float32)
                by_label[label][rows, day] = np.log(factors[day])
        return EventDays(replace(series, amounts=amounts), by_label)

    def hour_factors(
        self, site_ids: pd.Series, days: range, issued: pd.Timestamp, forecast: Floats, occurs: Ints
    ) -> Floats:
        """Factors that move a day's sales to the hours of its events, and keep its total.

        `forecast` and the result are (site, day, hour). The forecast's shape comes from recent
        weeks, so what their events added is taken out. `occurs`, (day, hour), is how often the
        clock shows each hour.
        """
        minute = self._clock.minute(issued)
        dates = np.array(days)
        earlier = (
            days.start + (dates - days.start) % 7 - 7 * np.arange(1, _SHAPE_WEEKS + 1)[:, None]
        )
        factors = np.ones(forecast.shape, np.float32)
        for row, site in enumerate(self._sites.get_indexer(pd.Index(site_ids)).tolist()):
            if site not in self._profiles:
                continue
            ordinary, added, _ = self._hours(site, dates, minute)
            recent = self._hours(site, earlier.ravel(), minute)[1].reshape(*earlier.shape, 24)
            in_shape = np.median(recent, axis=0)
            total = (forecast[row] * occurs).sum(axis=1, keepdims=True)
            shape = nanstats.divide(forecast[row], total)
            shape = shape * (ordinary + in_shape).sum(axis=1, keepdims=True)
            hours = np.maximum(shape + added - in_shape, _LEAST_SHARE * shape) * (shape > 0)
            hours = nanstats.divide(hours, (hours * occurs).sum(axis=1, keepdims=True)) * total
            factors[row] = np.nan_to_num(nanstats.divide(hours, forecast[row]), nan=1)
        return factors

    def _day_factors(self, site: int, days: Ints, minute: int) -> tuple[Floats, Ints]:
        """Each day's sales over those without events, and its main event, each (day,)."""
        ordinary, added, versions = self._hours(site, days, minute)
        shares = nanstats.zero_filled(nanstats.divide(added.sum(axis=1), ordinary.sum(axis=1)))
        main = versions[np.arange(len(days)), np.abs(added).argmax(axis=1)]
        return np.maximum(1 + shares, _LEAST_SHARE), main

    def _hours(self, site: int, days: Ints, minute: int) -> tuple[Floats, Floats, Ints]:
        """Ordinary sales, what events add, and the main event, each (day, hour of that day)."""
        local_hours = 24 * days[:, None] + np.arange(24) + self._day_start
        ordinary = self._profiles[site][hour_of_week(local_hours)]
        added, versions = self._at(site, self._clock.from_wall(local_hours).ravel(), minute)
        added = np.maximum(added.reshape(-1, 24), -ordinary) * (ordinary > 0)
        return ordinary, added, versions.reshape(-1, 24)

    def _at(self, site: int, hours: Ints, minute: int) -> tuple[Floats, Ints]:
        return self._effects.at(np.full(len(hours), minute), hours, np.full(len(hours), site))
