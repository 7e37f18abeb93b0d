"""What the assortment page and report show."""

from typing import Any

import numpy as np
import pandas as pd

from meshcast.i18n import Locale
from meshcast.models.assortment.suggestions import Assortment
from meshcast.web.charts.axes import number_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, ORANGE
from meshcast.web.charts.series import ChartSeries
from meshcast.web.pages import assortment_text
from meshcast.web.pages.common import exact, quantity

_SHOWN_FOR_ONE_SITE = 100
_SHOWN_SITES = 100
_SHOWN_PER_SITE = 3


def assortment_context(
    result: Assortment,
    scores: pd.DataFrame | None,
    names: dict[str, str],
    locale: Locale,
    site: str | None = None,
) -> dict[str, Any]:
    """The variables of assortment.html, for the whole chain or one `site`.

    Without `scores` the page leaves out the validation, which is about the whole chain.
    """
    shown = (
        result.trading_sites[:_SHOWN_SITES]
        if site is None
        else np.flatnonzero(result.sites == site)
    )
    table = result.table(shown)
    ranked = table[table["status"] == "ranked"]
    best = ranked.groupby("site").head(_SHOWN_PER_SITE if site is None else _SHOWN_FOR_ONE_SITE)
    others = table[table["status"] != "ranked"].groupby("status", observed=True)["item"]
    return {
        "result": result,
        "scores": scores,
        "site": site,
        "names": names,
        "sites": result.sites[result.trading_sites].tolist(),
        "shown_sites": len(shown),
        "unstocked": len(table),
        "ranked": len(ranked),
        "largest": best["forecast"].max(),
        "best": {name: rows.to_dict("records") for name, rows in best.groupby("site")},
        "others": {} if site is None else {status: items.tolist() for status, items in others},
        "words": assortment_text,
        "exact": exact,
        "quantity": lambda value: quantity(value, locale),
        "threshold_chart": None if scores is None else _threshold_chart(result, locale),
    }


def _threshold_chart(result: Assortment, locale: Locale) -> Chart:
    """The error against the number of clusters, for each threshold that was tried."""
    curve = result.threshold_errors
    in_use = curve["error"].where(curve.index == result.threshold)
    series = [
        ChartSeries(
            locale("Thresholds tried", "試したしきい値"), curve["error"], BLUE, "line-dots"
        ),
        ChartSeries(locale("In use", "採用"), in_use, ORANGE, "circles"),
    ]
    names = [
        locale("threshold {:g}: {:,.0f} clusters", "しきい値 {:g}: {:,.0f}クラスタ", *point)
        for point in curve["clusters"].items()
    ]
    error_title = locale("Mean absolute error", "平均絶対誤差")
    return Chart(
        series,
        names,
        number_axis(curve["clusters"], title=locale("Clusters", "クラスタ数")),
        number_axis(curve["error"], from_zero=False, title=error_title),
        x=curve["clusters"],
        format_value=lambda error: locale.number(error, 3),
        height=220,
    )
