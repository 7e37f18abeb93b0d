"""What a shard does with buffered POS: versions across hours, and totals for its engine."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Bools
from meshcast.clock import Clock
from meshcast.features.panel.totals import panel_totals
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.history.versions import MARKER, counted
from meshcast.workspace.schema import POS
from meshcast.workspace.storage.packing import concat_to_pandas, pack_table, unpack_table

_NO_RECEIPT = ""  # the id in a marker that stands for no receipt in particular


class VersionIndex:
    """Which buffered hours hold which receipt. Receipts are known by a hash of site and id."""

    def __init__(self) -> None:
        self._receipts: dict[int, np.ndarray] = {}  # per hour, ascending

    def add(self, hour: int, piece: bytes) -> set[int]:
        """Note a packed table's receipts. Returns the other hours that its versions concern."""
        table = unpack_table(piece)
        if table["receipt"].null_count == len(table):
            return set()
        table = table.filter(pc.not_equal(table["receipt"], _NO_RECEIPT))
        ids = table.select(["site", "receipt"]).to_pandas()
        added = pd.util.hash_pandas_object(ids, index=False).to_numpy()
        if not len(added):
            return set()
        self._receipts[hour] = np.union1d(self._receipts.get(hour, added), added)
        if "updated" not in table.column_names:
            return set()
        versions = added[table["updated"].is_valid().to_numpy()]
        return {
            other
            for other, held in self._receipts.items()
            if other != hour and _overlap(held, versions)
        }

    def drop(self, hour: int) -> None:
        self._receipts.pop(hour, None)


def merged_pos(pieces: Iterable[bytes]) -> pd.DataFrame:
    """Packed tables as one, without repeats or superseded versions. Later ones correct earlier."""
    tables = [unpack_table(piece) for piece in pieces]
    # Tables that an earlier release saved have fewer columns.
    rows = POS.conform(concat_to_pandas(tables))
    return deduplicate(POS, rows, [len(table) for table in tables])


def without_replaced(rows: pd.DataFrame) -> pd.DataFrame:
    """Merged rows, with a marker in place of each that a version has made void.

    The version may be in another hour, and each hour is summed by itself.
    """
    positions = counted(rows.assign(position=np.arange(len(rows))))["position"]
    is_replaced = ~rows.index.isin(positions) & rows["void"].isna()
    replaced = rows[is_replaced]
    if replaced.empty:
        return rows
    erasures = markers(replaced["time"].tolist(), replaced["site"].tolist())
    return pd.concat([rows[~is_replaced], POS.conform(erasures.to_pandas())])


def totals_with_erasures(rows: pd.DataFrame, clock: Clock, target: str) -> pd.DataFrame:
    """`panel_totals`, and a row without an amount for each hour that its last receipt has left."""
    totals = panel_totals(rows, clock, target)
    left = rows[rows["void"].notna()]
    if left.empty:
        return totals
    hours = clock.timestamps(clock.minutes(left["time"]) // 60 * 60)
    erased = left[["site"]].assign(time=hours, from_receipts=False)
    return pd.concat([totals, erased]).drop_duplicates(["time", "site"], ignore_index=True)


def markers(times: Sequence[pd.Timestamp], sites: Sequence[str]) -> pa.Table:
    """Rows that erase each site's total for the hour of its time, unless that has sales as well."""
    instants = pa.array(times, pa.timestamp("us", "UTC"))
    columns = {
        "time": instants,
        "site": pa.array(sites, pa.large_string()),
        "grain": pa.array(["receipt"] * len(sites), pa.large_string()),
        "receipt": pa.array([_NO_RECEIPT] * len(sites), pa.large_string()),
        "updated": instants,
        "void": pa.array([MARKER] * len(sites), pa.float64()),
    }
    return pa.table(columns)


def without_sales_of(sites: Sequence[str], piece: bytes) -> bytes | None:
    """A packed table without some sites' rows, or None if no row is left.

    Their voids stay, since older versions may yet come and must lose to them.
    """
    table = unpack_table(piece)
    kept = ~_is_of(sites, table)
    if "void" in table.column_names:
        is_named = pc.fill_null(pc.not_equal(table["receipt"], _NO_RECEIPT), False)
        kept |= table["void"].is_valid().to_numpy() & is_named.to_numpy()
    if kept.all():
        return piece
    return pack_table(table.filter(kept)) if kept.any() else None


def without_parts_of(sites: Collection[str], piece: bytes) -> bytes:
    """A packed table in which some sites keep only the rows that are a whole hour's total."""
    table = unpack_table(piece)
    is_total = pc.equal(table["grain"], "hour").to_numpy()
    for name in {"item", "payment", "sales_channel"}.intersection(table.column_names):
        is_total = is_total & table[name].is_null().to_numpy()
    return pack_table(table.filter(is_total | ~_is_of(sites, table)))


def _is_of(sites: Collection[str], table: pa.Table) -> Bools:
    found: Bools = pc.is_in(table["site"], pa.array(list(sites), table["site"].type)).to_numpy()
    return found


def _overlap(ascending: np.ndarray, others: np.ndarray) -> bool:
    positions = np.minimum(np.searchsorted(ascending, others), len(ascending) - 1)
    return bool((ascending[positions] == others).any())
