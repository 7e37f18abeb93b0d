"""Stage 3 of Shinoda et al. (2022): the classifiers decide between the two regressors.

`first` and `second` are the regressors' forecasts, and `high` and `low` the classifiers'
probabilities of a high and of a low hour. All are (row,).
"""

import numpy as np

from meshcast.arrays import Floats


def share_of_higher(high: Floats, low: Floats) -> Floats:
    """The weight that ends up on the higher regressor, given the two classifiers' scores."""
    return (high + (1 - low)) / 2


def combine(first: Floats, second: Floats, high: Floats, low: Floats) -> Floats:
    """The final forecast: (z1 + z2) / 2, with hi and lo the larger and the smaller forecast.

    z1 = high·hi + (1 - high)·lo, and z2 = low·lo + (1 - low)·hi.

    >>> float(combine(np.array(100.0), np.array(140.0), high=np.array(0.75), low=np.array(0.25)))
    130.0
    """
    lower, higher = np.minimum(first, second), np.maximum(first, second)
    combined: Floats = lower + (higher - lower) * share_of_higher(high, low)
    return combined


def mix_parts(
    first: Floats, second: Floats, high: Floats, low: Floats, parts: tuple[Floats, Floats]
) -> Floats:
    """Mix the two regressors' contributions, (cause, row), in the proportions of `combine`."""
    share = share_of_higher(high, low)
    first_share = np.where(first >= second, share, 1 - share)
    mixed: Floats = parts[0] * first_share + parts[1] * (1 - first_share)
    return mixed
