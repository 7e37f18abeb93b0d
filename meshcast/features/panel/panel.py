"""A bounded window on all three feeds, from which every hourly feature is computed."""

import pandas as pd

from meshcast.features.calendar import Calendar
from meshcast.features.core.pool import Pool
from meshcast.features.core.schedule import Schedule
from meshcast.features.panel.population import Population
from meshcast.features.panel.reported import USUAL_DAYS
from meshcast.features.panel.sales import Sales
from meshcast.features.panel.weather import Weather
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.settings import Settings

# A stored model is served with the features that it was trained on. Version 2 takes one-offs out
# of the history, counts the running hour as the last hour, and has larger offsets at quiet sites.
FEATURE_VERSION = 2
NEAR_SITES = 8  # how many other sites count as near
LIVE_SPAN_HOURS = 12  # the `span_hours` of a panel that is moved tick by tick
_DISTANCE_OFFSET_KM = 0.5  # limits the inverse-distance weight of a site next door


class Panel:
    """Recent sales, population and weather for a fixed set of sites.

    The window moves forward as readings are added: a step at a time in the engine, and days or
    weeks at a time in training and backtests.
    """

    def __init__(
        self,
        settings: Settings,
        places: Neighbourhoods,
        *,
        sales_days: int = USUAL_DAYS,
        weather_days: int = 8,
        span_hours: int = LIVE_SPAN_HOURS,
        feature_version: int = 1,
    ) -> None:
        """`sales_days` and `weather_days` say how far back the features look.

        The issue times and targets of one computation must lie within `span_hours` of each other.
        """
        self.settings = settings
        self.places = places
        self.feature_version = feature_version
        self.calendar = Calendar(settings)
        self.clock = self.calendar.clock
        delays = settings.delays
        step_minutes = settings.population_step_minutes
        self.sales = Sales(
            self.calendar,
            places,
            delays.pos_minutes,
            sales_days,
            span_hours,
            removes_one_offs=feature_version >= 2,
        )
        self.population = Population(
            self.calendar, places, step_minutes, delays.population_minutes, span_hours
        )
        self.weather = Weather(self.clock, places.sites, delays, 24 * (weather_days + 2))
        self.events = Schedule(self.clock)  # replaced as a whole when any event changes
        # Sums over each site's neighbours: the nearest, weighted by closeness, and all of them.
        site_count = len(places.sites)
        closeness = 1 / (_DISTANCE_OFFSET_KM + places.site_distances_km)
        self.near_sites = Pool(places.sites_of_site[:, :NEAR_SITES], site_count, closeness)
        self.area_sites = Pool(places.sites_of_site, site_count)

    @property
    def feeds(self) -> dict[str, Population | Weather | Sales]:
        """The three parts, by their names in `FEEDS`."""
        return {"population": self.population, "weather": self.weather, "pos": self.sales}

    def add(self, feed: str, readings: pd.DataFrame) -> None:
        """Add readings to one feed. That feed's own `add` lists the columns."""
        self.feeds[feed].add(readings)
