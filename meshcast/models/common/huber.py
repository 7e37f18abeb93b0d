"""Robust regression by iteratively reweighted least squares.

Refitting a least-squares model with these weights approaches the fit under Huber's loss, which is
squared for small errors and absolute for large ones. A few outliers then cannot dominate the fit.
"""

import numpy as np

from meshcast.arrays import Floats

_MIN_TYPICAL_ERROR = 1e-6  # a perfect fit must not cause a division by zero


def typical_error(errors: Floats, weights: Floats, floor: float = _MIN_TYPICAL_ERROR) -> float:
    """The weighted mean absolute error, but at least `floor`. Both arrays are (row,)."""
    return max(float(np.average(np.abs(errors), weights=weights)), floor)


def reweight(errors: Floats, weights: Floats, threshold: float) -> Floats:
    """The weights for the next fit: a row whose error is k > 1 thresholds counts 1/k as much.

    >>> reweight(np.array([0.5, -2.0, 4.0]), np.ones(3), threshold=1).tolist()
    [1.0, 0.5, 0.25]
    """
    reweighted: Floats = weights / np.maximum(1, np.abs(errors) / threshold)
    return reweighted
