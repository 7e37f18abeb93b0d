"""A usual level for sites whose own recent history cannot give one: new or long silent sites."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.pool import Pool
from meshcast.geo.nearest import NO_NEIGHBOUR
from meshcast.geo.neighbourhood import Neighbourhoods

_WEEK_HOURS = 168
_SUNDAY_START = 6 * 24  # as an hour of the week
_DISTANCE_OFFSET_KM = 0.25  # limits the inverse-distance weight of a site next door
_MAX_SIZE_RATIO = 4  # seats are a rough guide to sales, so scale by at most this, up or down


@dataclass(frozen=True)
class SiteProfiles:
    """The typical week of each site that a model was trained on. It is stored with the model."""

    sites: pd.Index
    weeks: Floats  # (hour of the week, site): typical sales
    seats: Floats  # (site,)


def profile_rows(local_hours: Ints, holiday: Bools) -> Ints:
    """The row of `SiteProfiles.weeks` for each local hour. A holiday counts as a Sunday."""
    return np.where(holiday, _SUNDAY_START + local_hours % 24, hour_of_week(local_hours))


class Priors:
    """Fills gaps in the usual level of each hour, and in `level`, a site's mean over all hours.

    The sources, best first, are the site's own stored profile, the present values of nearby sites,
    and the profiles of sites of a similar size. Arrays are (hour, site), and `rows` is (hour,),
    from `profile_rows`.
    """

    def __init__(self, places: Neighbourhoods, profiles: SiteProfiles | None) -> None:
        sites = places.sites
        seats = sites["seats"].to_numpy(np.float32, na_value=np.nan)
        neighbours = places.prior_sites  # (site, rank)
        closeness = 1 / (_DISTANCE_OFFSET_KM + places.site_distances_km[:, : neighbours.shape[1]])
        size_ratio = _size_ratio(seats[:, None], nanstats.pick(seats, neighbours))
        weights = closeness * _similarity(size_ratio)
        self._nearby_scaled = Pool(neighbours, len(sites), weights * size_ratio)
        self._nearby = Pool(neighbours, len(sites), weights)
        # Each (hour of the week, site).
        self._own_weeks = np.full((_WEEK_HOURS, len(sites)), nanstats.MISSING)
        self._similar_weeks = self._own_weeks.copy()
        self._has_profiles = profiles is not None and len(profiles.sites) > 0
        if profiles is not None and self._has_profiles:
            self._own_weeks = nanstats.pick(profiles.weeks, profiles.sites.get_indexer(sites.index))
            self._similar_weeks = _weeks_of_similar_sites(seats, profiles)
        self._own_level = nanstats.mean(self._own_weeks)
        self._similar_level = nanstats.mean(self._similar_weeks)

    def fill_from_own_profile(
        self, usual: Floats, level: Floats, weight: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        """`usual` and `level`, completed from each site's stored profile.

        Where both are known, `usual` gets `weight` (0 to 1) and the profile gets the rest.
        """
        stored = self._own_weeks[rows]
        usual = nanstats.first_known(weight * usual + (1 - weight) * stored, usual, stored)
        return usual, nanstats.first_known(level, self._own_level)

    def fill_from_other_sites(
        self, usual: Floats, level: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        """`usual` and `level`, completed from nearby sites or else from the whole chain."""
        if self._has_profiles:
            chain_usual = self._similar_weeks[rows]
            chain_level = self._similar_level
        else:
            chain_usual = nanstats.mean(usual.T)[:, None]
            chain_level = nanstats.mean(level.T)[:, None]
        return (
            nanstats.first_known(usual, self._nearby_mean(usual), chain_usual),
            nanstats.first_known(level, self._nearby_mean(level), chain_level),
        )

    def _nearby_mean(self, values: Floats) -> Floats:
        """The weighted mean of nearby sites' values, each scaled to this site's seats."""
        has_value = (~np.isnan(values)).astype(np.float32)
        return nanstats.divide(self._nearby_scaled.sum(values), self._nearby.sum(has_value))


def _size_ratio(seats: Floats, other_seats: Floats) -> Floats:
    """The factor that scales the other site's sales to this one. 1 if either size is unknown."""
    ratio = nanstats.first_known(nanstats.divide(seats, other_seats), np.ones(1, np.float32))
    return np.clip(ratio, 1 / _MAX_SIZE_RATIO, _MAX_SIZE_RATIO)


def _similarity(size_ratio: Floats) -> Floats:
    """1 for sites of equal size, and less the more they differ."""
    return np.minimum(size_ratio, 1 / size_ratio) ** 2


def _weeks_of_similar_sites(seats: Floats, profiles: SiteProfiles) -> Floats:
    """The mean of all profiles, scaled to each site's seats and weighted by similarity of size.

    Shaped (hour of the week, site). It is computed once for each distinct number of seats.
    """
    sizes, size_of_site = np.unique(np.nan_to_num(seats, nan=NO_NEIGHBOUR), return_inverse=True)
    weeks = []
    for size in sizes:
        ratio = _size_ratio(np.full(1, size if size > 0 else np.nan, np.float32), profiles.seats)
        weeks.append(nanstats.mean((profiles.weeks * ratio).T, _similarity(ratio)[:, None]))
    return np.array(weeks, np.float32).reshape(len(sizes), _WEEK_HOURS).T[:, size_of_site]
