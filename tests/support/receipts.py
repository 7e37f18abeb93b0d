"""A generated shop that sends single receipts. It proves plumbing, never accuracy."""

import numpy as np
import pandas as pd

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir

ZONE = "Asia/Tokyo"
OPEN_HOURS = range(9, 20)


def at(text):
    return pd.Timestamp(text, tz=ZONE)


def make_receipts(first, end, per_hour, site="a", seed=0):
    """Receipts of about 1,000 each. Demand drifts from hour to hour, so pace is worth knowing."""
    random = np.random.default_rng(seed)
    hours = pd.date_range(first, end, freq="h", inclusive="left")
    drift = np.zeros(len(hours))
    for n in range(1, len(hours)):
        drift[n] = 0.8 * drift[n - 1] + random.normal(0, 0.2)
    counts = random.poisson(per_hour * np.exp(drift) * hours.hour.isin(OPEN_HOURS))
    seconds = pd.to_timedelta(random.integers(0, 3600, counts.sum()), unit="s")
    rows = pd.DataFrame({"time": hours.repeat(counts) + seconds, "site": site})
    rows["receipt"] = [f"{site}{n}" for n in range(len(rows))]
    rows["sales"] = random.integers(500, 1500, len(rows)).astype(float)
    return rows.sort_values("time", ignore_index=True)


def workspace_with(folder, pos):
    Workspace.init(folder, timezone=ZONE, country="JP").import_data("pos", pos)
    return WorkspaceDir(folder)
