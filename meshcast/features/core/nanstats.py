"""Arithmetic on float32 arrays in which NaN means missing.

A `stack` is an array shaped (n, ...). Its statistics are taken over the first axis and skip
missing values, and are shaped (...).

Every sum runs in one fixed order, so a value is the same to the last bit whether it is computed
alone or in a large batch. That matters because a difference in the last bit can send a row down
another branch of a tree, and a streamed forecast must equal the backtest's.
"""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints

MISSING = np.float32(np.nan)
# A stack of at most this many rows, each of at least this many values, is sorted by comparing whole
# rows. `np.sort` goes column by column, and spends most of its time starting on each.
_SHORT_STACK_ROWS = 8
_WIDE_ROW_VALUES = 1000


def total(stack: Floats) -> Floats:
    """The sum in index order. Unlike the other statistics, it is missing if any value is."""
    # numpy would switch to pairwise summation for a single column or a transposed array.
    if stack[0].size == 1:
        return np.cumsum(stack, axis=0, dtype=stack.dtype)[-1]  # type: ignore[no-any-return]
    return np.add.reduce(np.ascontiguousarray(stack), axis=0)  # type: ignore[no-any-return]


def zero_unless(kept: Bools, values: Floats) -> Floats:
    """`values` where `kept` is true, and 0 elsewhere, even in place of a missing value."""
    values = np.asarray(values)
    if values.dtype != np.float32:
        return np.where(kept, values, np.float32(0))
    # Multiplying the bits by 1 or 0 needs no branch, and is several times as fast as `np.where`.
    zeroed: Floats = (values.view(np.int32) * kept).view(np.float32)
    return zeroed


def zero_filled(values: Floats) -> Floats:
    return zero_unless(~np.isnan(np.asarray(values)), values)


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
    return _true_count(~np.isnan(stack))


def mean(stack: Floats, weights: Floats | None = None) -> Floats:
    """The mean, missing if there is no value. `weights` must broadcast to the stack."""
    known = ~np.isnan(stack)
    if known.all():  # then every column has the same count, and there is nothing to fill
        known = np.ones((len(stack),) + (1,) * (stack.ndim - 1), bool)
    else:
        stack = zero_unless(known, stack)
    if weights is None:
        return divide(total(stack), _true_count(known))
    return divide(total(stack * weights), total(known * weights))


def std(stack: Floats) -> Floats:
    """The sample standard deviation, missing if there are fewer than two values."""
    squares = zero_filled(stack - mean(stack)) ** 2
    return np.sqrt(divide(total(squares), count(stack) - 1))


def quantile(stack: Floats, share: float) -> Floats:
    """The quantile at `share` (0 to 1), with linear interpolation."""
    ordered = _sorted(stack)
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


def _true_count(flags: Bools) -> Floats:
    counts: Floats = flags.sum(axis=0, dtype=np.int16).astype(np.float32)
    return counts


def _sorted(stack: Floats) -> Floats:
    """In ascending order along the first axis, with missing values last."""
    if len(stack) > _SHORT_STACK_ROWS or stack[:1].size < _WIDE_ROW_VALUES:
        return np.sort(stack, axis=0)
    ordered = stack.copy()
    for newest in range(1, len(ordered)):  # an insertion sort
        for row in range(newest, 0, -1):
            lower = np.fmin(ordered[row - 1], ordered[row])  # skips a missing value
            np.maximum(ordered[row - 1], ordered[row], out=ordered[row])  # keeps one
            ordered[row - 1] = lower
    return ordered
