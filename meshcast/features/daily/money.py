"""How customers have been paying, and what they have been spending."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.daily.series import Series, gather, mean_of
from meshcast.workspace.history.daily import receipt_numbers

_REDUCTIONS = ("discount", "promotion", "takeaway_discount")  # each share includes those before
WINDOW_DAYS = {
    "cash": 28,
    "discount": 3,
    "promotion": 28,
    "takeaway_discount": 28,
    "spend": 3,
    "party_size": 3,
}
_KEYS = ["date", "site"]


def daily_shares(rows: pd.DataFrame, totals: pd.DataFrame, cash: Collection[str]) -> pd.DataFrame:
    """The columns of `WINDOW_DAYS` that these POS rows allow, by date and site.

    Shares are of receipts. Where there are only totals they are of the amounts.
    """
    totals = totals.set_index(_KEYS)
    visitors, parties = (totals[name].where(totals[name] > 0) for name in ("visitors", "parties"))
    shares = pd.DataFrame({"spend": totals["sales"] / visitors, "party_size": visitors / parties})
    given = [name for name in _REDUCTIONS if rows[name].notna().any()]
    marks = rows[given].abs().fillna(0).cumsum(axis=1)
    if rows["payment"].notna().any():
        wanted = [text.casefold() for text in cash]
        marks["cash"] = rows["payment"].str.casefold().isin(wanted).where(rows["payment"].notna())
    if marks.columns.empty:
        return shares
    table, single = rows[_KEYS].join(marks.astype(float)), rows["grain"] == "receipt"
    receipts = table[single].assign(number=receipt_numbers(rows, _KEYS)[single])
    marked = receipts.groupby([*_KEYS, "number"]).max()
    of_receipts = marked.mask(marked > 0, 1).groupby(_KEYS).mean()

    size = rows["sales"].fillna(rows["visitors"]).fillna(rows["quantity"]).clip(lower=0)
    whole = pd.DataFrame({name: size + table[name] * (name != "cash") for name in marks})
    if "cash" in table:
        table["cash"] *= size
    groups = [rows.loc[~single, key] for key in _KEYS]
    parts, wholes = (
        part.loc[~single, marks.columns].groupby(groups).sum() for part in (table, whole)
    )
    return shares.join(of_receipts.combine_first(parts / wholes.where(wholes > 0)))


def money_features(series: Series, rows: Ints, origins: Ints) -> dict[str, Floats]:
    """Each (view, 1). Spend and party size are relative to the site's last quarter."""
    if series.money_rows is None:
        return {}
    features, past = {}, origins[:, None] - series.first + np.arange(-91, 0)
    for name, grid in series.money.items():
        values = gather(grid, series.money_rows[rows], past)
        recent = mean_of(values[:, -WINDOW_DAYS[name] :])
        if name in ("spend", "party_size"):
            usual = mean_of(values)
            recent = recent / np.where(usual > 0, usual, np.float32(np.nan)) - 1
        features[f"money_{name}"] = recent[:, None]
    return features
