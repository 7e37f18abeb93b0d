"""Central Tokyo on the real 500 m mesh, with invented people, weather and restaurants."""

from dataclasses import dataclass
from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshcast.arrays import Floats
from meshcast.geo.cell_shapes import WGS84
from meshcast.geo.mesh import Mesh

TIMEZONE = "Asia/Tokyo"
STEP_MINUTES = 10
OPENS, CLOSES = 10, 24
MATINEE, FRIDAY = 14.0, 4
STADIUMS = {"Suidobashi": (35.7056, 139.7519), "Sendagaya": (35.6778, 139.7145)}
DISTRICTS = {  # where the restaurants are, and how much of each district is offices
    "Suidobashi": (35.7035, 139.7535, 0.4),
    "Korakuen": (35.7075, 139.7510, 0.2),
    "Iidabashi": (35.7020, 139.7450, 0.5),
    "Jimbocho": (35.6958, 139.7577, 0.6),
    "Akihabara": (35.6984, 139.7731, 0.3),
    "Otemachi": (35.6847, 139.7660, 0.95),
    "Yotsuya": (35.6860, 139.7302, 0.5),
    "Sendagaya": (35.6805, 139.7125, 0.2),
    "Gaienmae": (35.6715, 139.7170, 0.4),
    "Shinjuku": (35.6905, 139.7040, 0.35),
}
ZONES = {  # a position, a capacity, and corners in km east and north of the position
    "Jimbocho crossing": (
        35.6965,
        139.7570,
        58_000,
        [(-0.75, -0.3), (0.6, -0.45), (0.8, 0.2), (-0.6, 0.25)],
    ),
    "Suidobashi stadium": (
        35.7056,
        139.7519,
        np.nan,
        [(-0.45, -0.15), (0.35, -0.15), (0.35, 0.35), (-0.45, 0.35)],
    ),
    "Shinjuku east": (
        35.6905,
        139.7040,
        30_000,
        [(-0.6, -0.5), (0.5, -0.4), (0.6, 0.5), (-0.4, 0.6)],
    ),
}
_SITES_PER_DISTRICT = 3
_SOUTH_WEST, _ROWS, _COLUMNS = Mesh.at(35.664, 139.686, 4), 14, 17
_SPECTATORS = 55_000
_YEN_PER_GUEST = 1100


@dataclass(frozen=True)
class Day:
    """Canonical tables."""

    population: pd.DataFrame
    weather: pd.DataFrame
    pos: pd.DataFrame


class City:
    """The same seed and date always give the same day."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        random = np.random.default_rng(seed)
        meshes = [_SOUTH_WEST.shifted(n, e) for n in range(_ROWS) for e in range(_COLUMNS)]
        self._cells = pd.Categorical([mesh.code for mesh in meshes])
        self._centres = np.array([mesh.centre for mesh in meshes])
        districts = np.array(list(DISTRICTS.values()))
        self._pull = pull = self._closeness(districts[:, :2], 0.6)
        self._residents = random.uniform(800, 1800, len(meshes))
        self._workers = 500 + 5000 * districts[:, 2] @ pull
        self._shoppers = 250 + 3800 * (1 - districts[:, 2]) @ pull

        places = np.repeat(districts[:, :2], _SITES_PER_DISTRICT, axis=0)
        places += random.normal(0, 0.0012, places.shape)
        names = [f"{name} {n + 1}" for name in DISTRICTS for n in range(_SITES_PER_DISTRICT)]
        self.sites = pd.DataFrame(
            {
                "site": [name.lower().replace(" ", "-") for name in names],
                "name": names,
                "lat": places[:, 0].round(5),
                "lon": places[:, 1].round(5),
                "seats": random.integers(6, 16, len(names)) * 10,
                "parking": random.choice([0, 0, 0, 8], len(names)),
                "opens": f"{OPENS}:00",
                "closes": f"{CLOSES}:00",
                "sales_per_staff_hour": 14_000,
                "minimum_crew": 2,
            }
        )
        catchment = self._closeness(places, 0.35)
        self._catchment = catchment / catchment.sum(axis=1, keepdims=True)

    @property
    def zones(self) -> gpd.GeoDataFrame:
        outlines = [
            shapely.Polygon(np.array([lon, lat]) + np.array(corners) / (90, 111))
            for lat, lon, _, corners in ZONES.values()
        ]
        capacities = [float(zone[2]) for zone in ZONES.values()]
        names = pd.Index(list(ZONES), name="name")
        return gpd.GeoDataFrame({"capacity": capacities}, names, geometry=outlines, crs=WGS84)

    def day(self, day: date, *, match_at: str | None = None) -> Day:
        """Some days but no Friday have a match, which no feed announces. `match_at` adds one."""
        random = np.random.default_rng([self._seed, day.toordinal()])
        midnight = pd.Timestamp(day, tz=TIMEZONE)
        hours = np.arange(STEP_MINUTES, 1441, STEP_MINUTES) / 60
        rain = random.gamma(2, 2) * (random.random() < 0.3) * _bump(hours, random.uniform(8, 22), 2)
        staying_in = np.exp(-0.12 * rain)[:, None]
        day_off = day.weekday() >= 5
        working = _plateau(hours, 8.5, 18.7, 0.7)[:, None] * (0.12 if day_off else 1)
        out = _plateau(hours, 10.5, 21.5, 1.0)[:, None] * (1.3 if day_off else 0.7) * staying_in
        people = (
            self._residents
            + working * self._workers
            + out * self._shoppers * random.lognormal(0, 0.07)
        )
        # Each district has good hours and bad ones.
        waves = np.sin(
            hours[:, None] / random.uniform(1, 3, len(DISTRICTS))
            + random.uniform(0, 7, len(DISTRICTS))
        )
        people = people * np.exp(0.09 * waves @ self._pull)
        for name, place in STADIUMS.items():
            start = random.choice([MATINEE, 18.0])
            scheduled = random.random() < 0.2 and day.weekday() != FRIDAY
            if scheduled or name == match_at:
                people = people + self._match(hours, place, MATINEE if match_at else start)
        people = people * random.lognormal(0, 0.02, people.shape)
        times = midnight + pd.to_timedelta(np.round(hours * 60), unit="min")
        population = pd.DataFrame(
            {
                "time": times.repeat(len(self._cells)),
                "cell": self._cells.take(np.tile(np.arange(len(self._cells)), len(times))),
                "population": people.round().ravel(),
            }
        )
        return Day(
            population,
            _weather(times[5::6], _hourly(rain), random),
            self._pos(midnight, _hourly(people * np.sqrt(staying_in)), random),
        )

    def _match(self, hours: Floats, stadium: tuple[float, float], start: float) -> Floats:
        """Spectators sit for three hours, and then spill into the streets to the south-east."""
        stands = self._closeness(np.array([stadium]), 0.15)[0]
        streets = self._closeness(np.array([stadium]) - (0.009, -0.005), 0.45)[0]
        seated = _plateau(hours, start - 0.6, start + 3, 0.25)
        milling = _plateau(hours, start + 3, start + 6, 0.3)
        shares = np.outer(seated, stands / stands.sum()) + np.outer(
            milling, streets / streets.sum()
        )
        return np.asarray(_SPECTATORS * shares)

    def _pos(
        self, midnight: pd.Timestamp, people: Floats, random: np.random.Generator
    ) -> pd.DataFrame:
        hours = np.arange(OPENS, CLOSES)
        appetite = 0.25 + _bump(hours, 12, 1.1) + 0.9 * _bump(hours, 19, 1.8)
        around = (people[hours] + people[hours - 1]) / 2 @ self._catchment.T
        demand = appetite[:, None] * self.sites["seats"].to_numpy() * around / 8000
        guests = random.poisson(demand * random.lognormal(0, 0.06, len(self.sites)))
        return pd.DataFrame(
            {
                "time": (midnight + pd.to_timedelta(hours, unit="h")).repeat(len(self.sites)),
                "site": np.tile(self.sites["site"].to_numpy(), len(hours)),
                "sales": (guests * random.normal(_YEN_PER_GUEST, 40, guests.shape))
                .round(-1)
                .ravel(),
                "visitors": guests.ravel(),
            }
        )

    def _closeness(self, places: Floats, km: float) -> Floats:
        """(place, cell), falling off as a bell curve."""
        north, east = (
            (self._centres[:, n] - places[:, n, None]) * k for n, k in enumerate((111, 90))
        )
        return _bump(np.hypot(north, east), 0, km)


def _weather(times: pd.DatetimeIndex, rain: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Six points of the weather agency's 5 km grid."""
    warmth = random.normal(20, 2.5) + 4 * np.cos((times.hour.to_numpy() - 14) * np.pi / 12)
    wet = np.minimum(rain, 1)
    points = [
        pd.DataFrame(
            {
                "time": times,
                "lat": lat,
                "lon": lon,
                "temperature": (warmth - 3 * wet + random.normal(0, 0.3, len(times))).round(1),
                "humidity": (random.uniform(50, 62) + 35 * wet).round(),
                "cloud": np.maximum(random.uniform(0, 60), 100 * wet).round(),
                "precipitation": (rain * random.uniform(0.8, 1.2)).round(1),
                "wind": random.gamma(4, 0.7, len(times)).round(1),
            }
        )
        for lat in (35.65, 35.7)
        for lon in (139.6875, 139.75, 139.8125)
    ]
    return pd.concat(points, ignore_index=True)


def _hourly(steps: Floats) -> Floats:
    means: Floats = steps.reshape(24, -1, *steps.shape[1:]).mean(axis=1)
    return means


def _bump(x: np.ndarray, centre: float, width: float) -> Floats:
    bell: Floats = np.exp(-0.5 * ((x - centre) / width) ** 2)
    return bell


def _plateau(x: Floats, start: float, end: float, edge: float) -> Floats:
    plateau: Floats = (np.tanh((x - start) / edge) - np.tanh((x - end) / edge)) / 2
    return plateau
