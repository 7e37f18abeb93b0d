"""How newer rows correct older ones."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.workspace.schema import MEASURES, POS, Kind

_LONG_RUN = 20
_WORTH_THREADS = 200_000  # rows
LOST_ID = "~"  # starts the stand-in for a receipt id that a spreadsheet destroyed


def merge(kind: Kind, batches: Sequence[pd.DataFrame], *, whole_receipts: bool) -> pd.DataFrame:
    """Combine batches, oldest first, into one table sorted by key.

    A row replaces earlier rows with its key, and keeps their values where it has none. Receipt
    lines may share a key, and replace each other as a group. With `whole_receipts` the batches
    are exports: a later version of a receipt also removes lines that it no longer has.
    """
    rows, sizes = concatenate(kind, batches), [len(batch) for batch in batches]
    if whole_receipts and kind is POS and len(batches) > 1:
        batch = np.repeat(np.arange(len(sizes)), sizes)
        current = ~_exported_again(rows, batch)
        rows, sizes = rows[current].reset_index(drop=True), np.bincount(batch[current]).tolist()
    return deduplicate(kind, rows, sizes)


def deduplicate(kind: Kind, rows: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """`merge`, for batches of the given sizes that are already one table."""
    groups = key_groups(rows, kind.key)
    if (groups[1:] > groups[:-1]).all():
        return rows.reset_index(drop=True)
    distinct = all_differ(groups)
    if distinct and _is_dense(groups):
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
        spread = pool.map if len(rows) > _WORTH_THREADS else map
        taken = spread(lambda column: column.take(order), columns)
        return pd.DataFrame(dict(zip(rows.columns, taken, strict=True)), copy=False)


def without_voids(kind: Kind, rows: pd.DataFrame) -> pd.DataFrame:
    """A voided receipt comes as a row with no amounts, whose only job is to replace its lines."""
    if kind is not POS:
        return rows
    void = rows["receipt"].notna() & rows[list(MEASURES)].isna().all(axis=1)
    return rows[~void].reset_index(drop=True) if void.any() else rows


def concatenate(kind: Kind, batches: Sequence[pd.DataFrame]) -> pd.DataFrame:
    batches = [batch for batch in batches if len(batch)] or [kind.empty()]
    if "cell" in kind.key:
        first, *others = (batch["cell"].cat.categories.astype("str") for batch in batches)
        shared = first.append(others).unique().sort_values()
        batches = [batch.assign(cell=batch["cell"].cat.set_categories(shared)) for batch in batches]
    return pd.concat(batches, ignore_index=True)


def key_groups(rows: pd.DataFrame, key: Sequence[str]) -> Ints:
    """One integer per row: equal for equal keys, and ascending with the key."""
    groups: Ints = np.zeros(len(rows), np.int32)  # half the memory, for as long as it will do
    bound = 1
    for name in key:
        column = rows[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            distinct = column.cat.categories
            if not distinct.is_monotonic_increasing:
                column = column.cat.reorder_categories(distinct.sort_values())
            codes = column.cat.codes.to_numpy()
        else:
            codes, distinct = _ranks(column)
        if bound * (len(distinct) + 1) > 2**62:
            groups, bound = np.unique(groups, return_inverse=True)[1], len(rows)
        bound *= len(distinct) + 1
        if bound >= 2**31:
            groups = groups.astype(np.int64, copy=False)
        groups *= len(distinct) + 1
        groups += codes
        groups += 1
    return groups


def _ranks(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Times mostly come in long runs, and then only the first of each needs a look."""
    if isinstance(column.dtype, pd.DatetimeTZDtype) and len(column) > _LONG_RUN:
        times = column.to_numpy("datetime64[us]").view(np.int64)
        starts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
        if len(starts) * _LONG_RUN < len(times):
            codes, distinct = pd.factorize(column.iloc[starts], sort=True)
            return np.repeat(codes.astype(np.int32), np.diff(starts, append=len(times))), distinct
    return pd.factorize(column, sort=True)


def all_differ(groups: Ints) -> bool:
    """Of the result of `key_groups`."""
    if not _is_dense(groups):
        return bool((np.diff(np.sort(groups)) > 0).all())
    seen = np.zeros(groups.max() + 1, bool)
    seen[groups] = True
    return bool(np.count_nonzero(seen) == len(groups))


def _is_dense(groups: Ints) -> bool:
    """As for a grid of times and cells. Each row then has a slot, and nothing needs sorting."""
    return 0 < int(groups.max(initial=0)) < min(4 * len(groups), 2**31)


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
