"""Learnt responses, and the effects that they give for a schedule of events."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from meshcast.arrays import Floats, Ints
from meshcast.clock import Clock
from meshcast.features.calendar import hour_of_week
from meshcast.features.core.schedule import Schedule
from meshcast.models.events.curves import TERMS, sizes, term_scales, terms, venue_keys

NO_EVENT = -1
# Borrowing. Two distances are alike if they differ by less than about this factor's logarithm,
# after `_NEXT_DOOR_KM` has been added to each.
_DISTANCE_SPREAD = 0.4
_NEXT_DOOR_KM = 0.2
_OWN_PLACE_WEIGHT = 3  # of a place's response to another venue, against another place's
_NO_EFFECT_WEIGHT = 0.5  # of the belief that nothing happens, in responses at the same distance
_BORROWED_EVENTS = 3  # a borrowed response counts as much as this many of a place's own events


class Response(msgspec.Struct, frozen=True):
    """One place's response to one venue. The field names are stored."""

    place: str
    venue: str  # see `venue_keys`
    km: float  # 0 for events without a position, and for those that name the site
    events: int  # how many it was learnt from
    trust: float  # from 0 to 1
    curve: list[float]  # each term's weight, in multiples of the mean hour; times `trust` already


class Responses(msgspec.Struct, frozen=True):
    """All that was learnt about events. The field names are stored."""

    responses: list[Response]
    profiles: dict[str, list[float]]  # by place: each hour of the week over the mean hour
    attendance: dict[str, float]  # the median, by venue

    @property
    def has_effect(self) -> bool:
        return any(response.trust for response in self.responses)

    def to_json(self) -> Any:
        return msgspec.to_builtins(self)

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        return msgspec.convert(stored, cls)


class Effects(NamedTuple):
    """What events add to some hours. Each is (row,)."""

    amount: Floats  # in multiples of the place's mean hour
    version: Ints  # of the schedule: the event that adds or takes most, or `NO_EVENT`


class AppliedResponses:
    """Responses, applied to one schedule at a fixed set of places."""

    def __init__(
        self, learnt: Responses, places: pd.DataFrame, schedule: Schedule, clock: Clock
    ) -> None:
        """`places` has `lat` and `lon` by id. One that was not learnt from borrows."""
        self.schedule = schedule
        self._learnt = learnt
        self._places = places
        self.clock = clock
        events = schedule.rows
        self._keys = venue_keys(events, {response.venue for response in learnt.responses})
        self._sizes = sizes(events, self._keys.map(learnt.attendance).astype(float))
        where = events[["lat", "lon", "site"]].assign(key=self._keys)
        self._alike = where.groupby(list(where), dropna=False).ngroup().to_numpy()
        self._curves: dict[int, Floats] = {}  # by the numbers in `_alike`
        flat = [1.0] * 168
        self._profiles = np.array([learnt.profiles.get(place, flat) for place in places.index])

    def at(self, issued: Ints, hours: Ints, place: Ints) -> Effects:
        """For rows of an issue minute, a clock hour and a position among the places."""
        row, version = self.schedule.active(issued, 60 * hours)
        curves = np.zeros((len(row), TERMS))
        alike = self._alike[version]
        for group in np.unique(alike).tolist():
            pairs = np.flatnonzero(alike == group)
            curves[pairs] = self._curves_of(int(version[pairs[0]]))[place[row[pairs]]]
        responds = curves.any(axis=1)
        row = row[responds]
        version = version[responds]
        profile = self._profiles[place[row], hour_of_week(self.clock.wall(hours[row]))]
        values = terms(self.schedule, version, hours[row]) * term_scales(profile)
        amounts = (values * curves[responds]).sum(axis=1) * self._sizes[version]
        largest = np.full(len(hours), NO_EVENT)
        by_size = np.argsort(np.abs(amounts), kind="stable")
        largest[row[by_size]] = version[by_size]  # the last write wins
        return Effects(np.bincount(row, amounts, len(hours)).astype(np.float32), largest)

    def responding_places(self) -> Ints:
        """The positions of the places that any event of the schedule has an effect on."""
        responds = np.zeros(len(self._places), bool)
        for version in np.unique(self._alike, return_index=True)[1].tolist():
            responds |= self._curves_of(version).any(axis=1)
        return np.flatnonzero(responds)

    def names(self, versions: Ints) -> ExtensionArray:
        """The events' names, empty for `NO_EVENT`."""
        names: ExtensionArray = self.schedule.rows["name"].array
        return names.take(versions, allow_fill=True, fill_value="")

    @cached_property
    def _table(self) -> tuple[pd.DataFrame, Floats]:
        """The responses' fields, and their curves as (response, term)."""
        rows = pd.DataFrame(map(msgspec.structs.asdict, self._learnt.responses))
        return rows, np.array(rows["curve"].tolist())

    def _curves_of(self, version: int) -> Floats:
        if (group := int(self._alike[version])) not in self._curves:
            self._curves[group] = self._compute_curves(version)
        return self._curves[group]

    def _compute_curves(self, version: int) -> Floats:
        """(place, term): each place's own response, filled up with a borrowed one.

        It is borrowed from other pairs of a place and a venue that are about as far apart.
        """
        curves = np.zeros((len(self._places), TERMS))
        if not self._learnt.has_effect:
            return curves
        rows, learnt = self._table
        km = self.schedule.reach(np.array([version]), self._places)[0]
        same_venue = (rows["venue"] == self._keys.iloc[version]).to_numpy()
        owner = self._places.index.get_indexer(pd.Index(rows["place"]))
        events, trust, learnt_km = rows[["events", "trust", "km"]].to_numpy(float).T
        for place in np.flatnonzero(np.isfinite(km)):
            is_own = same_venue & (owner == place)
            apart = np.log((learnt_km + _NEXT_DOOR_KM) / (km[place] + _NEXT_DOOR_KM))
            weights = np.exp(-0.5 * (apart / _DISTANCE_SPREAD) ** 2) * ~is_own
            weights *= events / (events + _BORROWED_EVENTS)
            weights *= np.where(owner == place, _OWN_PLACE_WEIGHT, 1)
            borrowed = (weights[:, None] * learnt).sum(axis=0) / (weights.sum() + _NO_EFFECT_WEIGHT)
            # After a few events of its own, a place has shown whether it responds.
            lacking = 1 / (1 + (events[is_own].sum() / _BORROWED_EVENTS) ** 2)
            lacking *= 1 - trust[is_own].sum()
            curves[place] = learnt[is_own].sum(axis=0) + lacking * borrowed
        return curves
