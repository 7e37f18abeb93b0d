"""Which hours of the history have changed, so that workers fetch only those."""

from collections.abc import Mapping

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.clock import HOUR, Clock
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.requests import FEEDS


class ChangedHours(msgspec.Struct, frozen=True):
    """Hours of each feed, as `hours_of` numbers them. Field names are stored."""

    population: frozenset[int] = frozenset()
    weather: frozenset[int] = frozenset()
    pos: frozenset[int] = frozenset()

    @classmethod
    def from_utc(cls, utc_hours: Mapping[str, Ints], clock: Clock) -> "ChangedHours":
        """From hours since 1970 by feed. Each may reach into two hours of the clock."""
        changed = {}
        for feed, hours in utc_hours.items():
            starts = pd.Series(pd.to_datetime(hours.astype(np.int64) * 3600, unit="s", utc=True))
            times = pd.concat([starts, starts + (HOUR - pd.Timedelta(microseconds=1))])
            changed[feed] = frozenset(hours_of(feed, times, clock).tolist())
        return cls(**changed)

    def of(self, feed: str) -> frozenset[int]:
        hours: frozenset[int] = getattr(self, feed)
        return hours

    def __or__(self, other: "ChangedHours") -> "ChangedHours":
        return ChangedHours(**{feed: self.of(feed) | other.of(feed) for feed in FEEDS})

    def __bool__(self) -> bool:
        return any(map(self.of, FEEDS))


class Change(msgspec.Struct):
    """How one version of the history differs from the one before. Field names are stored."""

    previous_id: str
    hours: ChangedHours


def changed_since(changes: list[Change]) -> dict[str, ChangedHours]:
    """By the id of each earlier version, all that has changed since. The newest comes first."""
    found = {}
    hours = ChangedHours()
    for change in changes:
        hours |= change.hours
        found[change.previous_id] = hours
    return found
