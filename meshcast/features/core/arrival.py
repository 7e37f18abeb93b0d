"""When a reading becomes known, and which hour it belongs to."""

import pandas as pd

from meshcast.arrays import Ints
from meshcast.clock import Clock
from meshcast.workspace.settings import Delays


def arrivals(feed: str, rows: pd.DataFrame, clock: Clock, delays: Delays) -> Ints:
    """The minute from which each row counts as known. POS is known by whole hours."""
    if feed == "pos":
        return (clock.minutes(rows["time"]) // 60 + 1) * 60 + delays.pos_minutes
    if feed == "weather":
        known = rows["issued"].fillna(rows["time"])
        return clock.minutes(known, round_up=True) + delays.weather_minutes
    return clock.minutes(rows["time"], round_up=True) + delays.population_minutes


def hours_of(feed: str, times: pd.Series, clock: Clock) -> Ints:
    """Each time's hour n. A POS hour starts at n; the other feeds' hours end at n."""
    if feed == "pos":
        return clock.minutes(times) // 60
    return -(-clock.minutes(times, round_up=True) // 60)
