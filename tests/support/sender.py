"""Plays a town's readings as the messages that its feeds would send."""

import json

import pandas as pd

from tests.support.town import STEP

HOUR = pd.Timedelta(hours=1)


def messages(town, first, last):
    """(time, feed, body) for every step from first to last."""
    arrivals = {
        "pos": town.pos["time"].dt.tz_convert("UTC").dt.floor("h") + HOUR,
        "weather": town.weather["issued"].fillna(town.weather["time"]),
        "population": town.population["time"],
    }
    for time in pd.date_range(first, last, freq=f"{STEP}min"):
        for feed, arrival in arrivals.items():
            rows = getattr(town, feed)[arrival == time]
            if len(rows):
                yield time, feed, rows.to_json(orient="records", date_format="iso").encode()


def body(**fields):
    return json.dumps(fields, default=pd.Timestamp.isoformat).encode()
