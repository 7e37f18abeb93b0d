"""Weather near each site, as it was known at any moment."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.clock import Clock
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import arrivals, hours_of
from meshcast.geo.nearest import NONE, nearest
from meshcast.workspace.schema import WEATHER_VARIABLES
from meshcast.workspace.settings import Delays

RADIUS_KM = 50.0
POINTS_PER_SITE = 3  # the nearest that has a value is used
_ARRIVALS = 2**18  # a key's low bits: minutes from an hour to a value's arrival, made positive
_POINTS = 2**22


class Weather:
    """Every version of every value, sorted by hour, point and arrival.

    A forecast arrives at its `issued` time and an observation at its own, so as an hour nears and
    passes, newer runs and then the observation take over.
    """

    def __init__(self, clock: Clock, sites: pd.DataFrame, delays: Delays, hours: int) -> None:
        self.clock, self._delays, self.lookback_hours = clock, delays, hours
        self._sites = sites
        self._points = pd.Index([], dtype=complex)  # lat + lon·i, in order of first appearance
        self._used = np.zeros(0, np.int64)
        self._points_of_site = np.full((len(sites), 0), NONE)
        self._keys = {name: np.zeros(0, np.int64) for name in WEATHER_VARIABLES}
        self._values = {name: np.zeros(0, np.float32) for name in WEATHER_VARIABLES}

    def add(self, readings: pd.DataFrame) -> None:
        """Take `time, lat, lon, issued` and the variables."""
        if readings.empty:
            return
        places = pd.Index(readings["lat"].to_numpy() + 1j * readings["lon"].to_numpy())
        if (self._points.get_indexer(places) < 0).any():
            self._points = self._points.append(places).unique()
            self._choose_points()
        points = self._points.get_indexer(places)
        hours = hours_of("weather", readings["time"], self.clock)
        keys = _keys(hours, points, arrivals("weather", readings, self.clock, self._delays))
        for name in WEATHER_VARIABLES:
            values = readings[name].to_numpy(np.float32, na_value=np.nan)
            if (wanted := ~np.isnan(values) & np.isin(points, self._used)).any():
                self._insert(name, keys[wanted], values[wanted])

    def forget_before(self, hour: int) -> None:
        for name, keys in self._keys.items():
            first = np.searchsorted(keys, hour * _POINTS * _ARRIVALS)
            self._keys[name], self._values[name] = keys[first:], self._values[name][first:]

    def last_due(self, issued: Ints) -> Ints:
        """The newest hour whose observation should have arrived."""
        return (issued - self._delays.weather_minutes) // 60

    def at(self, name: str, hours: Ints, known_at: Ints) -> Floats:
        """One variable at each site, (*hours, site), as known at the given minutes."""
        keys, values = self._keys[name], self._values[name]
        if not len(keys):
            return np.full((*hours.shape, len(self._sites)), nanstats.MISSING)
        asked = _keys(hours[..., None], self._used, known_at[..., None])
        found = np.searchsorted(keys, asked, side="right") - 1
        hit = (found >= 0) & (keys[found] // _ARRIVALS == asked // _ARRIVALS)
        at_points = np.where(hit, values[found], nanstats.MISSING)
        choices = self._points_of_site.T if not hit.all() else self._points_of_site.T[:1]
        return nanstats.first_known(*(nanstats.pick(at_points, choice) for choice in choices))

    def reported(self, hours: Ints, known_at: Ints) -> Bools:
        """Whether any variable is known, (*hours, site)."""
        found = np.zeros((*hours.shape, len(self._sites)), bool)
        for name in WEATHER_VARIABLES:
            if not found.all():
                found |= ~np.isnan(self.at(name, hours, known_at))
        return found

    def _choose_points(self) -> None:
        points = self._points.to_numpy()
        order = np.argsort(points)  # ties must not depend on which point came first
        table = pd.DataFrame({"lat": points.real[order], "lon": points.imag[order]})
        ranks, _ = nearest(self._sites, table, POINTS_PER_SITE, RADIUS_KM)
        chosen = np.where(ranks == NONE, NONE, order[ranks])
        if len(points) == 1:
            chosen[self._sites["lat"].isna().to_numpy(), 0] = 0
        self._used = np.unique(chosen[chosen != NONE])
        self._points_of_site = np.where(chosen == NONE, NONE, np.searchsorted(self._used, chosen))

    def _insert(self, name: str, keys: Ints, values: Floats) -> None:
        keys = np.concatenate([self._keys[name], keys])
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], np.concatenate([self._values[name], values])[order]
        newest = np.append(keys[1:] != keys[:-1], True)
        self._keys[name], self._values[name] = keys[newest], values[newest]


def _keys(hours: Ints, points: Ints, known_at: Ints) -> Ints:
    relative = np.clip(known_at - hours * 60 + _ARRIVALS // 2, 0, _ARRIVALS - 1)
    keys: Ints = (hours * _POINTS + points) * _ARRIVALS + relative
    return keys
