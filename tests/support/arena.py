"""A simulated shop beside an arena, one far from it, and the arena's matches."""

import numpy as np
import pandas as pd

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir

ZONE = "Europe/Berlin"
FIRST = pd.Timestamp("2025-05-05", tz=ZONE)
SPLIT = FIRST + pd.Timedelta(weeks=9)
LAST = SPLIT + pd.Timedelta(weeks=2)
ARENA = {"venue": "Arena", "lat": 52.5, "lon": 13.4}
EXTRA = 120  # at the site "near", in the hour after a match
SITES = pd.DataFrame({"site": ["far", "near"], "lat": [52.6, 52.502], "lon": 13.4})


def matches():
    """Every fifth day, at 14:00 or 18:00, for two hours."""
    days = pd.date_range(FIRST, LAST, freq="5D", inclusive="left")
    start = days + pd.to_timedelta(14 + 4 * (np.arange(len(days)) % 2), unit="h")
    names = [f"Match {number}" for number in range(len(days))]
    return pd.DataFrame(
        {"id": names, "name": names, "start": start, "end": start + pd.Timedelta(hours=2), **ARENA}
    )


def sales(seed=0, extra=EXTRA):
    random = np.random.default_rng(seed)
    times = pd.date_range(FIRST, LAST, freq="h", inclusive="left")
    usual = 70 + 40 * np.sin((times.hour.to_numpy() - 8) * np.pi / 12)
    after_a_match = extra * times.isin(matches()["end"])
    return pd.concat(
        pd.DataFrame({"time": times, "site": site, "sales": random.poisson(mean)})
        for site, mean in (("far", usual), ("near", usual + after_a_match))
    )


def make_arena(folder, seed=0, extra=EXTRA):
    workspace = Workspace.init(folder, timezone=ZONE, country="DE", population_step=60)
    workspace.import_data("sites", SITES)
    workspace.import_data("pos", sales(seed, extra))
    workspace.import_data("events", matches())
    return WorkspaceDir(folder)
