"""Events as arrays: when and where each takes place, and from when until when that was known."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.clock import Clock
from meshcast.geo.nearest import EARTH_RADIUS_KM
from meshcast.workspace.schema import EVENTS

REACH_KM = 3.0  # as far as a site looks for anything else
# An event can matter from this long before its start until this long after its end.
BEFORE_MINUTES = 4 * 60
AFTER_MINUTES = 3 * 60
ASSUMED_MINUTES = 150  # the length of an event without an end: about a match or a concert
_NEVER = 2**60


class Schedule:
    """The versions of events that were not cancellations. Each array is (version,).

    Times are clock minutes. A version is known from its `issued` until that of the next.
    """

    def __init__(self, clock: Clock, stored: pd.DataFrame | None = None) -> None:
        """`stored` is all of the history's events, in their stored order."""
        self.stored = stored = EVENTS.empty() if stored is None else stored
        issued = _minutes(clock, stored["issued"], -_NEVER)
        is_last = ~stored.duplicated("id", keep="last").to_numpy()
        going_ahead = stored["status"].isna().to_numpy()
        self.rows = rows = stored[going_ahead].reset_index(drop=True)
        self.known_from = issued[going_ahead]
        self.known_until = np.where(is_last, _NEVER, np.roll(issued, -1))[going_ahead]
        self.start = clock.minutes(rows["start"])
        self.end = _minutes(clock, rows["end"], self.start + ASSUMED_MINUTES)

    def __len__(self) -> int:
        return len(self.rows)

    def active(self, issued: Ints, minutes: Ints) -> tuple[Ints, Ints]:
        """The pairs of a position in the arguments and a version that can matter there.

        That is, known at `issued` and near the hour from `minutes`, both (time,). The pairs are
        in order of version.
        """
        order = np.argsort(minutes, kind="stable")
        first = np.searchsorted(minutes[order], self.start - BEFORE_MINUTES - 60, side="right")
        counts = np.searchsorted(minutes[order], self.end + AFTER_MINUTES) - first
        version = np.repeat(np.arange(len(self)), counts)
        within = np.arange(len(version)) - np.repeat(np.cumsum(counts) - counts, counts)
        time = order[first[version] + within]
        known = (self.known_from[version] <= issued[time]) & (
            issued[time] < self.known_until[version]
        )
        return time[known], version[known]

    def reach(self, versions: Ints, places: pd.DataFrame) -> Floats:
        """The km from each version to each place, (version, place); infinite if it does not apply.

        `places` has `lat` and `lon`, and the sites' ids as its index. An event applies to the site
        that it names, or else within `REACH_KM` of its position, or else everywhere. The distance
        is 0 in the first case and the last.
        """
        rows = self.rows.iloc[versions]
        km = _distances_km(rows, places)
        km[~(km <= REACH_KM)] = np.inf
        km[rows["lat"].isna().to_numpy()] = 0
        named = rows["site"].notna().to_numpy()
        own = places.index.get_indexer(pd.Index(rows["site"][named]))
        km[named] = np.where(own[:, None] == np.arange(len(places)), 0, np.inf)
        return km


def _distances_km(origins: pd.DataFrame, targets: pd.DataFrame) -> Floats:
    """(origin, target) on a flat map, which holds over a few km. NaN without a position."""
    lat, lon = np.radians(origins[["lat", "lon"]].to_numpy(float)).T[:, :, None]
    target_lat, target_lon = np.radians(targets[["lat", "lon"]].to_numpy(float)).T
    radians = np.hypot(target_lat - lat, (target_lon - lon) * np.cos(lat))
    km: Floats = np.round(EARTH_RADIUS_KM * radians, 3)
    return km


def _minutes(clock: Clock, times: pd.Series, default: Ints | int) -> Ints:
    return np.where(times.isna(), default, clock.minutes(times, round_up=True))
