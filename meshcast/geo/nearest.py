"""Nearest neighbours among positions on the globe."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints

NONE = -1
EARTH_RADIUS_KM = 6371.0
_SPARE = 8  # candidates beyond those asked for, so that ties at the cut are settled by order


def nearest(
    origins: pd.DataFrame, targets: pd.DataFrame, count: int, radius_km: float
) -> tuple[Ints, Floats]:
    """Row numbers of each origin's nearest targets and their distances in km, (origin, count).

    Both tables have `lat` and `lon`. Places beyond the radius or without a position give `NONE`
    at an infinite distance. Targets equally far, to the metre, come in table order.
    """
    from scipy.spatial import KDTree  # noqa: PLC0415 - slow to load, and most imports need none

    found = np.full((len(origins), count), NONE)
    distances = np.full(found.shape, np.inf)
    origin_points, target_points = _points(origins), _points(targets)
    asking = np.isfinite(origin_points).all(axis=1)
    placed = np.flatnonzero(np.isfinite(target_points).all(axis=1))
    if not asking.any() or not len(placed):
        return found, distances
    km, rows = KDTree(target_points[placed]).query(
        origin_points[asking], k=count + _SPARE, distance_upper_bound=radius_km
    )
    km, rows = np.round(km, 3), np.append(placed, NONE)[rows]
    order = np.lexsort((rows, km))[:, :count]
    found[asking] = np.take_along_axis(rows, order, axis=1)
    distances[asking] = np.take_along_axis(km, order, axis=1)
    return found, distances


def _points(places: pd.DataFrame) -> Floats:
    # Straight lines through the globe need no projection, and at these distances equal arcs.
    lat, lon = np.radians(places[["lat", "lon"]].to_numpy(float)).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    points: Floats = EARTH_RADIUS_KM * unit
    return points
