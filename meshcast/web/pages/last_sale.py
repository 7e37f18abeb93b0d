"""Each site's last sale of the day. It is read from the history, so it waits for no tick."""

from dataclasses import dataclass

import pandas as pd

from meshcast.memo import Memo
from meshcast.models.daily.loading import business_day, start_of_day
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import hourly_totals
from meshcast.workspace.schema import POS


@dataclass(frozen=True)
class LastSale:
    """The newest receipt of the business day. Amounts are in `target`'s unit."""

    time: pd.Timestamp
    target: str
    amount: float
    day_total: float  # with this sale


def last_sales(workspace: WorkspaceDir, now: pd.Timestamp, memo: Memo) -> dict[str, LastSale]:
    """By site. Read again when rows arrive, and each minute, since a void adds no row."""
    extent = workspace.history.extent(POS)
    stamp = workspace.history.revision, extent and extent.rows, now.floor("min")
    return memo.get("last sales", stamp, lambda: _read(workspace, now))


def _read(workspace: WorkspaceDir, now: pd.Timestamp) -> dict[str, LastSale]:
    target = workspace.target()
    rows = workspace.history.read(POS, start_of_day(workspace, business_day(workspace, now)), now)
    sold = rows[(rows["grain"] == "receipt") & rows[target].notna()]
    receipts = sold.groupby(["time", "site", "receipt"], dropna=False, as_index=False)[[target]]
    sums = receipts.sum()
    newest = sums[sums[target] > 0].drop_duplicates("site", keep="last")
    totals = hourly_totals(rows, workspace.clock).groupby("site")[target].sum()
    return {
        site: LastSale(time, target, amount, totals[site])
        for time, site, amount in newest[["time", "site", target]].itertuples(index=False)
    }
