"""Central Tokyo on the real 500 m mesh, with invented people, weather and restaurants.

The numbers in the formulas were chosen to look plausible. None is fitted to data.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from meshcast.arrays import Floats
from meshcast.geo.cell_shapes import WGS84
from meshcast.geo.mesh import Mesh


class District(NamedTuple):
    """An area with restaurants, offices and shops."""

    lat: float
    lon: float
    office_share: float  # from 0, only shops, to 1, only offices


class Zone(NamedTuple):
    """An area whose crowd is counted."""

    lat: float
    lon: float
    capacity: float  # people; NaN if it has none
    corners: list[tuple[float, float]]  # in km east and north of the position


TIMEZONE = "Asia/Tokyo"
STEP_MINUTES = 10
OPENING_HOUR = 10
CLOSING_HOUR = 24
AFTERNOON_MATCH_HOUR = 14.0
EVENING_MATCH_HOUR = 18.0
FRIDAY = 4
SATURDAY = 5
STADIUMS = {"Suidobashi": (35.7056, 139.7519), "Sendagaya": (35.6778, 139.7145)}
ANNOUNCED_STADIUM = "Sendagaya"  # it publishes its fixtures; only the crowd shows the other's
MATCH_HOURS = 3
DISTRICTS = {
    "Suidobashi": District(35.7035, 139.7535, 0.4),
    "Korakuen": District(35.7075, 139.7510, 0.2),
    "Iidabashi": District(35.7020, 139.7450, 0.5),
    "Jimbocho": District(35.6958, 139.7577, 0.6),
    "Akihabara": District(35.6984, 139.7731, 0.3),
    "Otemachi": District(35.6847, 139.7660, 0.95),
    "Yotsuya": District(35.6860, 139.7302, 0.5),
    "Sendagaya": District(35.6805, 139.7125, 0.2),
    "Gaienmae": District(35.6715, 139.7170, 0.4),
    "Shinjuku": District(35.6905, 139.7040, 0.35),
}
ZONES = {
    "Jimbocho crossing": Zone(
        35.6965,
        139.7570,
        58_000,
        [(-0.75, -0.3), (0.6, -0.45), (0.8, 0.2), (-0.6, 0.25)],
    ),
    "Suidobashi stadium": Zone(
        35.7056,
        139.7519,
        np.nan,
        [(-0.45, -0.15), (0.35, -0.15), (0.35, 0.35), (-0.45, 0.35)],
    ),
    "Shinjuku east": Zone(
        35.6905,
        139.7040,
        30_000,
        [(-0.6, -0.5), (0.5, -0.4), (0.6, 0.5), (-0.4, 0.6)],
    ),
}
_SITES_PER_DISTRICT = 3
_SOUTH_WEST = Mesh.at(35.664, 139.686, 4)
_ROWS = 14
_COLUMNS = 17
_KM_PER_DEGREE_NORTH = 111
_KM_PER_DEGREE_EAST = 90  # at Tokyo's latitude
_SPECTATORS = 55_000
_YEN_PER_GUEST = 1100


@dataclass(frozen=True)
class DayOfFeeds:
    """One day of each feed, as canonical tables."""

    population: pd.DataFrame
    weather: pd.DataFrame
    pos: pd.DataFrame
    events: pd.DataFrame  # the match at `ANNOUNCED_STADIUM`, if there is one


class City:
    """The simulated city. The same seed and date always give the same day."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        random = np.random.default_rng(seed)
        meshes = [
            _SOUTH_WEST.shifted(north, east) for north in range(_ROWS) for east in range(_COLUMNS)
        ]
        self._cells = pd.Categorical([mesh.code for mesh in meshes])
        self._centres = np.array([mesh.centre for mesh in meshes])
        districts = np.array(list(DISTRICTS.values()))
        office_share = districts[:, 2]
        self._district_weights = self._closeness(districts[:, :2], 0.6)  # (district, cell)
        # People in each cell: those who live there, and those who come by day.
        self._residents = random.uniform(800, 1800, len(meshes))
        self._workers = 500 + 5000 * office_share @ self._district_weights
        self._shoppers = 250 + 3800 * (1 - office_share) @ self._district_weights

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
                "opens": f"{OPENING_HOUR}:00",
                "closes": f"{CLOSING_HOUR}:00",
                "sales_per_staff_hour": 14_000,
                "minimum_crew": 2,
            }
        )
        # (site, cell): the share of a site's guests that each cell gives.
        catchment = self._closeness(places, 0.35)
        self._catchment = catchment / catchment.sum(axis=1, keepdims=True)

    @property
    def zones(self) -> gpd.GeoDataFrame:
        """The zones, as the workspace stores them."""
        km_per_degree = (_KM_PER_DEGREE_EAST, _KM_PER_DEGREE_NORTH)
        outlines = [
            shapely.Polygon(np.array([zone.lon, zone.lat]) + np.array(zone.corners) / km_per_degree)
            for zone in ZONES.values()
        ]
        capacities = [float(zone.capacity) for zone in ZONES.values()]
        names = pd.Index(list(ZONES), name="name")
        return gpd.GeoDataFrame({"capacity": capacities}, names, geometry=outlines, crs=WGS84)

    def day(self, day: date, *, match_at: str | None = None) -> DayOfFeeds:
        """Simulates one day.

        Any day but a Friday may have a match at each stadium. `match_at` names a stadium
        that has one in the afternoon for certain, and `ANNOUNCED_STADIUM` one that evening.
        """
        random = np.random.default_rng([self._seed, day.toordinal()])
        midnight = pd.Timestamp(day, tz=TIMEZONE)
        hours = np.arange(STEP_MINUTES, 24 * 60 + 1, STEP_MINUTES) / 60  # the end of each step
        rain = _rain(hours, random)
        going_out = np.exp(-0.12 * rain)[:, None]  # the share that the rain does not keep at home
        people = self._everyday_people(day, hours, going_out, random)
        events = []
        for name, place in STADIUMS.items():
            start = random.choice([AFTERNOON_MATCH_HOUR, EVENING_MATCH_HOUR])
            scheduled = random.random() < 0.2 and day.weekday() != FRIDAY
            if match_at:
                scheduled = name in (match_at, ANNOUNCED_STADIUM)
                start = AFTERNOON_MATCH_HOUR if name == match_at else EVENING_MATCH_HOUR
            if scheduled:
                people = people + self._spectators(hours, place, start)
            if scheduled and name == ANNOUNCED_STADIUM:
                period = midnight + pd.to_timedelta([start, start + MATCH_HOURS], unit="h")
                events.append(("League match", name, *place, *period))
        people = people * random.lognormal(0, 0.02, people.shape)
        times = midnight + pd.to_timedelta(np.round(hours * 60), unit="min")
        population = pd.DataFrame(
            {
                "time": times.repeat(len(self._cells)),
                "cell": self._cells.take(np.tile(np.arange(len(self._cells)), len(times))),
                "population": people.round().ravel(),
            }
        )
        return DayOfFeeds(
            population,
            _weather(times[5::6], _hourly_means(rain), random),
            self._pos(midnight, _hourly_means(people * np.sqrt(going_out)), random),
            pd.DataFrame(events, columns=["name", "venue", "lat", "lon", "start", "end"]),
        )

    def _everyday_people(
        self, day: date, hours: Floats, going_out: Floats, random: np.random.Generator
    ) -> Floats:
        """(step, cell): residents, workers and shoppers."""
        day_off = day.weekday() >= SATURDAY
        working = _plateau(hours, 8.5, 18.7, 0.7)[:, None] * (0.12 if day_off else 1)
        shopping = _plateau(hours, 10.5, 21.5, 1.0)[:, None] * (1.3 if day_off else 0.7) * going_out
        people = (
            self._residents
            + working * self._workers
            + shopping * self._shoppers * random.lognormal(0, 0.07)
        )
        # Each district's crowd swings slowly around its usual, at its own rate and phase.
        hours_per_radian = random.uniform(1, 3, len(DISTRICTS))
        phases = random.uniform(0, 7, len(DISTRICTS))
        swings = np.sin(hours[:, None] / hours_per_radian + phases)
        return np.asarray(people * np.exp(0.09 * swings @ self._district_weights))

    def _spectators(self, hours: Floats, stadium: tuple[float, float], start: float) -> Floats:
        """(step, cell): they sit for three hours, and then fill the streets to the south-east."""
        stands = self._closeness(np.array([stadium]), 0.15)[0]
        streets = self._closeness(np.array([stadium]) - (0.009, -0.005), 0.45)[0]
        seated = _plateau(hours, start - 0.6, start + MATCH_HOURS, 0.25)
        in_streets = _plateau(hours, start + MATCH_HOURS, start + MATCH_HOURS + 3, 0.3)
        shares = np.outer(seated, stands / stands.sum()) + np.outer(
            in_streets, streets / streets.sum()
        )
        return np.asarray(_SPECTATORS * shares)

    def _pos(
        self, midnight: pd.Timestamp, people: Floats, random: np.random.Generator
    ) -> pd.DataFrame:
        """Each site's hourly sales and visitors. `people` has the shape (hour, cell)."""
        hours = np.arange(OPENING_HOUR, CLOSING_HOUR)
        meal_pattern = 0.25 + _bell(hours, 12, 1.1) + 0.9 * _bell(hours, 19, 1.8)
        people_nearby = (people[hours] + people[hours - 1]) / 2 @ self._catchment.T
        demand = meal_pattern[:, None] * self.sites["seats"].to_numpy() * people_nearby / 8000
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
        """(place, cell): 1 at a place's (lat, lon), falling off as a bell curve `km` wide."""
        north = (self._centres[:, 0] - places[:, 0, None]) * _KM_PER_DEGREE_NORTH
        east = (self._centres[:, 1] - places[:, 1, None]) * _KM_PER_DEGREE_EAST
        return _bell(np.hypot(north, east), 0, km)


def _rain(hours: Floats, random: np.random.Generator) -> Floats:
    """Millimetres an hour at each step. Three days in ten have one shower."""
    peak = random.gamma(2, 2)
    is_rainy = random.random() < 0.3
    shower = _bell(hours, random.uniform(8, 22), 2)
    return shower * (peak if is_rainy else 0)


def _weather(times: pd.DatetimeIndex, rain: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Six points of the weather agency's 5 km grid."""
    temperature = random.normal(20, 2.5) + 4 * np.cos((times.hour.to_numpy() - 14) * np.pi / 12)
    wet = np.minimum(rain, 1)
    points = [
        pd.DataFrame(
            {
                "time": times,
                "lat": lat,
                "lon": lon,
                "temperature": (temperature - 3 * wet + random.normal(0, 0.3, len(times))).round(1),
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


def _hourly_means(steps: Floats) -> Floats:
    means: Floats = steps.reshape(24, -1, *steps.shape[1:]).mean(axis=1)
    return means


def _bell(x: np.ndarray, centre: float, width: float) -> Floats:
    bell: Floats = np.exp(-0.5 * ((x - centre) / width) ** 2)
    return bell


def _plateau(x: Floats, start: float, end: float, edge: float) -> Floats:
    """About 1 from `start` to `end` and 0 elsewhere, with slopes about `edge` wide."""
    plateau: Floats = (np.tanh((x - start) / edge) - np.tanh((x - end) / edge)) / 2
    return plateau
