"""A response curve: an event's effect by time from its start and end, as a sum of bumps."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.core.schedule import Schedule

# The centres of the bumps, in minutes. People come over hours, and leave more quickly.
_FROM_START = np.array([-180, -135, -90, -60, -30, 0, 30, 60])
_FROM_END = np.array([-60, -30, 0, 30, 60, 90, 135])
_BUMP_MINUTES = 30  # their standard deviation; an hourly total shows nothing sharper
# After the bumps come a term for the whole of an event, and one that replaces all the others for an
# event of a day or more. A fair has no kick-off, and raises each hour by a share of its sales.
TERMS = len(_FROM_START) + len(_FROM_END) + 2
_LONG_MINUTES = 20 * 60
_SIZE_LIMITS = (0.2, 3.0)  # of attendance over the venue's median, against typing errors
_FEWEST_OF_A_NAME = 3  # events without a venue, for their name to have a response of its own


def terms(schedule: Schedule, versions: Ints, hours: Ints) -> Floats:
    """The value of each term for pairs of a version and a clock hour, (pair, term)."""
    start = (schedule.start[versions] - 60 * hours)[:, None]
    end = (schedule.end[versions] - 60 * hours)[:, None]
    centres = np.hstack([start + _FROM_START, end + _FROM_END])
    bumps = np.exp(-0.5 * ((centres - 30) / _BUMP_MINUTES) ** 2)
    during = (np.clip(end, 0, 60) - np.clip(start, 0, 60)) / 60
    is_long = end - start >= _LONG_MINUTES
    return np.hstack([bumps * ~is_long, during * ~is_long, during * is_long])


def term_scales(profile: Floats) -> Floats:
    """(row, term), from each row's usual sales over its place's mean hour, (row,).

    A short event brings its own crowd, however quiet the hour would have been.
    """
    scales = np.ones((len(profile), TERMS))
    scales[:, -1] = profile
    return scales


def venue_keys(events: pd.DataFrame, known: Collection[str] | None = None) -> pd.Series:
    """What each event shares a response with: its venue, or else its position, or else its name.

    A name counts if it is `known`, or without that, if it is common. The other events share "".
    """
    position = events["lat"].round(3).astype("str") + "," + events["lon"].round(3).astype("str")
    name = "name:" + events["name"].str.casefold()
    counts = name.groupby(name).transform("size")
    has_own = counts >= _FEWEST_OF_A_NAME if known is None else name.isin(known)
    return events["venue"].str.casefold().fillna(position).fillna(name.where(has_own, ""))


def sizes(events: pd.DataFrame, typical_attendance: pd.Series) -> Floats:
    """Each event's attendance over what is typical for it, or 1 if either is unknown."""
    ratios = (events["attendance"] / typical_attendance).clip(*_SIZE_LIMITS)
    return ratios.fillna(1).to_numpy(float)
