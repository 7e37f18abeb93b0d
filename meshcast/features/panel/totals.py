"""Canonical POS rows as the table that a panel takes: hourly totals, and how receipts made them."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.clock import Clock
from meshcast.workspace.history.hourly import totals_of_counted
from meshcast.workspace.history.versions import counted

MARK_MINUTES = 5  # running totals are kept this often; every population step is a multiple of it
MARKS = tuple(f"by_minute_{minute}" for minute in range(MARK_MINUTES, 60, MARK_MINUTES))
RECEIPT_COLUMNS = ("receipts", "largest", "last_minute", *MARKS)


def panel_totals(rows: pd.DataFrame, clock: Clock, target: str) -> pd.DataFrame:
    """`time, site, amount, from_receipts` of each hour that has a value of `target`.

    If any hour was summed from receipts, the table also has the `RECEIPT_COLUMNS`, which are
    missing for the other hours:

    - `receipts` is their number, and `largest` the amount of the largest.
    - `last_minute` (1 to 60) is the minute of the hour by which the last one had been rung up.
    - `by_minute_N` is the amount before minute N.
    """
    rows = counted(rows)  # a replaced or voided version is in no total, and so in no detail
    totals = totals_of_counted(rows, clock)
    totals = totals.assign(amount=totals[target]).dropna(subset="amount")
    totals = totals[["time", "site", "amount", "from_receipts"]].reset_index(drop=True)
    if not totals["from_receipts"].any():
        return totals
    lines = rows[(rows["grain"] == "receipt") & rows[target].notna()]
    site, sites = pd.factorize(totals["site"])
    hours, minutes = np.divmod(clock.minutes(lines["time"]), 60)
    keys = pd.Index(clock.minutes(totals["time"]) // 60 * len(sites) + site)
    total_of_line = keys.get_indexer(
        pd.Index(hours * len(sites) + sites.get_indexer(pd.Index(lines["site"])))
    )
    # Lines without a receipt number are one receipt if they share their time.
    receipt = lines.groupby(["site", "time", "receipt"], dropna=False, sort=False).ngroup()
    details = _details(
        len(totals), total_of_line, receipt.to_numpy(), minutes, lines[target].to_numpy()
    )
    details[~totals["from_receipts"].to_numpy()] = np.nan
    return pd.concat([totals, pd.DataFrame(details, columns=list(RECEIPT_COLUMNS))], axis=1)


def _details(count: int, total: Ints, receipt: Ints, minutes: Ints, amounts: Floats) -> Floats:
    """(total, column of `RECEIPT_COLUMNS`). The arrays are (line,), and number what it is in."""
    first_lines = np.unique(receipt, return_index=True)[1]
    total_of_receipt = total[first_lines]
    largest = np.zeros(count)
    np.maximum.at(largest, total_of_receipt, np.bincount(receipt, amounts))
    last_minute = np.zeros(count, np.int64)
    np.maximum.at(last_minute, total, minutes + 1)
    per_hour = 60 // MARK_MINUTES
    parts = np.bincount(total * per_hour + minutes // MARK_MINUTES, amounts, count * per_hour)
    running = parts.reshape(count, per_hour).cumsum(axis=1)[:, :-1]
    receipts = np.bincount(total_of_receipt, minlength=count)
    return np.column_stack([receipts, largest, last_minute, np.maximum(running, 0)])
