"""How newer rows correct older ones."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.workspace.history.event_versions import merged_events
from meshcast.workspace.history.keys import all_differ as all_differ
from meshcast.workspace.history.keys import is_dense
from meshcast.workspace.history.keys import key_groups as key_groups
from meshcast.workspace.history.versions import latest_stored, resolve_versions
from meshcast.workspace.schema import EVENTS, MEASURES, POS, Kind

_ROWS_WORTH_THREADS = 200_000  # below this, handing columns to threads costs more than it saves
LOST_ID = "~"  # prefix of an id made up for a receipt whose own a spreadsheet rounded away


def merge(
    kind: Kind, batches: Sequence[pd.DataFrame], *, whole_receipts: bool, stored: bool = False
) -> pd.DataFrame:
    """Combine batches, oldest first, into one table sorted by key.

    A row replaces earlier rows with its key, and keeps their values where it has none. Receipt
    lines may share a key, and replace each other as a group. With `whole_receipts` the batches
    are exports: a later version of a receipt also removes lines that it no longer has.

    Of receipts with `updated` the newest version counts, whichever batch has it. `stored` says
    that the batches are the history's, which has made that choice already.
    """
    rows = concatenate(kind, batches)
    sizes = [len(batch) for batch in batches]
    if whole_receipts and kind is POS and len(batches) > 1:
        batch = np.repeat(np.arange(len(sizes)), sizes)
        current = ~_exported_again(rows, batch)
        rows = rows[current].reset_index(drop=True)
        sizes = np.bincount(batch[current]).tolist()
    return deduplicate(kind, rows, sizes, stored=stored)


def deduplicate(
    kind: Kind, rows: pd.DataFrame, sizes: Sequence[int], *, stored: bool = False
) -> pd.DataFrame:
    """`merge`, for batches of the given sizes that are already one table."""
    if kind is EVENTS:
        return merged_events(rows)
    if kind is POS:
        rows = _with_all_columns(rows)
        if rows["updated"].count():
            rows = (latest_stored if stored else resolve_versions)(rows, sizes)
            # The rows keep their positions as their index, which tells each one's batch.
            sizes = np.diff(np.searchsorted(rows.index, np.cumsum([0, *sizes]))).tolist()
            rows = rows.reset_index(drop=True)
    groups = key_groups(rows, kind.key)
    if (groups[1:] > groups[:-1]).all():  # sorted already, and without repeats
        return rows.reset_index(drop=True)
    distinct = all_differ(groups)
    if distinct and is_dense(groups):  # a counting sort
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


def _with_all_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """POS rows that were packed in format 1 lack the columns that came later."""
    return rows if set(POS.names) <= set(rows.columns) else POS.conform(rows)


def _reordered(rows: pd.DataFrame, order: Ints) -> pd.DataFrame:
    columns = [column.array for _, column in rows.items()]
    with ThreadPoolExecutor(2) as pool:
        map_columns = pool.map if len(rows) > _ROWS_WORTH_THREADS else map
        taken = map_columns(lambda column: column.take(order), columns)
        return pd.DataFrame(dict(zip(rows.columns, taken, strict=True)), copy=False)


def without_voids(kind: Kind, rows: pd.DataFrame) -> pd.DataFrame:
    """Drop a file's voids: receipt rows with no amounts, which only replace the receipt's lines."""
    if kind is not POS:
        return rows
    void = rows["receipt"].notna() & rows[list(MEASURES)].isna().all(axis=1)
    void &= rows["updated"].isna()  # a version's void is kept, against older ones that come late
    return rows[~void].reset_index(drop=True) if void.any() else rows


def concatenate(kind: Kind, batches: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The batches as one table. Cell ids stay categorical, over the union of their categories."""
    batches = [batch for batch in batches if len(batch)] or [kind.empty()]
    if kind is POS:
        batches = [_with_all_columns(batch) for batch in batches]
    if "cell" in kind.key:
        first, *others = (batch["cell"].cat.categories.astype("str") for batch in batches)
        shared = first.append(others).unique().sort_values()
        batches = [batch.assign(cell=batch["cell"].cat.set_categories(shared)) for batch in batches]
    return pd.concat(batches, ignore_index=True)


def _exported_again(rows: pd.DataFrame, batch: Ints) -> Bools:
    """Lines of receipts that a later batch has too.

    An id alone proves nothing, as tills restart their numbering. Excel drops seconds and leading
    zeros, and where it destroyed the id, lines are known by their item and minute.
    """
    named = (rows["receipt"].notna() & rows["updated"].isna()).to_numpy()
    lost = rows["receipt"].str.startswith(LOST_ID, na=False).to_numpy(bool)
    keys = rows.assign(receipt=rows["receipt"].str.lstrip("0"), time=rows["time"].dt.floor("min"))

    def in_later(among: Bools, by: str) -> Bools:
        batches = pd.Series(np.where(among, batch, -1))
        groups = key_groups(keys, ["site", "sales_channel", "time", by])
        newest = batches.groupby(groups).transform("max")
        return named & (batch < newest.to_numpy())

    again = in_later(named, "receipt")
    return (
        again | in_later(lost, "item") | (lost & in_later(named, "item")) if lost.any() else again
    )
