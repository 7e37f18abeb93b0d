"""What a shard does with buffered POS: versions across hours, and totals for its engine."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from meshcast.clock import Clock
from meshcast.features.panel.totals import panel_totals
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.history.versions import MARKER, counted
from meshcast.workspace.schema import POS
from meshcast.workspace.storage.packing import concat_to_pandas, unpack_table


class VersionIndex:
    """Which buffered hours hold which receipt. Receipts are known by a hash of site and id."""

    def __init__(self) -> None:
        self._receipts: dict[int, np.ndarray] = {}  # per hour, ascending

    def add(self, hour: int, piece: bytes) -> set[int]:
        """Note a packed table's receipts. Returns the other hours that its versions concern."""
        table = unpack_table(piece)
        if table["receipt"].null_count == len(table):
            return set()
        table = table.filter(pc.not_equal(table["receipt"], ""))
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
    return pd.concat([rows[~is_replaced], markers(replaced["time"], replaced["site"])])


def totals_with_erasures(rows: pd.DataFrame, clock: Clock, target: str) -> pd.DataFrame:
    """`panel_totals`, and a row without an amount for each hour that its last receipt has left."""
    totals = panel_totals(rows, clock, target)
    left = rows[rows["void"].notna()]
    if left.empty:
        return totals
    hours = clock.timestamps(clock.minutes(left["time"]) // 60 * 60)
    erased = left[["site"]].assign(time=hours, from_receipts=False)
    return pd.concat([totals, erased]).drop_duplicates(["time", "site"], ignore_index=True)


def markers(times: pd.Timestamp | pd.Series, sites: Sequence[str] | pd.Series) -> pd.DataFrame:
    """Rows that erase the sites' totals for those hours, unless they have sales as well."""
    rows = pd.DataFrame({"site": sites, "time": times, "updated": times})
    return POS.conform(rows.assign(grain="receipt", receipt="", void=MARKER))


def _overlap(ascending: np.ndarray, others: np.ndarray) -> bool:
    positions = np.minimum(np.searchsorted(ascending, others), len(ascending) - 1)
    return bool((ascending[positions] == others).any())
