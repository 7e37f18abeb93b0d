"""The `money` features: how customers have been paying, and how much they have been spending."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.daily.series import Series, gather, weighted_mean
from meshcast.workspace.history.daily import receipt_numbers

# The days before the origin over which each daily value is averaged.
AVERAGING_DAYS = {
    "cash": 28,
    "discount": 3,
    "promotion": 28,
    "takeaway_discount": 28,
    "spend": 3,
    "party_size": 3,
}
_REDUCTIONS = ("discount", "promotion", "takeaway_discount")  # each share includes those before it
_RELATIVE = ("spend", "party_size")  # not shares, so they are compared with the site's own mean
_REFERENCE_DAYS = 91  # the period of that mean
_KEYS = ["date", "site"]


def daily_shares(rows: pd.DataFrame, totals: pd.DataFrame, cash: Collection[str]) -> pd.DataFrame:
    """A table indexed by `date, site`, with those columns of `AVERAGING_DAYS` that the POS allows.

    `rows` are POS rows with a `date`. `totals` has `date, site, sales, visitors, parties`. `cash`
    lists the payment methods that count as cash.

    `spend` is sales per visitor, and `party_size` is visitors per party. The others are shares of
    receipts or, on a day with only totals, shares of the amount.
    """
    totals = totals.set_index(_KEYS)
    visitors = totals["visitors"].where(totals["visitors"] > 0)
    parties = totals["parties"].where(totals["parties"] > 0)
    ratios = pd.DataFrame({"spend": totals["sales"] / visitors, "party_size": visitors / parties})
    values = _payment_values(rows, cash)
    if values.columns.empty:
        return ratios
    return ratios.join(
        _shares_of_receipts(rows, values).combine_first(_shares_of_amounts(rows, values))
    )


def money_features(series: Series, rows: Ints, origins: Ints) -> dict[str, Floats]:
    """Each (view, 1). Spend and party size are relative changes from the site's last quarter."""
    if series.money_rows is None:
        return {}
    features = {}
    past_columns = origins[:, None] - series.first + np.arange(-_REFERENCE_DAYS, 0)
    for name, by_site in series.money.items():
        values = gather(by_site, series.money_rows[rows], past_columns)
        recent = weighted_mean(values[:, -AVERAGING_DAYS[name] :])
        if name in _RELATIVE:
            recent = nanstats.divide(recent, weighted_mean(values)) - 1
        features[f"money_{name}"] = recent[:, None]
    return features


def _payment_values(rows: pd.DataFrame, cash: Collection[str]) -> pd.DataFrame:
    """For each row, the cumulative amount of each of `_REDUCTIONS`, and `cash` as 1 or 0.

    A column that the POS never fills is left out.
    """
    given = [name for name in _REDUCTIONS if rows[name].notna().any()]
    values = rows[given].abs().fillna(0).cumsum(axis=1)
    if rows["payment"].notna().any():
        methods = [method.casefold() for method in cash]
        values["cash"] = rows["payment"].str.casefold().isin(methods).where(rows["payment"].notna())
    return values.astype(float)


def _shares_of_receipts(rows: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """By date and site, the share of receipts in which any line has a value above 0."""
    is_receipt = rows["grain"] == "receipt"
    lines = rows[_KEYS].join(values)[is_receipt]
    lines = lines.assign(number=receipt_numbers(rows, _KEYS)[is_receipt])
    by_receipt = lines.groupby([*_KEYS, "number"]).max()
    return by_receipt.mask(by_receipt > 0, 1).groupby(_KEYS).mean()


def _shares_of_amounts(rows: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """By date and site, from the rows that are totals. A reduction is a share of the full price."""
    amount = rows["sales"].fillna(rows["visitors"]).fillna(rows["quantity"]).clip(lower=0)
    parts = values.copy()
    wholes = values.add(amount, axis=0)
    if "cash" in values:
        parts["cash"] = values["cash"] * amount
        wholes["cash"] = amount.where(values["cash"].notna())
    is_total = rows["grain"] != "receipt"
    groups = [rows.loc[is_total, key] for key in _KEYS]
    part_sums = parts[is_total].groupby(groups).sum()
    whole_sums = wholes[is_total].groupby(groups).sum()
    return part_sums / whole_sums.where(whole_sums > 0)
