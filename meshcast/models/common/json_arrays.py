"""Arrays as JSON values, for stored models."""

from typing import Any

import numpy as np

from meshcast.arrays import Floats


def to_json(values: Floats) -> list[Any]:
    """Nested lists of float32 values, with None (JSON's null) in place of NaN."""
    texts = np.asarray(values, np.float32).astype(str)  # the shortest digits that round-trip
    numbers = texts.astype(float).astype(object)
    numbers[np.isnan(values)] = None
    return numbers.tolist()  # type: ignore[no-any-return]


def from_json(values: list[Any]) -> Floats:
    """The inverse of `to_json`."""
    return np.array(values, np.float32)
