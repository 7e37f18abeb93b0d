"""What the assortment page and report show."""

from typing import Any

import numpy as np
import pandas as pd

from meshcast.i18n import Locale
from meshcast.models.assortment.suggestions import Assortment
from meshcast.web.pages import assortment_text as words
from meshcast.web.pages.charts import BLUE, ORANGE, Figure, figure, line
from meshcast.web.pages.item_tables import exact, quantity

SHOWN_ROWS = 100
SHOWN_SITES = 100
_SHOWN_PER_SITE = 3


def values(
    result: Assortment,
    scores: pd.DataFrame | None,
    names: dict[str, str],
    t: Locale,
    site: str | None = None,
) -> dict[str, Any]:
    """Without `scores` the page leaves out the chain's validation."""
    shown = result.trading[:SHOWN_SITES] if site is None else np.flatnonzero(result.sites == site)
    table = result.table(shown)
    ranked = table[table["status"] == "ranked"]
    best = ranked.groupby("site").head(_SHOWN_PER_SITE if site is None else SHOWN_ROWS)
    others = table[table["status"] != "ranked"].groupby("status", observed=True)["item"]
    return {
        "result": result,
        "scores": scores,
        "site": site,
        "names": names,
        "sites": result.sites[result.trading].tolist(),
        "shown_sites": len(shown),
        "unstocked": len(table),
        "ranked": len(ranked),
        "largest": best["forecast"].max(),
        "best": {name: rows.to_dict("records") for name, rows in best.groupby("site")},
        "others": {} if site is None else {status: items.tolist() for status, items in others},
        "words": words,
        "exact": exact,
        "quantity": lambda value: quantity(value, t),
        "figures": {} if scores is None else {"curve": _curve(result, t)},
    }


def _curve(result: Assortment, t: Locale) -> Figure:
    def points(curve: pd.DataFrame, name: str, colour: str) -> Figure:
        return line(curve["clusters"].tolist(), curve["error"], name, colour) | {
            "mode": "lines+markers",
            "text": [t("threshold {:g}", "しきい値 {:g}", value) for value in curve.index],
        }

    used = result.curve[result.curve.index == result.threshold]
    mark = {"mode": "markers", "marker": {"size": 13, "color": ORANGE}}
    return figure(
        [
            points(result.curve, t("Thresholds tried", "試したしきい値"), BLUE),
            points(used, t("In use", "採用"), ORANGE) | mark,
        ],
        300,
        xaxis={"title": {"text": t("Clusters", "クラスタ数")}, "rangemode": "tozero"},
        yaxis={"title": {"text": t("Mean absolute error", "平均絶対誤差")}},
    )
