"""What the monthly page and report show."""

from typing import Any

import numpy as np
import pandas as pd

from meshcast.i18n import Locale
from meshcast.models.item_sales import month_label
from meshcast.models.monthly.evaluation import Evaluation
from meshcast.models.monthly.forecast import Monthly
from meshcast.web.pages import monthly_text as words
from meshcast.web.pages.charts import BLUE, GREY, ORANGE, Figure, figure, line
from meshcast.web.pages.item_tables import exact, quantity

SHOWN_ROWS = 300


def values(
    result: Monthly,
    evaluation: Evaluation | None,
    names: dict[str, str],
    t: Locale,
    site: str | None = None,
    item: str | None = None,
) -> dict[str, Any]:
    table = result.table
    at_site = table if site is None else table[table["site"] == site]
    chosen = at_site if item is None else at_site[at_site["item"] == item]
    sold = result.sold[chosen.index]
    chosen = chosen.assign(before=sold[:, -1])
    whole_chain = site is None and item is None
    figures = {}
    if len(chosen):
        figures["history"] = _history(result, sold.sum(axis=0), chosen["forecast"].sum(), t)
    if evaluation is not None:
        figures["errors"] = _errors(evaluation, t)
    return {
        "result": result,
        "evaluation": evaluation,
        "site": site,
        "item": item,
        "names": names,
        "sites": table["site"].unique().tolist(),
        "items": [(name, name) for name in sorted({*at_site["item"].unique(), item or ""} - {""})],
        "total": chosen["forecast"].sum(),
        "before": chosen["before"].sum(),
        "month_before": words.month(result.unfinished.start - 1, t),
        "on_sale": chosen.loc[chosen["forecast"] > 0, "item"].nunique(),
        "new": chosen.loc[chosen["rule"].isin(["launch", "second_month"]), "item"].nunique(),
        "by_item": _by_item(chosen, table["site"].nunique()) if whole_chain else [],
        "count": len(chosen),
        "rows": chosen.sort_values("forecast", ascending=False, kind="stable")
        .head(SHOWN_ROWS)
        .to_dict("records"),
        "two_sets": np.isfinite(result.constants.busy_above),
        "words": words,
        "exact": exact,
        "quantity": lambda value: quantity(value, t),
        "figures": figures,
    }


def _by_item(table: pd.DataFrame, sites: int) -> list[dict[Any, Any]]:
    items = table.groupby("item")[["forecast", "before"]].sum()
    items["sites"] = (table["forecast"] > 0).groupby(table["item"]).sum()
    # Sites that sell none stay in the divisor, or an item that is dropped would seem to gain.
    items["per_site"] = items["forecast"] / (
        sites - table.query("rule == 'closed'")["site"].nunique()
    )
    rules = table.groupby(["item", "rule"], observed=True).size().sort_values(kind="stable")
    items["rule"] = rules.reset_index().groupby("item")["rule"].last()
    return items.nlargest(SHOWN_ROWS, "forecast").reset_index().to_dict("records")


def _history(result: Monthly, sold: np.ndarray, forecast: float, t: Locale) -> Figure:
    stop = result.unfinished.start
    months = [month_label(month) for month in range(stop - len(sold), result.month + 1)]

    def bars(x: list[str], y: list[float], name: str, colour: str) -> Figure:
        return {"type": "bar", "x": x, "y": y, "name": name, "marker": {"color": colour}}

    traces = [
        bars(months[: len(sold)], sold.round(1).tolist(), t("Sold", "実績"), "#b9c2cc"),
        bars(months[-1:], [round(forecast, 1)], t("Forecast", "予測"), BLUE),
    ]
    notes = [
        {"x": place, "y": 0, "yanchor": "bottom", "textangle": -90, "showarrow": False}
        | {"text": t("not over yet", "未確定"), "font": {"color": GREY}}
        for place in range(len(sold), len(months) - 1)
    ]
    return figure(
        traces,
        280,
        barmode="overlay",
        annotations=notes,
        xaxis={
            "type": "category",
            "categoryarray": months,
            "tickvals": months[::-4],
            "tickangle": 0,
        },
        yaxis={"tickformat": ",~f", "rangemode": "tozero"},
    )


def _errors(evaluation: Evaluation, t: Locale) -> Figure:
    months = [month_label(month) for month in evaluation.months.index]
    traces = [
        line(months, evaluation.months[name], label, colour) | {"mode": "lines+markers"}
        for (name, label), colour in zip(
            words.methods(t).items(), (BLUE, GREY, ORANGE), strict=True
        )
    ]
    axes = {
        "xaxis": {"type": "category", "tickvals": months[::-2]},
        "yaxis": {"rangemode": "tozero"},
    }
    return figure(traces, 260, hovermode="x unified", **axes)
