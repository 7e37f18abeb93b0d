"""A generated chain of any size on the JIS mesh. For speed and memory, never for accuracy."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.geo.mesh import Mesh
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.schema import CELLS, POPULATION, POS, SITES, WEATHER
from meshcast.workspace.settings import new_settings

SETTINGS = new_settings("Asia/Tokyo", "JP", 10)
TOWN_CELLS = 20  # a town is 10 km square


class Chain:
    """Sites scattered over a square grid of towns. Its methods generate canonical feed tables."""

    def __init__(self, sites: int, sites_per_town: int) -> None:
        random = np.random.default_rng(0)
        self.random = random
        corner = Mesh.at(34.0, 135.0, 4)
        town = np.arange(sites) // sites_per_town
        # Dense towns adjoin, and sparse ones are a town's width apart.
        pitch = TOWN_CELLS if sites_per_town > 20 else 2 * TOWN_CELLS
        towns_per_side = int(np.ceil(np.sqrt(town.max() + 1)))
        town_row, town_column = divmod(town, towns_per_side)
        north = town_row * pitch + random.integers(0, TOWN_CELLS, sites)
        east = town_column * pitch + random.integers(0, TOWN_CELLS, sites)
        lat, lon = np.array([corner.shifted(*at).centre for at in zip(north, east, strict=True)]).T
        table = {"site": [f"s{n:05d}" for n in range(sites)], "lat": lat, "lon": lon}
        self.sites = SITES.conform(pd.DataFrame(table | {"seats": random.integers(30, 150, sites)}))
        self.places = Neighbourhoods.build(self.sites, CELLS.empty().astype({"cell": "str"}), 4)
        self.cells = pd.Categorical(self.places.cells)
        self._residents = random.uniform(500, 8000, len(self.cells)).astype(np.float32)
        # The nearest points of a weather grid of 1/20° by 1/16°.
        self._weather_points = np.unique(
            np.column_stack([(lat * 20).round() / 20, (lon * 16).round() / 16]), axis=0
        )

    def population(self, times: pd.DatetimeIndex) -> pd.DataFrame:
        noise = self.random.random((len(times), len(self.cells)), np.float32)
        people = _busyness(times)[:, None] * self._residents * (0.9 + 0.2 * noise)
        rows = {
            "time": times.repeat(len(self.cells)),
            "cell": self.cells.take(np.tile(np.arange(len(self.cells)), len(times))),
            "population": people.round().ravel(),
        }
        return POPULATION.conform(pd.DataFrame(rows))

    def pos(self, hours: pd.DatetimeIndex) -> pd.DataFrame:
        guests = self.random.poisson(_busyness(hours)[:, None] * self.sites["seats"].to_numpy() / 3)
        rows = {
            "time": hours.repeat(len(self.sites)),
            "site": self.sites["site"].array.take(np.tile(np.arange(len(self.sites)), len(hours))),
            "grain": "hour",
            "sales": guests.ravel() * 1000,
        }
        return POS.conform(pd.DataFrame(rows))

    def weather(self, hours: pd.DatetimeIndex) -> pd.DataFrame:
        lat, lon = np.tile(self._weather_points, (len(hours), 1)).T
        highest = {"temperature": 30, "humidity": 100, "cloud": 100, "precipitation": 2, "wind": 9}
        values = {
            name: self.random.uniform(0, top, len(lat)).round(1) for name, top in highest.items()
        }
        rows = {"time": hours.repeat(len(self._weather_points)), "lat": lat, "lon": lon, **values}
        return WEATHER.conform(pd.DataFrame(rows))


def _busyness(times: pd.DatetimeIndex) -> np.ndarray:
    """A factor for each time: a daily cycle, varied by two waves that are out of step with it."""
    hours = times.as_unit("s").asi8 / 3600
    variation = 0.15 * np.sin(hours / 7.3) + 0.1 * np.sin(hours / 2.9)
    return ((1.3 + np.sin(hours * np.pi / 12)) * np.exp(variation)).astype(np.float32)


def peak_memory_gb() -> float:
    """Linux only. `getrusage` would start from the parent's peak."""
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
