"""Arithmetic on float32 arrays in which NaN means missing.

A `stack` is an array shaped (n, ...). Its statistics are taken over the first axis and skip
missing values, and are shaped (...).

Every sum runs in one fixed order, so a value is the same to the last bit whether it is computed
alone or in a large batch. That matters because a difference in the last bit can send a row down
another branch of a tree, and a streamed forecast must equal the backtest's.
"""

import math

import numpy as np
from scipy import sparse

from meshcast.arrays import Bools, Floats, Ints
from meshcast.geo.nearest import NO_NEIGHBOUR

MISSING = np.float32(np.nan)


def total(stack: Floats) -> Floats:
    """The sum in index order. Unlike the other statistics, it is missing if any value is."""
    # numpy would switch to pairwise summation for a single column or a transposed array.
    if stack[0].size == 1:
        return np.cumsum(stack, axis=0, dtype=stack.dtype)[-1]  # type: ignore[no-any-return]
    return np.add.reduce(np.ascontiguousarray(stack), axis=0)  # type: ignore[no-any-return]


def zero_filled(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.float32(0), values)


def first_known(preferred: Floats, *others: Floats) -> Floats:
    """For each element, the first of the arguments that is not missing there."""
    for other in others:
        preferred = np.where(np.isnan(preferred), other, preferred)
    return preferred


def where_known(values: Floats, other: Floats) -> Floats:
    """`values`, made missing wherever `other` is missing."""
    return values + 0 * other  # 0 × NaN is NaN


def ones_where_known(values: Floats) -> Floats:
    """1 where there is a value, and missing elsewhere."""
    return 0 * values + 1


def divide(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, missing where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, MISSING)


def count(stack: Floats) -> Floats:
    """How many values are not missing."""
    known: Floats = (~np.isnan(stack)).sum(axis=0, dtype=np.int16).astype(np.float32)
    return known


def mean(stack: Floats, weights: Floats | None = None) -> Floats:
    """The mean, missing if there is no value. `weights` must broadcast to the stack."""
    if weights is None:
        return divide(total(zero_filled(stack)), count(stack))
    return divide(total(zero_filled(stack) * weights), total(~np.isnan(stack) * weights))


def std(stack: Floats) -> Floats:
    """The sample standard deviation, missing if there are fewer than two values."""
    squares = zero_filled(stack - mean(stack)) ** 2
    return np.sqrt(divide(total(squares), count(stack) - 1))


def quantile(stack: Floats, share: float) -> Floats:
    """The quantile at `share` (0 to 1), with linear interpolation."""
    ordered = np.sort(stack, axis=0)  # missing values sort last
    position = np.maximum(count(stack) - 1, 0)[None] * np.float32(share)
    below = np.take_along_axis(ordered, np.floor(position).astype(np.intp), axis=0)
    above = np.take_along_axis(ordered, np.ceil(position).astype(np.intp), axis=0)
    between: Floats = (below + (above - below) * (position % 1))[0]
    return between


def log_ratio(actual: Floats, expected: Floats, offset: Floats | float) -> Floats:
    """The departure of `actual` from `expected`: log((actual + offset) / (expected + offset)).

    The offset keeps a change in a small count from giving a large ratio.
    """
    return np.log((actual + offset) / (expected + offset))


def from_log_ratio(departure: Floats, expected: Floats, offset: Floats) -> Floats:
    """The inverse of `log_ratio`: the amount with this departure, and at least 0."""
    return np.maximum((expected + offset) * np.exp(departure) - offset, 0)


def pick(values: Floats, columns: Ints) -> Floats:
    """Index the last axis, giving (..., *columns.shape). `NO_NEIGHBOUR` gives a missing value."""
    padding = np.full((*values.shape[:-1], 1), MISSING)  # `NO_NEIGHBOUR` is -1, so it selects this
    return np.concatenate([values, padding], axis=-1).take(columns, axis=-1)


class Pool:
    """Weighted sums over groups of columns, such as each site's cells or each zone's cells."""

    def __init__(self, members: Ints, width: int, weights: Floats | None = None) -> None:
        """`members` is (group, rank): column numbers below `width`, padded with `NO_NEIGHBOUR`.

        `weights` is indexed in the same way, and is 1 by default.
        """
        groups, ranks = np.nonzero(members != NO_NEIGHBOUR)
        values = np.ones(len(groups)) if weights is None else weights[groups, ranks]
        self._matrix = sparse.csr_array(
            (values.astype(np.float32), (groups, members[groups, ranks])), (len(members), width)
        )

    def sum(self, values: Floats) -> Floats:
        """From (..., column) to (..., group). Missing values count as 0."""
        return self.sum_known(zero_filled(values))

    def sum_known(self, values: Floats) -> Floats:
        """A faster `sum`, for values of which none is missing."""
        by_column = values.T.reshape(values.shape[-1], math.prod(values.shape[:-1]))
        sums: Floats = self._matrix @ by_column
        reversed_leading_axes = values.shape[-2::-1]
        return sums.reshape(len(sums), *reversed_leading_axes).T

    def mean(self, values: Floats) -> Floats:
        """From (..., column) to (..., group): the weighted mean of the known values."""
        return divide(self.sum(values), self.sum_known((~np.isnan(values)).astype(np.float32)))

    def any_known(self, values: Floats) -> Bools:
        """From (..., column) to (..., group): whether any member has a value."""
        return self.sum(ones_where_known(values)) > 0
