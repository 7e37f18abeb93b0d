"""Names for the array types used throughout, and arithmetic on both arrays and scalars."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_Whole = TypeVar("_Whole", int, Ints)


def ceil_div(dividend: _Whole, divisor: int) -> _Whole:
    """Integer division, rounded up.

    >>> ceil_div(61, 60), ceil_div(60, 60)
    (2, 1)
    """
    return -(-dividend // divisor)
