"""A finite window on all three feeds, from which every feature is computed."""

import pandas as pd

from meshcast.features.calendar import Calendar
from meshcast.features.core.nanstats import Pool
from meshcast.features.panel.population import Population
from meshcast.features.panel.sales import USUAL_DAYS, Sales
from meshcast.features.panel.weather import Weather
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.settings import Settings

NEAR_SITES = 8
LIVE_SPAN_HOURS = 12


class Panel:
    """The engine moves this window along a step at a time, training and backtest by weeks."""

    def __init__(
        self,
        settings: Settings,
        places: Neighbourhoods,
        *,
        sales_days: int = USUAL_DAYS,
        weather_days: int = 8,
        span_hours: int = LIVE_SPAN_HOURS,
    ) -> None:
        """One computation may cover issue times and targets within `span_hours` of each other."""
        self.settings, self.places = settings, places
        self.calendar = Calendar(settings)
        self.clock = self.calendar.clock
        delays, step = settings.delays, settings.population_step_minutes
        self.sales = Sales(self.calendar, places, delays.pos_minutes, sales_days, span_hours)
        self.population = Population(
            self.calendar, places, step, delays.population_minutes, span_hours
        )
        self.weather = Weather(self.clock, places.sites, delays, 24 * (weather_days + 2))
        count = len(places.sites)
        closeness = 1 / (0.5 + places.site_distances_km)
        self.near_sites = Pool(places.sites_of_site[:, :NEAR_SITES], count, closeness)
        self.area_sites = Pool(places.sites_of_site, count)

    @property
    def feeds(self) -> dict[str, Population | Weather | Sales]:
        return {"population": self.population, "weather": self.weather, "pos": self.sales}

    def add(self, feed: str, readings: pd.DataFrame) -> None:
        self.feeds[feed].add(readings)
