"""Generated hourly sales. They prove plumbing and guards, never accuracy."""

import numpy as np
import pandas as pd

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir
from tests.support.shops import FIRST, WEEK

WEEKDAY_HOURS = {8: 30, 9: 10, 10: 10, 11: 30, 12: 90, 13: 60, 14: 20, 15: 10}
WEEKEND_HOURS = {10: 60, 11: 90, 12: 60, 13: 50}


def cafe(days, site="a", *, seed=0):
    """`time, site, sales` and the true `rate`, on the local clock. Tuesdays are closed."""
    rates = [
        (day + pd.Timedelta(hours=hour), rate * WEEK[day.day_of_week])
        for day in pd.date_range(FIRST, periods=days)
        for hour, rate in (WEEKDAY_HOURS if day.day_of_week < 5 else WEEKEND_HOURS).items()
        if day.day_of_week != 1
    ]
    rows = pd.DataFrame(rates, columns=["time", "rate"])
    return rows.assign(site=site, sales=np.random.default_rng(seed).poisson(rows["rate"]))


def stored_cafes(folder, *tables, settings="", sections=""):
    """A workspace in Berlin. `settings` are top-level lines, and `sections` follow the rest."""
    Workspace.init(folder, timezone="Europe/Berlin", country="DE")
    path = folder / "meshcast.toml"
    replaced = tuple(line.partition("=")[0] for line in settings.splitlines())
    lines = [line for line in path.read_text("utf-8").splitlines() if not line.startswith(replaced)]
    path.write_text("\n".join([settings, *lines, sections]), "utf-8")
    for rows in tables:
        Workspace(folder).import_data("pos", rows.drop(columns="rate", errors="ignore"))
    return WorkspaceDir(folder)
