"""Analog forecasting: sales in the target hour on earlier days, weighted by similarity to today.

This finds an earlier match day or holiday without needing a list of either.
"""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.clock import NO_SUCH_HOUR
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.hourly.departures import Departures
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.population import USUAL_DAYS as CROWD_DAYS
from meshcast.features.panel.sales import RecentSales
from meshcast.features.panel.usual import DAILY_DAYS

# A day's weight before its similarity is counted. Recent days and days of the same kind are best.
HALF_LIFE_DAYS = 21
SAME_WEEKDAY_WEIGHT = 3
OTHER_DAY_TYPE_WEIGHT = 0.1  # a working day for a day off, or the reverse
# How much of today's log ratio to an earlier day carries over into the target hour.
LAST_HOUR_CARRY = 0.6  # sales in the last hour
HOUR_BEFORE_CARRY = 0.2  # sales in the hour before that
NEAR_CROWD_CARRY = 0.5  # people in the nine nearest cells
AREA_CROWD_CARRY = 0.2  # people in the whole area
# Similarity is an inverse power of the squared distance from today plus a floor. The floor keeps
# one day that matches by chance from taking all the weight.
_SALES_DISTANCE_FLOOR = 0.02
_CROWD_DISTANCE_FLOOR = 0.002
_CROWD_DISTANCE_POWER = -1.5
_WEEK_AGO = 6  # on the day axis of `Population.ratios_to_earlier_days`, which starts at yesterday


class AnalogDays:
    """Features from the last four weeks' days. Each method returns arrays of (request, site)."""

    def __init__(
        self, panel: Panel, requests: ForecastRequests, usual: Floats, departures: Departures
    ) -> None:
        """`usual` is the usual level of the target hours, (request, site)."""
        self._panel = panel
        self._requests = requests
        self._usual = usual
        self._departures = departures
        sales = panel.sales
        self._days_back = sales.days_back[:DAILY_DAYS]  # (day,)
        self._last_week = int(np.flatnonzero(self._days_back % 7 == 0)[0])  # on the day axis
        self._last_received = sales.last_due(requests.issued - requests.pos_silent)  # (request,)
        # The target hour on each earlier day, (day, request), and its sales, (day, request, site).
        hours = panel.clock.days_before(requests.target, self._days_back)
        self._past_hours = np.where(hours <= self._last_received, hours, NO_SUCH_HOUR)
        self._past_sales = sales.settled.take(self._past_hours)
        self._past_departures = departures.own(self._past_sales, usual)
        self._prior = self._prior_weights()

    def lagged(self) -> dict[str, Floats]:
        """The target hour on the newest usable day and in the last week, with no weighting."""
        departures = self._departures
        last_day = self._panel.sales.recent(self._past_hours[0])
        return {
            "history_last_day": departures.own(last_day.actual, last_day.usual),
            "history_last_day_area": departures.area(
                last_day.actual, last_day.usual_for_neighbours
            ),
            "history_last_day_level": self._past_departures[0],
            "history_last_week": self._past_departures[self._last_week],
            "history_last_week_area": departures.area(
                self._past_sales[self._last_week], self._usual
            ),
        }

    def matched_by_sales(self, running: RecentSales | None = None) -> dict[str, Floats]:
        """The estimate from days whose last two hours of sales resemble today's.

        `running` is a projection of the running hour, which then counts as the last.
        """
        hours = self._panel.sales.last_due(self._requests.issued) + (running is not None)
        latest = running or self._received(hours)
        last_hour = self._ratios_to_earlier_days(latest, hours)
        hour_before = self._ratios_to_earlier_days(self._received(hours - 1), hours - 1)
        hour_before = nanstats.first_known(hour_before, last_hour)
        # Each day's own estimate of the target's departure, and its weight, (day, request, site).
        by_day = (
            self._past_departures + LAST_HOUR_CARRY * last_hour + HOUR_BEFORE_CARRY * hour_before
        )
        distance = _SALES_DISTANCE_FLOOR + last_hour**2 + hour_before**2 / 2
        weights = nanstats.zero_filled(self._prior / distance)
        estimate = nanstats.mean(by_day, weights)
        # A site that seems to have an outage does not count in its neighbours' features.
        shared = np.where(
            np.isnan(latest.usual_for_neighbours), nanstats.MISSING, self._as_sales(estimate)
        )
        return {
            "pace_look_alike": estimate,
            "pace_look_alike_area": self._departures.area(shared, self._usual),
            "pace_look_alike_near": self._departures.near(shared, self._usual),
            "pace_look_alike_spread": np.sqrt(nanstats.mean((by_day - estimate) ** 2, weights)),
            "pace_look_alike_likeness": nanstats.total(weights) / nanstats.total(self._prior),
            "pace_carried_day": by_day[0],
            "pace_carried_week": by_day[self._last_week],
        }

    def matched_by_crowd(self) -> dict[str, Floats]:
        """The estimate from days whose last whole hour of population resembles today's."""
        population = self._panel.population
        requests = self._requests
        hours = population.last_due(requests.issued) // population.per_hour
        (hours,), inverse = distinct(np.where(requests.population_silent > 0, NO_SUCH_HOUR, hours))
        # Each (day, distinct hour, site).
        near, area = population.ratios_to_earlier_days.take(hours).transpose(1, 2, 0, 3)
        distance = _CROWD_DISTANCE_FLOOR + area**2 + near**2 / 2
        similarity = nanstats.zero_filled(distance**_CROWD_DISTANCE_POWER)
        shift = NEAR_CROWD_CARRY * near + AREA_CROWD_CARRY * area
        # Use the days that have both sales and population. With very late POS there are few.
        day_count = max(1, int((self._days_back <= CROWD_DAYS).sum()))
        crowd_days = np.minimum(self._days_back[:day_count], CROWD_DAYS) - 1
        by_request = np.ix_(crowd_days, inverse)
        estimate = nanstats.mean(
            self._past_departures[:day_count] + shift[by_request],
            self._prior[:day_count] * similarity[by_request],
        )
        return {
            "crowd_look_alike": estimate,
            "crowd_look_alike_area": self._departures.area(self._as_sales(estimate), self._usual),
            "crowd_near_last_week": near[_WEEK_AGO, inverse],
            "crowd_area_last_week": area[_WEEK_AGO, inverse],
        }

    def _prior_weights(self) -> Floats:
        """Each earlier day's weight by the calendar alone, (day, request, 1)."""
        calendar = self._panel.calendar
        days_back = self._days_back
        today = calendar.clock.wall(self._requests.target) // 24
        same_type = calendar.is_day_off(today - days_back[:, None]) == calendar.is_day_off(today)
        decay = 0.5 ** ((days_back - days_back[0]) / HALF_LIFE_DAYS)
        by_day = np.where(days_back % 7 == 0, SAME_WEEKDAY_WEIGHT, 1) * decay
        weights: Floats = np.where(same_type, 1, OTHER_DAY_TYPE_WEIGHT) * by_day[:, None]
        return weights.astype(np.float32)[..., None]

    def _received(self, hours: Ints) -> RecentSales:
        """An hour for each request, missing if it has not arrived."""
        return self._panel.sales.recent(np.where(hours <= self._last_received, hours, NO_SUCH_HOUR))

    def _ratios_to_earlier_days(self, today: RecentSales, hours: Ints) -> Floats:
        """Log ratios of today's hours to the same on earlier days, (day, request, site)."""
        earlier = self._panel.clock.days_before(hours, self._days_back)
        return self._departures.own(today.actual, self._panel.sales.settled.take(earlier))

    def _as_sales(self, departure: Floats) -> Floats:
        return nanstats.from_log_ratio(departure, self._usual, self._departures.offset)
