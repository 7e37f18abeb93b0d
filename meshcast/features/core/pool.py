"""Weighted sums over groups of columns, each added up in column order as `nanstats` requires."""

import math

import numpy as np
from scipy import sparse

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core import nanstats
from meshcast.geo.nearest import NO_NEIGHBOUR

# For a few rows and large groups, a sparse product for each row is faster than one for all.
_FEW_ROWS = 8
_LARGE_GROUP_MEMBERS = 8  # on average
# A pool that uses less than this share of the columns picks them out before any other work.
_FEW_COLUMNS_SHARE = 0.1


class Pool:
    """Sums over groups of columns, such as each site's cells or each zone's cells.

    Every method takes arrays shaped (..., column), and returns (..., group).
    """

    def __init__(self, members: Ints, width: int, weights: Floats | None = None) -> None:
        """`members` is (group, rank): column numbers below `width`, padded with `NO_NEIGHBOUR`.

        `weights` is indexed in the same way, and is 1 by default.
        """
        groups, ranks = np.nonzero(members != NO_NEIGHBOUR)
        values = np.ones(len(groups)) if weights is None else weights[groups, ranks]
        columns = members[groups, ranks]
        self._used_columns: Ints | None = None
        if len(columns) < _FEW_COLUMNS_SHARE * width:
            self._used_columns, columns = np.unique(columns, return_inverse=True)
            width = len(self._used_columns)
        self._has_large_groups = len(columns) >= _LARGE_GROUP_MEMBERS * len(members)
        positions = groups.astype(np.int32), columns.astype(np.int32)
        self._matrix = sparse.csr_array(
            (values.astype(np.float32), positions), (len(members), width)
        )

    def sum(self, values: Floats) -> Floats:
        """Missing values count as 0."""
        return self._product(nanstats.zero_filled(self._used(values)))

    def sum_known(self, values: Floats) -> Floats:
        """A faster `sum`, for values of which none is missing."""
        return self._product(self._used(values))

    def paired_sums(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """Both sums over the members that have both values. Missing if no member has."""
        first = self._used(first)
        second = self._used(second)
        paired = ~np.isnan(first + second)
        has_pair = self._product(paired.astype(np.float32)) > 0
        first_sums, second_sums = (
            np.where(has_pair, self._product(nanstats.zero_unless(paired, each)), nanstats.MISSING)
            for each in (first, second)
        )
        return first_sums, second_sums

    def mean(self, values: Floats) -> Floats:
        """The weighted mean of the known values."""
        return nanstats.divide(self.sum(values), self._known_weight(values))

    def any_known(self, values: Floats) -> Bools:
        """Whether any member has a value."""
        return self._known_weight(values) > 0

    def _known_weight(self, values: Floats) -> Floats:
        return self._product((~np.isnan(self._used(values))).astype(np.float32))

    def _used(self, values: Floats) -> Floats:
        """The columns that the matrix has."""
        return values if self._used_columns is None else values.take(self._used_columns, axis=-1)

    def _product(self, used: Floats) -> Floats:
        *leading_axes, width = used.shape
        row_count = math.prod(leading_axes)
        group_count = self._matrix.shape[0]
        if self._has_large_groups and 0 < row_count <= _FEW_ROWS:
            by_row = np.array([self._matrix @ row for row in used.reshape(row_count, width)])
            return by_row.reshape(*leading_axes, group_count)
        by_group: Floats = self._matrix @ used.T.reshape(width, row_count)
        return np.ascontiguousarray(by_group.reshape(group_count, *reversed(leading_axes)).T)
