"""How newer rows correct older ones."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.workspace.schema import MEASURES, POS, Kind

_LONG_RUN = 20  # equal times in a row, on average, from which ranking runs beats ranking rows
_ROWS_WORTH_THREADS = 200_000  # below this, handing columns to threads costs more than it saves
_MOST_SLOTS_PER_ROW = 4  # bounds the memory of ordering rows by slot instead of by sorting
LOST_ID = "~"  # prefix of an id made up for a receipt whose own a map_columnssheet rounded away


def merge(kind: Kind, batches: Sequence[pd.DataFrame], *, whole_receipts: bool) -> pd.DataFrame:
    """Combine batches, oldest first, into one table sorted by key.

    A row replaces earlier rows with its key, and keeps their values where it has none. Receipt
    lines may share a key, and replace each other as a group. With `whole_receipts` the batches
    are exports: a later version of a receipt also removes lines that it no longer has.
    """
    rows = concatenate(kind, batches)
    sizes = [len(batch) for batch in batches]
    if whole_receipts and kind is POS and len(batches) > 1:
        batch = np.repeat(np.arange(len(sizes)), sizes)
        current = ~_exported_again(rows, batch)
        rows = rows[current].reset_index(drop=True)
        sizes = np.bincount(batch[current]).tolist()
    return deduplicate(kind, rows, sizes)


def deduplicate(kind: Kind, rows: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """`merge`, for batches of the given sizes that are already one table."""
    groups = key_groups(rows, kind.key)
    if (groups[1:] > groups[:-1]).all():  # sorted already, and without repeats
        return rows.reset_index(drop=True)
    distinct = all_differ(groups)
    if distinct and _is_dense(groups):  # a counting sort
        slots = np.full(groups.max() + 1, -1, np.int32)
        slots[groups] = np.arange(len(groups), dtype=np.int32)
        order = slots[slots >= 0].astype(np.int64)
    else:
        order = np.argsort(groups, kind="stable")
    if distinct or len(sizes) == 1:
        return _reordered(rows, order)
    batch = pd.Series(np.repeat(np.arange(len(sizes)), sizes))
    values = [name for name in kind.names if name not in kind.key]
    inherited = rows[values].groupby(groups).ffill()
    if kind is POS:
        inherited = inherited.where(rows["grain"] != "receipt", rows[values], axis=0)
    rows = rows.assign(**{name: inherited[name] for name in values})
    newest = (batch == batch.groupby(groups).transform("max")).to_numpy()
    return rows.take(order[newest[order]]).reset_index(drop=True)


def _reordered(rows: pd.DataFrame, order: Ints) -> pd.DataFrame:
    columns = [column.array for _, column in rows.items()]
    with ThreadPoolExecutor(2) as pool:
        map_columns = pool.map if len(rows) > _ROWS_WORTH_THREADS else map
        taken = map_columns(lambda column: column.take(order), columns)
        return pd.DataFrame(dict(zip(rows.columns, taken, strict=True)), copy=False)


def without_voids(kind: Kind, rows: pd.DataFrame) -> pd.DataFrame:
    """Drop void markers: receipt rows with no amounts, which only replace the receipt's lines."""
    if kind is not POS:
        return rows
    void = rows["receipt"].notna() & rows[list(MEASURES)].isna().all(axis=1)
    return rows[~void].reset_index(drop=True) if void.any() else rows


def concatenate(kind: Kind, batches: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The batches as one table. Cell ids stay categorical, over the union of their categories."""
    batches = [batch for batch in batches if len(batch)] or [kind.empty()]
    if "cell" in kind.key:
        first, *others = (batch["cell"].cat.categories.astype("str") for batch in batches)
        shared = first.append(others).unique().sort_values()
        batches = [batch.assign(cell=batch["cell"].cat.set_categories(shared)) for batch in batches]
    return pd.concat(batches, ignore_index=True)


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
    if not _is_dense(groups):
        return bool((np.diff(np.sort(groups)) > 0).all())
    seen = np.zeros(groups.max() + 1, bool)
    seen[groups] = True
    return bool(np.count_nonzero(seen) == len(groups))


def _is_dense(groups: Ints) -> bool:
    """Whether an array indexed by these numbers is small, as for a grid of times and cells."""
    return 0 < int(groups.max(initial=0)) < min(_MOST_SLOTS_PER_ROW * len(groups), 2**31)


def _exported_again(rows: pd.DataFrame, batch: Ints) -> Bools:
    """Lines of receipts that a later batch has too.

    An id alone proves nothing, as tills restart their numbering. Excel drops seconds and leading
    zeros, and where it destroyed the id, lines are known by their item and minute.
    """
    named = rows["receipt"].notna().to_numpy()
    lost = rows["receipt"].str.startswith(LOST_ID, na=False).to_numpy(bool)
    keys = rows.assign(receipt=rows["receipt"].str.lstrip("0"), time=rows["time"].dt.floor("min"))

    def in_later(among: Bools, by: str) -> Bools:
        batches = pd.Series(np.where(among, batch, -1))
        newest = batches.groupby(key_groups(keys, ["site", "time", by])).transform("max")
        return named & (batch < newest.to_numpy())

    again = in_later(named, "receipt")
    return (
        again | in_later(lost, "item") | (lost & in_later(named, "item")) if lost.any() else again
    )
