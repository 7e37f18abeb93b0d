"""A small generated town with the awkward cases in it. It proves plumbing, never accuracy."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir

ZONE = "America/New_York"
STEP = 30
HOSTILE_NAME = '</script><img src=x onerror="throw 1"><b>店'


def at(text):
    return pd.Timestamp(text, tz=ZONE)


FIRST, SPLIT, END = at("2024-09-14"), at("2024-11-01"), at("2024-11-06")  # clocks go back on 11-03


@dataclass(frozen=True)
class Town:
    sites: pd.DataFrame
    cells: pd.DataFrame
    population: pd.DataFrame
    weather: pd.DataFrame
    pos: pd.DataFrame

    def workspace(self, folder, **settings):
        api = Workspace.init(folder, timezone=ZONE, country="US", population_step=STEP)
        for kind, rows in vars(self).items():
            if len(rows):
                api.import_data(kind, rows)
        return configured(folder, **settings)

    def before(self, time):
        """What had arrived before a time: a total once its hour is over, a receipt at once."""
        sold = self.pos["time"]
        pos_arrival = sold.where(sold.dt.minute != 0, sold + pd.Timedelta(hours=1))
        return replace(
            self,
            population=self.population[self.population["time"] < time],
            weather=self.weather[self.weather["issued"].fillna(self.weather["time"]) < time],
            pos=self.pos[pos_arrival < time],
        )


def configured(folder, **settings):
    path = folder / "meshcast.toml"
    lines = path.read_text().splitlines()
    for name, value in settings.items():
        (number,) = (n for n, line in enumerate(lines) if line.startswith(f"{name} ="))
        lines[number] = f"{name} = {value}"
    path.write_text("\n".join(lines))
    return WorkspaceDir(folder)


def make_town(first=FIRST, end=END, seed=1):
    """Site `lunch` has opening hours, `till` sends receipts, and `new` opens on the last days."""
    random = np.random.default_rng(seed)
    cells = pd.DataFrame(
        [(f"c{r}{c}", 40.7 + r * 0.0045, -74 + c * 0.006) for r in range(6) for c in range(6)],
        columns=["cell", "lat", "lon"],
    )
    homes = {"007": 7, "b": 8, "c": 14, "d": 21, "lunch": 15, "new": 20, "till": 27}
    sites = cells.iloc[list(homes.values())][["lat", "lon"]].assign(site=list(homes))
    sites["seats"] = [40, 80, 60, 50, 30, 60, 20]
    sites["opens"] = np.where(sites["site"] == "lunch", "11:00", None)
    sites["closes"] = np.where(sites["site"] == "lunch", "15:00", None)

    steps = pd.date_range(first, end, freq=f"{STEP}min")[1:]
    mood = np.zeros((len(steps), len(cells)))
    for n in range(1, len(steps)):
        mood[n] = 0.93 * mood[n - 1] + random.normal(0, 0.09) + random.normal(0, 0.04, len(cells))
    rhythm = (
        1.2 + np.sin((steps.hour.to_numpy() - 8) / 24 * 2 * np.pi) + 0.3 * (steps.day_of_week >= 5)
    )
    people = (rhythm[:, None] * random.uniform(300, 900, len(cells)) * np.exp(mood)).round()
    population = pd.DataFrame(
        {
            "time": steps.repeat(len(cells)),
            "cell": np.tile(cells["cell"], len(steps)),
            "population": people.ravel(),
        }
    )

    hours = pd.date_range(first, end, freq="h")[:-1]
    demand = people[::2, list(homes.values())] * sites["seats"].to_numpy() / 600
    pos = pd.DataFrame(
        {
            "time": hours.repeat(len(homes)),
            "site": np.tile(list(homes), len(hours)),
            "sales": random.poisson(demand).ravel().astype(float),
        }
    )
    hour = pos["time"].dt.hour
    site = pos["site"]
    pos.loc[(site == "lunch") & ~hour.between(11, 14), "sales"] = 0
    pos.loc[site == "till", "time"] += pd.Timedelta(minutes=17)
    absent = (site == "till") & (~hour.between(8, 20) | (random.random(len(pos)) < 0.1))
    absent |= (site == "new") & (pos["time"] < end - pd.Timedelta(hours=85))
    absent |= (site == "c") & _between(pos["time"], end, 80, 60)
    absent |= (site == "d") & (random.random(len(pos)) < 0.03)

    observed = pd.DataFrame(
        {
            "time": hours,
            "lat": 40.71,
            "lon": -73.99,
            "issued": pd.Series(pd.NaT, range(len(hours)), hours.dtype),
            "temperature": random.normal(14, 4, len(hours)).round(1),
            "humidity": random.uniform(30, 95, len(hours)).round(),
            "precipitation": (random.random(len(hours)) < 0.1) * 1.5,
        }
    )
    forecast = observed.assign(
        issued=hours - pd.Timedelta(hours=2), temperature=observed["temperature"] + 1
    )
    weather = pd.concat([observed, forecast], ignore_index=True)
    return Town(
        sites,
        cells,
        population[
            ~_between(population["time"], end, 66, 62) & (random.random(len(population)) > 0.02)
        ],
        weather[~_between(weather["time"], end, 58, 52)],
        pos[~absent],
    )


def _between(times, end, hours_before, hours_until):
    return times.between(*(end - pd.Timedelta(hours=h) for h in (hours_before, hours_until)))
