"""The target hour on earlier days, and what the days that looked most like today went on to do.

Weighting days by likeness finds an earlier match day or holiday without being told of either.
"""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.hourly.departures import Departures
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.population import USUAL_DAYS as CROWD_DAYS
from meshcast.features.panel.usual import DAILY_DAYS

HALF_LIFE_DAYS = 21
SAME_WEEKDAY_WEIGHT, OTHER_TYPE_WEIGHT = 3, 0.1
# How much of today's gap to an earlier day carries over into the target hour.
CARRIED_BY_HOUR = (0.6, 0.2)  # sales in the last hour, and in the one before
CARRIED_BY_CROWD = (0.5, 0.2)  # people in the nine nearest cells, and in the whole area


class AnalogDays:
    """Stacks are shaped (day, moment, site)."""

    def __init__(
        self, panel: Panel, requests: ForecastRequests, usual: Floats, of: Departures
    ) -> None:
        self._panel, self._requests, self._usual, self._of = panel, requests, usual, of
        sales, calendar = panel.sales, panel.calendar
        self._days = days = sales.days_back[:DAILY_DAYS]
        self._week = int(np.flatnonzero(days % 7 == 0)[0])
        self._heard = sales.last_due(requests.issued - requests.pos_silent)
        hours = panel.clock.days_before(requests.target, days)
        self._hours = np.where(hours <= self._heard, hours, -1)
        self._sales = sales.settled.take(self._hours)
        self._departures = of.own(self._sales, usual)
        today = panel.clock.wall(requests.target) // 24
        same_type = calendar.is_day_off(today - days[:, None]) == calendar.is_day_off(today)
        kinship = np.where(days % 7 == 0, SAME_WEEKDAY_WEIGHT, 1) * 0.5 ** (
            (days - days[0]) / HALF_LIFE_DAYS
        )
        prior = np.where(same_type, 1, OTHER_TYPE_WEIGHT) * kinship[:, None]
        self._prior = prior.astype(np.float32)[..., None]

    def as_they_were(self) -> dict[str, Floats]:
        last_day, of = self._panel.sales.known(self._hours[0]), self._of
        return {
            "history_last_day": of.own(last_day.actual, last_day.usual),
            "history_last_day_area": of.area(last_day.actual, last_day.lendable_usual),
            "history_last_day_level": self._departures[0],
            "history_last_week": self._departures[self._week],
            "history_last_week_area": of.area(self._sales[self._week], self._usual),
        }

    def like_by_sales(self) -> dict[str, Floats]:
        sales, of = self._panel.sales, self._of
        due, gaps = sales.last_due(self._requests.issued), []
        for lag in range(len(CARRIED_BY_HOUR)):
            today = sales.known(np.where(due - lag <= self._heard, due - lag, -1))
            then = sales.settled.take(self._panel.clock.days_before(due - lag, self._days))
            gaps.append(of.own(today.actual, then))
            if lag == 0:
                lending = ~np.isnan(today.lendable_usual)
        gaps[1] = nanstats.first_known(gaps[1], gaps[0])
        carried = self._departures + CARRIED_BY_HOUR[0] * gaps[0] + CARRIED_BY_HOUR[1] * gaps[1]
        likeness = nanstats.zero_filled(self._prior / (0.02 + gaps[0] ** 2 + gaps[1] ** 2 / 2))
        alike = nanstats.mean(carried, likeness)
        lent = np.where(lending, self._as_sales(alike), nanstats.MISSING)
        return {
            "pace_look_alike": alike,
            "pace_look_alike_area": of.area(lent, self._usual),
            "pace_look_alike_near": of.near(lent, self._usual),
            "pace_look_alike_spread": np.sqrt(nanstats.mean((carried - alike) ** 2, likeness)),
            "pace_look_alike_likeness": nanstats.total(likeness) / nanstats.total(self._prior),
            "pace_carried_day": carried[0],
            "pace_carried_week": carried[self._week],
        }

    def like_by_crowd(self) -> dict[str, Floats]:
        population, requests = self._panel.population, self._requests
        hours = population.last_due(requests.issued) // population.per_hour
        (hours,), places = distinct(np.where(requests.population_silent > 0, -1, hours))
        near, area = population.gaps_to_earlier_days.take(hours).transpose(1, 2, 0, 3)
        likeness = nanstats.zero_filled((0.002 + area**2 + near**2 / 2) ** -1.5)
        shift = CARRIED_BY_CROWD[0] * near + CARRIED_BY_CROWD[1] * area
        # With very late POS, few of the days that sales are known for are still in the crowd's.
        count = max(1, int((self._days <= CROWD_DAYS).sum()))
        both = np.ix_(np.minimum(self._days[:count], CROWD_DAYS) - 1, places)
        alike = nanstats.mean(
            self._departures[:count] + shift[both], self._prior[:count] * likeness[both]
        )
        return {
            "crowd_look_alike": alike,
            "crowd_look_alike_area": self._of.area(self._as_sales(alike), self._usual),
            "crowd_near_last_week": near[6, places],
            "crowd_area_last_week": area[6, places],
        }

    def _as_sales(self, departure: Floats) -> Floats:
        offset = self._of.offset
        return np.maximum((self._usual + offset) * np.exp(departure) - offset, 0)
