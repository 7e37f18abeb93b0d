"""A rush: an hour that a crew rostered by the four-week mean would feel. And a quiet hour."""

import numpy as np

from meshcast.arrays import Bools, Floats

RUSH_SHARE = 0.25  # of the hour's mean, and of the day's peak


def rush_margin(mean: Floats, peak: Floats) -> Floats:
    """How far above `mean` a rush begins, and how far below it a quiet hour does.

    `mean` is that of the same weekday and hour in the last four weeks, and `peak` is the highest
    such mean of that date. The peak keeps a small sum in a slack hour from counting.

    >>> rush_margin(np.array([12.0, 200.0]), np.array([200.0, 200.0])).tolist()
    [50.0, 50.0]
    """
    margin: Floats = RUSH_SHARE * np.fmax(mean, peak)
    return margin


def is_rush(sales: Floats, mean: Floats, peak: Floats) -> Bools:
    """Whether sales pass the mean by more than `rush_margin`."""
    return sales > mean + rush_margin(mean, peak)


def is_quiet(sales: Floats, mean: Floats, peak: Floats) -> Bools:
    """Whether sales fall short of the mean by more than `rush_margin`."""
    return sales < mean - rush_margin(mean, peak)
