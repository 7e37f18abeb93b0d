"""Weather near each site, as it was known at any given time."""

from itertools import pairwise

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import Clock
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import arrival_minutes, hours_of
from meshcast.geo.nearest import NO_NEIGHBOUR, nearest
from meshcast.workspace.schema import WEATHER_VARIABLES
from meshcast.workspace.settings import Delays

RADIUS_KM = 50.0  # a site ignores weather points that are further away
POINTS_PER_SITE = 3  # of these, the nearest that has a value is used
# A key packs (hour, point, arrival) into one integer. These are the ranges of the last two.
_POINTS = 2**22
_ARRIVALS = 2**18


class Weather:
    """The weather feed in a panel. Hours are clock hours, numbered by their end.

    It keeps every version of every value, with a key that sorts by hour, point and arrival. A
    lookup finds the last version that had arrived. So as an hour approaches and passes, newer
    forecasts replace older ones, and then the observation replaces those.
    """

    def __init__(
        self, clock: Clock, sites: pd.DataFrame, delays: Delays, lookback_hours: int
    ) -> None:
        self.clock = clock
        self.lookback_hours = lookback_hours
        self._delays = delays
        self._sites = sites
        self._points = pd.Index([], dtype=complex)  # lat + lon·i, in order of first appearance
        self._used = np.zeros(0, np.int64)  # the positions in `_points` that some site uses
        self._points_of_site = np.full(
            (len(sites), 0), NO_NEIGHBOUR
        )  # (site, rank): positions in `_used`
        self._keys = {name: np.zeros(0, np.int64) for name in WEATHER_VARIABLES}
        self._values = {name: np.zeros(0, np.float32) for name in WEATHER_VARIABLES}

    def add(self, readings: pd.DataFrame) -> None:
        """Add rows of `time, lat, lon, issued` and the `WEATHER_VARIABLES`."""
        if readings.empty:
            return
        locations = pd.Index(readings["lat"].to_numpy() + 1j * readings["lon"].to_numpy())
        if (self._points.get_indexer(locations) < 0).any():
            self._points = self._points.append(locations).unique()
            self._choose_points()
        points = self._points.get_indexer(locations)
        hours = hours_of("weather", readings["time"], self.clock)
        keys = _keys(hours, points, arrival_minutes("weather", readings, self.clock, self._delays))
        is_used = np.isin(points, self._used)
        for name in WEATHER_VARIABLES:
            values = readings[name].to_numpy(np.float32, na_value=np.nan)
            wanted = ~np.isnan(values) & is_used
            if wanted.any():
                self._insert(name, keys[wanted], values[wanted])
        # Readings mostly have all the variables, and then one array of keys serves them all.
        for name, following in pairwise(WEATHER_VARIABLES):
            if np.array_equal(self._keys[name], self._keys[following]):
                self._keys[following] = self._keys[name]

    def forget_before(self, hour: int) -> None:
        """Drop the values of earlier hours. Unlike a `Grid`, this store needs to be told to."""
        for name, keys in self._keys.items():
            first = np.searchsorted(keys, hour * _POINTS * _ARRIVALS)
            self._keys[name] = keys[first:]
            self._values[name] = self._values[name][first:]

    def last_due(self, issued: Ints) -> Ints:
        """The newest hour whose observation should have arrived by each of some clock minutes."""
        return (issued - self._delays.weather_minutes) // 60

    def at(self, name: str, hours: Ints, known_at: Ints) -> Floats:
        """One variable at each site, (*hours.shape, site).

        `known_at` is in clock minutes and broadcasts to `hours`. Later arrivals are ignored.
        """
        keys = self._keys[name]
        values = self._values[name]
        if not len(keys):
            return np.full((*hours.shape, len(self._sites)), nanstats.MISSING)
        asked = _keys(hours[..., None], self._used, known_at[..., None])
        found = np.searchsorted(keys, asked, side="right") - 1
        # The key before the one asked for must be of the same hour and point.
        hit = (found >= 0) & (keys[found] // _ARRIVALS == asked // _ARRIVALS)
        at_points = np.where(hit, values[found], nanstats.MISSING)
        by_rank = self._points_of_site.T
        if hit.all():
            by_rank = by_rank[:1]  # the nearest point always has a value
        return nanstats.first_known(*(nanstats.pick(at_points, points) for points in by_rank))

    def reported(self, hours: Ints, known_at: Ints) -> Bools:
        """Whether any variable is known, (*hours.shape, site)."""
        found = np.zeros((*hours.shape, len(self._sites)), bool)
        for name in WEATHER_VARIABLES:
            if not found.all():
                found |= ~np.isnan(self.at(name, hours, known_at))
        return found

    def _choose_points(self) -> None:
        """Find each site's nearest points among all that have been seen."""
        points = self._points.to_numpy()
        order = np.argsort(points)  # ties must not depend on which point came first
        table = pd.DataFrame({"lat": points.real[order], "lon": points.imag[order]})
        ranks, _ = nearest(self._sites, table, POINTS_PER_SITE, RADIUS_KM)
        chosen = np.where(ranks == NO_NEIGHBOUR, NO_NEIGHBOUR, order[ranks])
        if len(points) == 1:  # the only point also serves the sites that have no position
            chosen[self._sites["lat"].isna().to_numpy(), 0] = 0
        self._used = np.unique(chosen[chosen != NO_NEIGHBOUR])
        self._points_of_site = np.where(
            chosen == NO_NEIGHBOUR, NO_NEIGHBOUR, np.searchsorted(self._used, chosen)
        )

    def _insert(self, name: str, keys: Ints, values: Floats) -> None:
        """Merge values in, in key order. Of several with one key, the last added is kept."""
        first = np.searchsorted(self._keys[name], keys.min())  # earlier values stay in place
        keys = np.concatenate([self._keys[name][first:], keys])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        values = np.concatenate([self._values[name][first:], values])[order]
        newest = np.append(keys[1:] != keys[:-1], True)
        self._keys[name] = np.concatenate([self._keys[name][:first], keys[newest]])
        self._values[name] = np.concatenate([self._values[name][:first], values[newest]])


def _keys(hours: Ints, points: Ints, known_at: Ints) -> Ints:
    """Pack the three. Arrival is in minutes from the hour, shifted so that it is never negative."""
    arrival = np.clip(known_at - hours * 60 + _ARRIVALS // 2, 0, _ARRIVALS - 1)
    keys: Ints = (hours * _POINTS + points) * _ARRIVALS + arrival
    return keys
