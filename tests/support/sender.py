"""Plays a town's readings as the messages that its feeds would send."""

import json

import pandas as pd

from tests.support.town import STEP

HOUR = pd.Timedelta(hours=1)


def messages(town, first, last, *, statements=True):
    """(time, feed, body) for every step from first to last.

    A total is sent when its hour ends. A till that sends receipts does so at the next step, and
    then, with `statements`, states that it has sent them all.
    """
    sold = town.pos["time"].dt.tz_convert("UTC")
    is_receipt = sold.dt.minute != 0
    tills = town.pos.loc[is_receipt, "site"].unique()
    arrivals = {
        "pos": (sold.dt.floor("h") + HOUR).mask(is_receipt, sold.dt.ceil(f"{STEP}min")),
        "weather": town.weather["issued"].fillna(town.weather["time"]),
        "population": town.population["time"],
    }
    for time in pd.date_range(first, last, freq=f"{STEP}min"):
        for feed, arrival in arrivals.items():
            rows = getattr(town, feed)[arrival == time]
            objects = json.loads(rows.to_json(orient="records", date_format="iso"))
            if feed == "pos" and statements:
                objects += [{"site": site, "complete_until": time.isoformat()} for site in tills]
            if objects:
                yield time, feed, json.dumps(objects).encode()


def body(**fields):
    return json.dumps(fields, default=pd.Timestamp.isoformat).encode()
