"""When a reading becomes known, and which hour it belongs to."""

import numpy as np
import pandas as pd

from meshcast.arrays import Ints, ceil_div
from meshcast.clock import Clock
from meshcast.workspace.settings import Delays


def arrival_minutes(feed: str, rows: pd.DataFrame, clock: Clock, delays: Delays) -> Ints:
    """The clock minute from which each row counts as known, (row,): its time plus the feed's delay.

    A POS total counts from the end of its hour, a single receipt from the end of its minute, and a
    weather forecast from when it was issued.
    """
    if feed == "pos":
        minutes = clock.minutes(rows["time"])
        is_receipt = rows["grain"].eq("receipt").to_numpy(bool) if "grain" in rows else False
        return np.where(is_receipt, minutes + 1, (minutes // 60 + 1) * 60) + delays.pos_minutes
    if feed == "weather":
        published = rows["issued"].fillna(rows["time"])
        return clock.minutes(published, round_up=True) + delays.weather_minutes
    return clock.minutes(rows["time"], round_up=True) + delays.population_minutes


def hours_of(feed: str, times: pd.Series, clock: Clock) -> Ints:
    """The clock hour that each time belongs to, (time,).

    A POS hour is numbered by its start, and a population or weather hour by its end. So a sale at
    12:30 belongs to hour 12, and a population reading at 12:30 to hour 13.
    """
    if feed == "pos":
        return clock.minutes(times) // 60
    return ceil_div(clock.minutes(times, round_up=True), 60)
