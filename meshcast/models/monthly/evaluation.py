"""The last six months, each forecast from earlier data only, beside two plain forecasts.

The plain mean is that of the last twelve months, or of those since the pair's first sale.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.models.item_sales import (
    ItemSales,
    TooLittleDataError,
    first_day,
    month_of,
    months_over,
    run_starts,
)
from meshcast.models.monthly.blend import YEAR
from meshcast.models.monthly.events import Event
from meshcast.models.monthly.forecast import forecast
from meshcast.workspace.settings.items import Weights

MONTHS = 6
METHODS = ("forecast", "mean", "last_month")
GROUPS = ("sold_before", "established", "first_year", "launched")
_MOST_ROWS = 600_000
_ROWS_PER_PAIR = 15  # a pair is as much work as so many rows


@dataclass(frozen=True)
class Evaluation:
    """Both tables hold `pairs`, the RMSLE of each of the `METHODS`, and `total`.

    `total` is the sum of the forecasts over the sum of the actuals.
    """

    groups: pd.DataFrame  # by those of the `GROUPS` that occur
    months: pd.DataFrame  # pairs that sold in the year before, by month
    sample_of_sites: int | None  # in a large chain


def evaluate(
    sales: ItemSales, events: Sequence[Event] = (), weights: Weights | None = None
) -> Evaluation | None:
    """None if no month has enough history before it."""
    sample, site = None, sales.site
    order = np.random.default_rng(0).permutation(len(sales.sites))
    work = np.bincount(site, 1 + _ROWS_PER_PAIR * (np.diff(sales.pair, prepend=-1) > 0), len(order))
    count = 1 + int((work[order].cumsum() < _MOST_ROWS).sum())
    if count < len(order):
        sample, sales = count, sales.at_sites(np.sort(order[:count]))
    end = months_over(np.unique(sales.day[sales.quantity > 0]))
    actuals = _actuals(sales, end)
    parts = []
    for month in range(end - MONTHS, end):
        with suppress(TooLittleDataError):
            parts.append(_month(sales, actuals, month, events, weights))
    if not parts or (rows := pd.concat(parts, ignore_index=True)).empty:
        return None
    before = rows[rows["group"] != "launched"]
    groups = pd.concat([before.assign(group="sold_before"), rows])
    by_group = _scores(groups, "group").reindex(GROUPS).dropna(subset="pairs")
    return Evaluation(by_group, _scores(before, "month"), sample)


def _actuals(sales: ItemSales, end: int) -> pd.DataFrame:
    """Plain net quantities, by pair and month."""
    month = month_of(sales.day)
    months = range(max(int(month.min()), end - MONTHS - YEAR), end)
    sums = pd.Series(sales.quantity).groupby([sales.pair, month]).sum()
    return sums.unstack(fill_value=0).reindex(columns=months, fill_value=0).clip(lower=0)


def _month(
    sales: ItemSales,
    actuals: pd.DataFrame,
    month: int,
    events: Sequence[Event],
    weights: Weights | None,
) -> pd.DataFrame:
    # A launch is known to the chain beforehand, so its date is given. Its sales are not.
    sold = sales.where(sales.quantity > 0)
    first = np.full(len(sales.items), first_day(month + 1))
    np.minimum.at(first, sold.item, sold.day)
    new = month_of(first) == month
    launches = [
        Event("launch", item=name, first=day)
        for name, day in zip(sales.items[new], first[new].tolist(), strict=True)
    ]
    table = forecast(sales, month, [*events, *launches], weights).table

    site, item = (table[name].cat.codes.to_numpy(int) for name in ("site", "item"))
    # Items that are announced and never sold are numbered after all others.
    table = table.set_axis(site * len(sales.items) + item)[item < len(sales.items)]
    year = actuals.loc[:, month - YEAR : month - 1]
    launched = table.index[new[table.index % len(sales.items)]]
    pairs = year.index[year.any(axis=1)].append(launched)
    table, year = table.reindex(pairs), year.reindex(pairs, fill_value=0)
    starts = run_starts(sold.pair)
    months_on_sale = pd.Series(month - month_of(sold.day[starts]), sold.pair[starts]).clip(1, YEAR)
    began = pd.Series(month_of(first)[pairs % len(sales.items)], pairs)
    young = (began > month - YEAR) & (began > month_of(sold.day.min()))
    return pd.DataFrame(
        {
            "month": month,
            "group": np.select([began == month, young], ["launched", "first_year"], "established"),
            "actual": actuals[month].reindex(pairs, fill_value=0),
            "forecast": table["forecast"].fillna(0),
            "mean": year.sum(axis=1) / months_on_sale.reindex(pairs, fill_value=1),
            "last_month": year.iloc[:, -1],
        }
    )


def _scores(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    squares = {name: (np.log1p(rows[name]) - np.log1p(rows["actual"])) ** 2 for name in METHODS}
    groups = rows.assign(total=rows["forecast"], **squares).groupby(by)
    total = groups["total"].sum() / groups["actual"].sum().replace(0, np.nan)
    return (groups[list(METHODS)].mean() ** 0.5).assign(pairs=groups.size(), total=total)
