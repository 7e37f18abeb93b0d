"""Statistics down the first axis of a stack, skipping missing values.

Every sum runs in one fixed order, so a value is the same to the last bit whether it is computed
alone or with a million others. A tree would turn a last-bit difference into another forecast.
"""

import math

import numpy as np
from scipy import sparse

from meshcast.arrays import Floats, Ints
from meshcast.geo.nearest import NONE

MISSING = np.float32(np.nan)


def total(stack: Floats) -> Floats:
    """The plain sum. numpy switches to pairwise order for a lone or transposed column."""
    if stack[0].size == 1:
        return np.cumsum(stack, axis=0, dtype=stack.dtype)[-1]  # type: ignore[no-any-return]
    return np.add.reduce(np.ascontiguousarray(stack), axis=0)  # type: ignore[no-any-return]


def zero_filled(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.float32(0), values)


def first_known(preferred: Floats, *others: Floats) -> Floats:
    for other in others:
        preferred = np.where(np.isnan(preferred), other, preferred)
    return preferred


def divide(numerator: Floats, denominator: Floats) -> Floats:
    """Missing where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, MISSING)


def count(stack: Floats) -> Floats:
    known: Floats = (~np.isnan(stack)).sum(axis=0, dtype=np.int16).astype(np.float32)
    return known


def mean(stack: Floats, weights: Floats | None = None) -> Floats:
    if weights is None:
        return divide(total(zero_filled(stack)), count(stack))
    return divide(total(zero_filled(stack) * weights), total(~np.isnan(stack) * weights))


def std(stack: Floats) -> Floats:
    """The sample standard deviation; missing with fewer than two values."""
    return np.sqrt(divide(total(zero_filled(stack - mean(stack)) ** 2), count(stack) - 1))


def quantile(stack: Floats, share: float) -> Floats:
    ordered = np.sort(stack, axis=0)  # missing values sort last
    position = np.maximum(count(stack) - 1, 0)[None] * np.float32(share)
    below = np.take_along_axis(ordered, np.floor(position).astype(np.intp), axis=0)
    above = np.take_along_axis(ordered, np.ceil(position).astype(np.intp), axis=0)
    between: Floats = (below + (above - below) * (position % 1))[0]
    return between


def log_ratio(actual: Floats, expected: Floats, offset: Floats | float) -> Floats:
    """A departure. The offset keeps small counts from looking like large changes."""
    return np.log((actual + offset) / (expected + offset))


def pick(values: Floats, columns: Ints) -> Floats:
    """Columns of the last axis; `NONE` gives a missing value."""
    padding = np.full((*values.shape[:-1], 1), MISSING)
    return np.concatenate([values, padding], axis=-1).take(columns, axis=-1)


class Pool:
    """Weighted sums over each site's own list of members, be they cells or other sites."""

    def __init__(self, members: Ints, width: int, weights: Floats | None = None) -> None:
        sites, ranks = np.nonzero(members != NONE)
        values = np.ones(len(sites)) if weights is None else weights[sites, ranks]
        self._matrix = sparse.csr_array(
            (values.astype(np.float32), (sites, members[sites, ranks])), (len(members), width)
        )

    def sum(self, values: Floats) -> Floats:
        """From (..., member) to (..., site). Missing values add nothing."""
        return self.sum_known(zero_filled(values))

    def sum_known(self, values: Floats) -> Floats:
        """The same, and quicker, for values of which none is missing."""
        by_member = values.T.reshape(values.shape[-1], math.prod(values.shape[:-1]))
        sums: Floats = self._matrix @ by_member
        return sums.reshape(len(sums), *values.shape[-2::-1]).T

    def mean(self, values: Floats) -> Floats:
        return divide(self.sum(values), self.sum_known((~np.isnan(values)).astype(np.float32)))
