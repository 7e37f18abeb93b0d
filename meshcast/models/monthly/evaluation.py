"""The monthly backtest: the last six months, each forecast from earlier data only.

There are two baselines: last month, and the plain mean of the last twelve months or of those
since the pair's first sale.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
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
_MOST_ROWS = 600_000  # a larger chain is tested on a sample of sites, to bound the time
_ROWS_PER_PAIR = 15  # each pair takes about as long as this many rows


@dataclass(frozen=True)
class MonthlyEvaluation:
    """Backtest scores. Both tables hold `pairs`, the RMSLE of each of the `METHODS`, and `total`.

    `total` is the sum of the forecasts over the sum of the actuals.
    """

    groups: pd.DataFrame  # a row for each of the `GROUPS` that occurs
    months: pd.DataFrame  # a row for each month, of the pairs that sold in the year before
    sample_of_sites: int | None  # how many sites were tested, if not all


def evaluate(
    sales: ItemSales, events: Sequence[Event] = (), weights: Weights | None = None
) -> MonthlyEvaluation | None:
    """Score the last `MONTHS` finished months. None if none has enough history before it."""
    sample = _sample_of_sites(sales)
    if sample is not None:
        sales = sales.at_sites(sample)
    end = months_over(np.unique(sales.day[sales.quantity > 0]))
    actuals = _actuals(sales, end)
    parts = []
    for month in range(end - MONTHS, end):
        with suppress(TooLittleDataError):
            parts.append(_test_month(sales, actuals, month, events, weights))
    if not any(len(part) for part in parts):
        return None
    rows = pd.concat(parts, ignore_index=True)
    before = rows[rows["group"] != "launched"]
    groups = pd.concat([before.assign(group="sold_before"), rows])
    by_group = _scores(groups, "group").reindex(GROUPS).dropna(subset="pairs")
    return MonthlyEvaluation(
        by_group, _scores(before, "month"), None if sample is None else len(sample)
    )


def _sample_of_sites(sales: ItemSales) -> Ints | None:
    """Random sites with about `_MOST_ROWS` of work between them, or None if all fit."""
    order = np.random.default_rng(0).permutation(len(sales.sites))
    starts_a_pair = np.diff(sales.pair, prepend=-1) > 0
    work = np.bincount(sales.site, np.where(starts_a_pair, 1 + _ROWS_PER_PAIR, 1), len(order))
    count = 1 + int((work[order].cumsum() < _MOST_ROWS).sum())
    return np.sort(order[:count]) if count < len(order) else None


def _actuals(sales: ItemSales, end: int) -> pd.DataFrame:
    """Unadjusted net quantities, with a row for each pair and a column for each month."""
    month = month_of(sales.day)
    months = range(max(int(month.min()), end - MONTHS - YEAR), end)
    sums = pd.Series(sales.quantity).groupby([sales.pair, month]).sum()
    return sums.unstack(fill_value=0).reindex(columns=months, fill_value=0).clip(lower=0)


def _test_month(
    sales: ItemSales,
    actuals: pd.DataFrame,
    month: int,
    events: Sequence[Event],
    weights: Weights | None,
) -> pd.DataFrame:
    """A row for each pair: `month`, `group`, `actual`, and a forecast by each of the `METHODS`."""
    # A chain knows its launches beforehand, so their dates are given. Their sales are not.
    purchases = sales.where(sales.quantity > 0)
    item_count = len(sales.items)
    first_sale = np.full(item_count, first_day(month + 1))
    np.minimum.at(first_sale, purchases.item, purchases.day)
    is_new = month_of(first_sale) == month
    launches = [
        Event("launch", item=name, first=day)
        for name, day in zip(sales.items[is_new], first_sale[is_new].tolist(), strict=True)
    ]
    table = forecast(sales, month, [*events, *launches], weights).table

    site, item = (table[name].cat.codes.to_numpy(int) for name in ("site", "item"))
    # Index by pair. Items that are announced and never sold are numbered last, and left out.
    table = table.set_axis(site * item_count + item)[item < item_count]
    year = actuals.loc[:, month - YEAR : month - 1]
    launched = table.index[is_new[table.index % item_count]]
    pairs = year.index[year.any(axis=1)].append(launched)
    table = table.reindex(pairs)
    year = year.reindex(pairs, fill_value=0)

    starts = run_starts(purchases.pair)
    ages = pd.Series(month - month_of(purchases.day[starts]), purchases.pair[starts])
    months_on_sale = ages.clip(1, YEAR)
    began = pd.Series(month_of(first_sale)[pairs % item_count], pairs)
    young = (began > month - YEAR) & (began > month_of(purchases.day.min()))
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
    """A table of `MonthlyEvaluation`, with a row for each value of the column `by`."""
    squares = {name: (np.log1p(rows[name]) - np.log1p(rows["actual"])) ** 2 for name in METHODS}
    groups = rows.assign(total=rows["forecast"], **squares).groupby(by)
    total = groups["total"].sum() / groups["actual"].sum().replace(0, np.nan)
    return (groups[list(METHODS)].mean() ** 0.5).assign(pairs=groups.size(), total=total)
