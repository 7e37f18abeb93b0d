"""Small tables of sales by item."""

import numpy as np
import pandas as pd

from meshcast.models.item_sales import ItemSales

JANUARY = 54 * 12  # 2024


def daily(item, first, last, quantity=1.0, site="a"):
    dates = pd.date_range(first, last)
    return pd.DataFrame({"date": dates, "site": site, "item": item, "quantity": quantity})


def by_month(item, first, totals, site="a"):
    """Each month's total, spread evenly over its days."""
    months = pd.period_range(first, periods=len(totals), freq="M")
    return pd.concat(
        daily(item, month.start_time, month.end_time, total / month.days_in_month, site)
        for month, total in zip(months, totals, strict=True)
    )


def rated(matrix, days=7):
    """From {site: {item: quantity a day}}."""
    last = pd.Timestamp("2024-01-01") + pd.Timedelta(days=days - 1)
    return pd.concat(
        daily(item, "2024-01-01", last, float(quantity), site)
        for site, items in matrix.items()
        for item, quantity in items.items()
    )


def sales_of(*tables):
    rows = pd.concat(tables).groupby(["date", "site", "item"], as_index=False).sum()
    return ItemSales.of(rows)


def scattered(seed, sites=4, items=6, days=500, share=0.3):
    """Launches, ends, gaps and returns at random."""
    random = np.random.default_rng(seed)
    day, site, item = np.nonzero(random.random((days, sites, items)) < share)
    first = random.integers(-days, days, (sites, items))
    length = random.integers(1, 2 * days, items)
    kept = (day >= first[site, item]) & (day < first[site, item].clip(0) + length[item])
    rows = {
        "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
        "site": [f"s{number}" for number in site],
        "item": [f"i{number}" for number in item],
        "quantity": random.choice([-30.0, -1, 1, 2, 3, 8], len(day), p=[0.01, 0.04, *[0.2375] * 4]),
    }
    return pd.DataFrame(rows)[kept & (random.random((sites, items)) < 0.75)[site, item]]
