"""Rows' keys as integers, which sort and compare far faster than several columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meshcast.arrays import Ints
from meshcast.workspace.schema import Column

Hashes = NDArray[np.uint64]

_LONG_RUN = 20  # equal times in a row, on average, from which ranking runs beats ranking rows
_MOST_SLOTS_PER_ROW = 4  # bounds the memory of ordering rows by slot instead of by sorting
_MISSING_TEXT_HASH = np.iinfo(np.uint64).max  # as in pandas


def key_groups(rows: pd.DataFrame, key: Sequence[str]) -> Ints:
    """One integer per row: equal for equal keys, and ascending with the key."""
    groups: Ints = np.zeros(len(rows), np.int32)  # widened below only if the numbers need it
    bound = 1  # all numbers so far are below this
    for name in key:
        column = rows[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            distinct = column.cat.categories
            if not distinct.is_monotonic_increasing:
                column = column.cat.reorder_categories(distinct.sort_values())
            codes = column.cat.codes.to_numpy()
        else:
            codes, distinct = _ranks(column)
        if bound * (len(distinct) + 1) > 2**62:  # renumber before int64 overflows
            groups = np.unique(groups, return_inverse=True)[1]
            bound = len(rows)
        bound *= len(distinct) + 1
        if bound >= 2**31:
            groups = groups.astype(np.int64, copy=False)
        groups *= len(distinct) + 1
        groups += codes
        groups += 1  # a missing value has the code -1
    return groups


def _ranks(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Each value's rank, and the distinct values.

    Times mostly come in long runs, and then only the first of each run is ranked.
    """
    if isinstance(column.dtype, pd.DatetimeTZDtype) and len(column) > _LONG_RUN:
        times = column.to_numpy("datetime64[us]").view(np.int64)
        starts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
        if len(starts) * _LONG_RUN < len(times):
            codes, distinct = pd.factorize(column.iloc[starts], sort=True)
            return np.repeat(codes.astype(np.int32), np.diff(starts, append=len(times))), distinct
    return pd.factorize(column, sort=True)


def all_differ(groups: Ints) -> bool:
    """Whether no two rows have the same key, given their `key_groups`."""
    if not is_dense(groups):
        return bool((np.diff(np.sort(groups)) > 0).all())
    seen = np.zeros(groups.max() + 1, bool)
    seen[groups] = True
    return bool(np.count_nonzero(seen) == len(groups))


def is_dense(groups: Ints) -> bool:
    """Whether an array indexed by these numbers is small, as for a grid of times and cells."""
    return 0 < int(groups.max(initial=0)) < min(_MOST_SLOTS_PER_ROW * len(groups), 2**31)


def row_hashes(rows: pd.DataFrame, names: Sequence[str]) -> Hashes:
    """A hash of each row's named columns. Unlike `key_groups`, it holds from table to table."""
    hashes: Hashes = np.zeros(len(rows), np.uint64)
    for name in names:
        column = rows[name]
        if column.dtype == np.float64:  # equal numbers can differ in their bits: NaN, and -0
            values = np.nan_to_num(column.to_numpy(), nan=np.inf) + 0.0
            own = pd.util.hash_array(values)
        else:
            own = np.asarray(pd.util.hash_pandas_object(column, index=False), np.uint64)
        hashes = (pd.util.hash_array(hashes) ^ own).view(np.uint64)
    return hashes


def dict_hashes(rows: Sequence[Mapping[str, Any]], columns: Sequence[Column]) -> Hashes:
    """`row_hashes` of rows that are dicts without their empty values. Times must be integers."""
    hashes: Hashes = np.zeros(len(rows), np.uint64)
    for column in columns:
        name = column.name
        if column.type == "text":
            own = np.full(len(rows), _MISSING_TEXT_HASH)
            if given := [at for at, row in enumerate(rows) if name in row]:
                texts = np.array([rows[at][name] for at in given], object)
                own[given] = pd.util.hash_array(texts, categorize=False)
        elif column.type == "number":
            own = pd.util.hash_array(np.array([row.get(name, np.inf) + 0.0 for row in rows]))
        else:
            own = pd.util.hash_array(np.array([row[name] for row in rows], np.int64))
        hashes = (pd.util.hash_array(hashes) ^ own).view(np.uint64)
    return hashes
