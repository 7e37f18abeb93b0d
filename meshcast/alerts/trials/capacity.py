"""Scores capacity alerts: how long before a zone filled up they came, and how often in vain."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.clock import HOUR

# An alert is about the next hour. One that is older than this is not counted as a warning.
LONGEST_WARNING = 3 * HOUR
_COLUMNS = ("reached", "warned", "minutes_of_warning", "alerts", "not_reached")


def capacity_warnings(
    rows: pd.DataFrame, alerts: Sequence[Alert], capacities: pd.Series
) -> pd.DataFrame:
    """A row for each zone in `capacities`. `rows` has `time, zone, people`, in order of time.

    | Column | Meaning |
    |---|---|
    | `reached` | Times that the zone reached capacity, after `LONGEST_WARNING` below it |
    | `warned` | Those of them that had a capacity alert at an earlier step |
    | `minutes_of_warning` | The median over all of `reached`, with 0 for no warning |
    | `alerts` | Capacity alerts |
    | `not_reached` | Those of them after which the zone stayed below capacity |
    """
    scores = []
    for zone, capacity in capacities.items():
        is_full = (rows["zone"] == zone) & (rows["people"] >= capacity)
        raised = [one.issued for one in alerts if one.zone == zone and one.kind == "capacity"]
        full_at = np.array([time.timestamp() for time in rows.loc[is_full, "time"]])
        scores.append(_score(full_at, np.array([time.timestamp() for time in raised])))
    return pd.DataFrame(scores, capacities.index, list(_COLUMNS), float)


def _score(full_at: np.ndarray, alerted_at: np.ndarray) -> list[float]:
    """The `_COLUMNS` of one zone, from ascending times in seconds."""
    longest = LONGEST_WARNING.total_seconds()
    reached_at = full_at[np.diff(full_at, prepend=-np.inf) > longest]
    leads = reached_at[:, None] - alerted_at  # (time reached, alert)
    minutes = np.where(leads <= longest, leads, 0).max(axis=1, initial=0) / 60
    next_full = np.append(full_at, np.inf)[np.searchsorted(full_at, alerted_at)]
    return [
        len(reached_at),
        int(np.count_nonzero(minutes)),
        float(np.median(minutes)) if len(minutes) else np.nan,
        len(alerted_at),
        int(np.count_nonzero(next_full - alerted_at > longest)),
    ]
