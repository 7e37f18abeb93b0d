"""How newer rows correct older ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.workspace.schema import POS, Kind


def merge(kind: Kind, batches: Sequence[pd.DataFrame], *, whole_receipts: bool) -> pd.DataFrame:
    """Combine batches, oldest first, into one table sorted by key.

    A row replaces earlier rows with its key, and keeps their values where it has none. Receipt
    lines may share a key, and replace each other as a group. With `whole_receipts` the last batch
    is an export: its version of a receipt also removes lines that it no longer has.
    """
    if whole_receipts and kind is POS and len(batches) > 1:
        batches = [*(_without_receipts_of(batches[-1], old) for old in batches[:-1]), batches[-1]]
    return settle(kind, concatenate(kind, batches), [len(batch) for batch in batches])


def settle(kind: Kind, rows: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """`merge`, for batches of the given sizes that are already one table."""
    groups = key_groups(rows, kind.key)
    order = np.argsort(groups, kind="stable")
    if (np.diff(groups[order]) > 0).all():
        return rows.take(order).reset_index(drop=True)
    batch = pd.Series(np.repeat(np.arange(len(sizes)), sizes))
    values = [name for name in kind.names if name not in kind.key]
    inherited = rows[values].groupby(groups).ffill()
    if kind is POS:
        inherited = inherited.where(rows["grain"] != "receipt", rows[values], axis=0)
    rows = rows.assign(**{name: inherited[name] for name in values})
    newest = (batch == batch.groupby(groups).transform("max")).to_numpy()
    return rows.take(order[newest[order]]).reset_index(drop=True)


def concatenate(kind: Kind, batches: Sequence[pd.DataFrame]) -> pd.DataFrame:
    batches = [batch for batch in batches if len(batch)] or [kind.empty()]
    if "cell" in kind.key:
        ids = np.unique(np.concatenate([batch["cell"].cat.categories for batch in batches]))
        shared = pd.Index(ids, dtype="str")
        batches = [batch.assign(cell=batch["cell"].cat.set_categories(shared)) for batch in batches]
    return pd.concat(batches, ignore_index=True)


def key_groups(rows: pd.DataFrame, key: Sequence[str]) -> Ints:
    """One integer per row: equal for equal keys, and ascending with the key."""
    groups = np.zeros(len(rows), np.int64)
    for name in key:
        column = rows[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.reorder_categories(column.cat.categories.sort_values())
        codes, distinct = pd.factorize(column, sort=True)
        if groups.max(initial=0) * float(len(distinct) + 1) > 2**62:
            groups = np.unique(groups, return_inverse=True)[1]
        groups = groups * (len(distinct) + 1) + codes + 1
    return groups


def _without_receipts_of(export: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """An id alone proves nothing, as tills restart their numbering; and Excel drops seconds."""

    def identities(rows: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [rows["site"], rows["receipt"], rows["time"].dt.floor("min")]
        )

    receipts = export[export["receipt"].notna()]
    return old[~identities(old).isin(identities(receipts))] if len(receipts) else old
