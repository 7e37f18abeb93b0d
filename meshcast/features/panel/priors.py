"""A usual level for sites whose own recent history cannot give one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.geo.nearest import NONE
from meshcast.geo.neighbourhood import Neighbourhoods

_SUNDAY = 6 * 24


@dataclass(frozen=True)
class SiteProfiles:
    """What a model remembers of the sites it was trained on."""

    sites: pd.Index
    weeks: Floats  # (hour of the week, site): typical sales
    seats: Floats


def profile_rows(walls: Ints, holiday: Bools) -> Ints:
    """Where to look in a profile. A holiday is read as a Sunday."""
    return np.where(holiday, _SUNDAY + walls % 24, hour_of_week(walls))


class Priors:
    """In order of trust: a site's stored profile, nearby sites now, similar sites' profiles."""

    def __init__(self, places: Neighbourhoods, profiles: SiteProfiles | None) -> None:
        sites = places.sites
        seats = sites["seats"].to_numpy(np.float32, na_value=np.nan)
        donors = places.lenders
        closeness = 1 / (0.25 + places.site_distances_km[:, : donors.shape[1]])
        size_ratio = _size_ratio(seats[:, None], nanstats.pick(seats, donors))
        weights = closeness * _likeness(size_ratio)
        self._nearby_scaled = nanstats.Pool(donors, len(sites), weights * size_ratio)
        self._nearby = nanstats.Pool(donors, len(sites), weights)
        self._own = np.full((168, len(sites)), nanstats.MISSING)
        self._similar = self._own.copy()
        self._has_profiles = profiles is not None and len(profiles.sites) > 0
        if profiles is not None and self._has_profiles:
            self._own = nanstats.pick(profiles.weeks, profiles.sites.get_indexer(sites.index))
            self._similar = _similar_weeks(seats, profiles)
        self._own_level, self._similar_level = (
            nanstats.mean(self._own),
            nanstats.mean(self._similar),
        )

    def own(self, usual: Floats, level: Floats, trust: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The usual level and the mean level, (hour, site), completed from each site's profile.

        `trust` runs from 0 to 1 with the days behind `usual`; the profile makes up the rest.
        """
        stored = self._own[rows]
        usual = nanstats.first_known(trust * usual + (1 - trust) * stored, usual, stored)
        return usual, nanstats.first_known(level, self._own_level)

    def borrow(self, usual: Floats, level: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The same, completed from other sites."""
        similar, similar_level = self._similar[rows], self._similar_level
        if not self._has_profiles:
            similar, similar_level = (
                nanstats.mean(usual.T)[:, None],
                nanstats.mean(level.T)[:, None],
            )
        return (
            nanstats.first_known(usual, self._from_nearby(usual), similar),
            nanstats.first_known(level, self._from_nearby(level), similar_level),
        )

    def _from_nearby(self, values: Floats) -> Floats:
        lenders = (~np.isnan(values)).astype(np.float32)
        return nanstats.divide(self._nearby_scaled.sum(values), self._nearby.sum(lenders))


def _size_ratio(seats: Floats, other_seats: Floats) -> Floats:
    ratio = nanstats.first_known(nanstats.divide(seats, other_seats), np.ones(1, np.float32))
    return np.clip(ratio, 0.25, 4)


def _likeness(size_ratio: Floats) -> Floats:
    return np.minimum(size_ratio, 1 / size_ratio) ** 2


def _similar_weeks(seats: Floats, profiles: SiteProfiles) -> Floats:
    """The chain's week, scaled to each site's seats and leaning on sites of about its size."""
    sizes, size_of_site = np.unique(np.nan_to_num(seats, nan=NONE), return_inverse=True)
    weeks = []
    for size in sizes:
        ratio = _size_ratio(np.full(1, size if size > 0 else np.nan, np.float32), profiles.seats)
        weeks.append(nanstats.mean((profiles.weeks * ratio).T, _likeness(ratio)[:, None]))
    return np.array(weeks, np.float32).reshape(len(sizes), 168).T[:, size_of_site]
