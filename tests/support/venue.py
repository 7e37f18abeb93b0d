"""A generated venue without a till. It proves plumbing, never accuracy.

On match days a crowd gathers at the gate at 18:00, and from 19:00 to 21:00 fills the plaza next
to it. The hall, far from both, fills from 14:00 to 16:00 on concert days with no warning at all.
"""

import numpy as np
import pandas as pd

from meshcast import Workspace
from meshcast.clock import DAY, HOUR
from tests.support.city import box, with_zones
from tests.support.town import configured

FIRST = pd.Timestamp("2025-03-01", tz="UTC")
SPLIT = FIRST + 60 * DAY
END = SPLIT + 12 * DAY
CAPACITY = 2500
_DAYS = pd.date_range(FIRST, END, inclusive="left")
MATCH_DAYS = _DAYS[np.random.default_rng(1).random(len(_DAYS)) < 0.3]
CONCERT_DAYS = _DAYS[np.random.default_rng(2).random(len(_DAYS)) < 0.3]
_NAMES = ["gate", "plaza", *(f"street-{number}" for number in range(9)), "hall"]
CELLS = pd.DataFrame({"cell": _NAMES, "lat": 51.5, "lon": 0.014 * np.arange(len(_NAMES))})


def population():
    times = pd.date_range(FIRST, END, freq="30min")
    hour = (times.hour + times.minute / 60).to_numpy()
    people = np.outer(1000 - 400 * np.cos(hour / 24 * 2 * np.pi), np.ones(len(CELLS)))
    is_match = times.normalize().isin(MATCH_DAYS)
    people[is_match & (hour >= 18) & (hour < 19), 0] += 3000
    people[is_match & (hour >= 19) & (hour < 21), 1] += 3000
    people[times.normalize().isin(CONCERT_DAYS) & (hour >= 14) & (hour < 16), -1] += 3000
    people *= np.random.default_rng(3).lognormal(0, 0.04, people.shape)
    return pd.DataFrame(
        {
            "time": times.repeat(len(CELLS)),
            "cell": np.tile(_NAMES, len(times)),
            "population": people.round().ravel(),
        }
    )


def concerts():
    hall = CELLS.iloc[-1]
    start = CONCERT_DAYS + 14 * HOUR
    rows = {"name": "Concert", "start": start, "end": start + 2 * HOUR}
    return pd.DataFrame(rows).assign(lat=hall["lat"], lon=hall["lon"])


def make_venue(folder, before=END):
    """A workspace with the population up to a time, and the zones `plaza` and `hall`."""
    api = Workspace.init(folder, timezone="UTC", country="GB", population_step=30)
    api.import_data("cells", CELLS)
    rows = population()
    api.import_data("population", rows[rows["time"] <= before])
    positions = CELLS.set_index("cell").loc[["plaza", "hall"]]
    zones = (
        box(name, lat - 0.01, lon - 0.0065, lat + 0.01, lon + 0.0065, capacity=CAPACITY)
        for name, lat, lon in positions.itertuples()
    )
    return with_zones(configured(folder, deadline_seconds=0), *zones)
