"""What the monthly page and report show."""

from typing import Any

import numpy as np
import pandas as pd

from meshcast.i18n import Locale
from meshcast.models.item_sales import month_label
from meshcast.models.monthly.evaluation import MonthlyEvaluation
from meshcast.models.monthly.forecast import MonthlyForecast
from meshcast.web.charts.axes import category_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, GREY, LIGHT_GREY, ORANGE
from meshcast.web.charts.series import ChartSeries
from meshcast.web.pages import monthly_text
from meshcast.web.pages.common import exact, quantity

_SHOWN_ROWS = 300


def monthly_context(
    result: MonthlyForecast,
    evaluation: MonthlyEvaluation | None,
    names: dict[str, str],
    locale: Locale,
    site: str | None = None,
    item: str | None = None,
) -> dict[str, Any]:
    """The variables of monthly.html, for the whole chain or for one `site`, `item` or both."""
    table = result.table
    at_site = table if site is None else table[table["site"] == site]
    chosen = at_site if item is None else at_site[at_site["item"] == item]
    sold = result.sold[chosen.index]
    chosen = chosen.assign(before=sold[:, -1])
    whole_chain = site is None and item is None
    largest = chosen.sort_values("forecast", ascending=False, kind="stable").head(_SHOWN_ROWS)
    total = chosen["forecast"].sum()
    return {
        "result": result,
        "evaluation": evaluation,
        "site": site,
        "item": item,
        "names": names,
        "sites": table["site"].unique().tolist(),
        "items": [(name, name) for name in sorted({*at_site["item"].unique(), item or ""} - {""})],
        "total": total,
        "before": chosen["before"].sum(),
        "month_before": monthly_text.month_name(result.unfinished.start - 1, locale),
        "on_sale": chosen.loc[chosen["forecast"] > 0, "item"].nunique(),
        "new": chosen.loc[chosen["rule"].isin(["launch", "second_month"]), "item"].nunique(),
        "by_item": _by_item(chosen, table["site"].nunique()) if whole_chain else [],
        "count": len(chosen),
        "rows": largest.to_dict("records"),
        "has_busy_weights": np.isfinite(result.constants.busy_above),
        "words": monthly_text,
        "exact": exact,
        "quantity": lambda value: quantity(value, locale),
        "history_chart": _history_chart(result, sold.sum(axis=0), total, locale),
        "error_chart": None if evaluation is None else _error_chart(evaluation, locale),
    }


def _by_item(table: pd.DataFrame, site_count: int) -> list[dict[Any, Any]]:
    """The chain's totals for its largest items, each with its most common rule."""
    items = table.groupby("item")[["forecast", "before"]].sum()
    items["sites"] = (table["forecast"] > 0).groupby(table["item"]).sum()
    # Open sites that sell none stay in the divisor. Otherwise an item's mean would rise when its
    # weakest sites drop it.
    open_sites = site_count - table.query("rule == 'closed'")["site"].nunique()
    items["per_site"] = items["forecast"] / open_sites
    rules = table.groupby(["item", "rule"], observed=True).size().sort_values(kind="stable")
    items["rule"] = rules.reset_index().groupby("item")["rule"].last()
    return items.nlargest(_SHOWN_ROWS, "forecast").reset_index().to_dict("records")


def _history_chart(
    result: MonthlyForecast, sold: np.ndarray, forecast: float, locale: Locale
) -> Chart:
    """`sold` has the units of each finished month. Unfinished months get a note and no bar."""
    first = result.unfinished.start - len(sold)
    months = [month_label(month) for month in range(first, result.month + 1)]
    actuals = np.full(len(months), np.nan)
    actuals[: len(sold)] = sold
    forecasts = np.full(len(months), np.nan)
    forecasts[-1] = forecast
    series = [
        ChartSeries(locale("Sold", "実績"), actuals, LIGHT_GREY, "bars"),
        ChartSeries(locale("Forecast", "予測"), forecasts, BLUE, "bars"),
    ]
    unfinished = range(len(sold), len(months) - 1)
    notes: dict[float, str] = dict.fromkeys(unfinished, locale("not over yet", "未確定"))
    return Chart(series, months, category_axis(months), height=240, notes=notes)


def _error_chart(evaluation: MonthlyEvaluation, locale: Locale) -> Chart:
    """Each method's RMSLE in each tested month."""
    months = [month_label(month) for month in evaluation.months.index]
    methods = monthly_text.methods(locale).items()
    series = [
        ChartSeries(label, evaluation.months[name], colour, "line-dots")
        for (name, label), colour in zip(methods, (BLUE, GREY, ORANGE), strict=True)
    ]
    return Chart(series, months, category_axis(months), height=200)
