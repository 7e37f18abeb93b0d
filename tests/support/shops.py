"""Generated daily sales. They prove plumbing and guards, never accuracy."""

import numpy as np
import pandas as pd

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir

FIRST = pd.Timestamp("2023-01-01")
WEEK = np.array([0.8, 0.8, 0.9, 1, 1.3, 1.5, 1.2])


def shop(days, site="a", *, seed=0, level=100, noise=0.1):
    dates = pd.date_range(FIRST, periods=days)
    wobble = np.random.default_rng(seed).lognormal(0, noise, days)
    visitors = (level * WEEK[dates.day_of_week] * wobble).round()
    return pd.DataFrame({"date": dates, "site": site, "visitors": visitors})


def with_sale(rows, day, first=FIRST, until="2100", factor=2.5):
    on = (rows["date"].dt.day == day) & rows["date"].between(first, pd.Timestamp(until), "left")
    return rows.assign(visitors=rows["visitors"] * np.where(on, factor, 1))


def moved_sale(days=396, move="2023-09-01"):
    return with_sale(with_sale(shop(days), 5, until=move), 20, move)


def stored(folder, *tables, events=None, country="JP"):
    api = Workspace.init(folder, timezone="Asia/Tokyo", country=country)
    for rows in tables:
        dated = rows.assign(date=rows["date"].dt.strftime("%F")) if "date" in rows else rows
        api.import_data("pos", dated)
    if events:
        with (folder / "meshcast.toml").open("a", encoding="utf-8") as settings:
            settings.write(f"\n[daily.events]\n{events}\n")
    return WorkspaceDir(folder)
