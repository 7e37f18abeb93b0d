"""Nearest neighbours among positions on the globe."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints

NO_NEIGHBOUR = -1  # in an array of positions: there is no such neighbour
EARTH_RADIUS_KM = 6371.0
# More candidates are fetched than asked for, so that ties for the last place go by table order.
_EXTRA_CANDIDATES = 8


def nearest(
    origins: pd.DataFrame, targets: pd.DataFrame, count: int, radius_km: float
) -> tuple[Ints, Floats]:
    """Row numbers of each origin's nearest targets and their distances in km, (origin, count).

    Both tables have `lat` and `lon`. Places too far away or without a position give `NO_NEIGHBOUR`
    at an infinite distance. Targets equally far, to the metre, come in table order.
    """
    found = np.full((len(origins), count), NO_NEIGHBOUR)
    distances = np.full(found.shape, np.inf)
    origin_points = _cartesian_km(origins)
    target_points = _cartesian_km(targets)
    has_position = np.isfinite(origin_points).all(axis=1)
    usable_targets = np.flatnonzero(np.isfinite(target_points).all(axis=1))
    if not has_position.any() or not len(usable_targets):
        return found, distances
    from scipy.spatial import KDTree  # noqa: PLC0415 - slow to load, and most commands need none

    km, rows = KDTree(target_points[usable_targets]).query(
        origin_points[has_position], k=count + _EXTRA_CANDIDATES, distance_upper_bound=radius_km
    )
    km = np.round(km, 3)
    # The tree gives its size for "no neighbour".
    rows = np.append(usable_targets, NO_NEIGHBOUR)[rows]
    order = np.lexsort((rows, km))[:, :count]
    found[has_position] = np.take_along_axis(rows, order, axis=1)
    distances[has_position] = np.take_along_axis(km, order, axis=1)
    return found, distances


def _cartesian_km(places: pd.DataFrame) -> Floats:
    """Points on the sphere, (place, 3).

    Straight-line distances between them need no map projection, and over a few kilometres they
    are practically the distances along the surface.
    """
    lat, lon = np.radians(places[["lat", "lon"]].to_numpy(float)).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    points: Floats = EARTH_RADIUS_KM * unit
    return points
