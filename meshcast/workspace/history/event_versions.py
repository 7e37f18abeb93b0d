"""The versions of an event, and which of them counts at a given time.

Rows with the same `id` are versions of one event, and each holds from its `issued` on. A row
without `issued` was known all along, and replaces every version that was stored before it.
"""

import numpy as np
import pandas as pd

CANCELLED = "cancelled"  # the only value of `status`


def merged_events(rows: pd.DataFrame) -> pd.DataFrame:
    """From rows in the order of their arrival: those that remain, by `id` and then `issued`."""
    position = pd.Series(np.arange(len(rows)), rows.index)
    last_undated = position.where(rows["issued"].isna(), -1).groupby(rows["id"]).transform("max")
    kept = rows[position >= last_undated].drop_duplicates(["id", "issued"], keep="last")
    return kept.sort_values(["id", "issued"], na_position="first", ignore_index=True)


def latest_versions(rows: pd.DataFrame, known_at: pd.Timestamp | None = None) -> pd.DataFrame:
    """From stored rows: each event as it was last issued, or as known at a time, by `start`."""
    if known_at is not None:
        rows = rows[~(rows["issued"] > known_at)]
    return rows.drop_duplicates("id", keep="last").sort_values(["start", "id"], ignore_index=True)


def going_ahead(rows: pd.DataFrame, known_at: pd.Timestamp | None = None) -> pd.DataFrame:
    """`latest_versions`, without the cancelled events."""
    latest = latest_versions(rows, known_at)
    return latest[latest["status"].isna()].reset_index(drop=True)
