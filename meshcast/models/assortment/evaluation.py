"""Scores every method on the same pairs, hidden before cleaning, clustering and validation."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats
from meshcast.models.assortment import validation
from meshcast.models.assortment.clusters import Dendrogram
from meshcast.models.assortment.filtering import RECIPES, CollaborativeFilter, PaperFilter
from meshcast.models.assortment.ratings import Cleaning, PeriodSales, Ratings, period_sales
from meshcast.models.assortment.suggestions import SuggestionStatus, statuses
from meshcast.models.item_sales import ItemSales
from meshcast.workspace.settings.items import Items

COMPARED = ("scaled", "paper_clustered", "paper_plain", "item_median")
_LONGEST_SOLD_ITEMS = 5  # hidden at each site in the paper's test


def evaluate(sales: ItemSales, settings: Items, per: str) -> pd.DataFrame:
    """By test (`random`, `longest`) and method: `pairs`, mean absolute `error`, share `answered`.

    The truth is the uncleaned rating over the paper's year. A pair counts if another site has a
    rating for its item. Where a method gives no number, it is scored on the item's median.
    """
    if len(sales.sites) > validation.MOST_SITES:
        sales = sales.at_sites(
            validation.sample_sites(np.arange(len(sales.sites)), validation.MOST_SITES)
        )
    by_method = {
        method: period_sales(sales, per, settings.rating_months or method.months)
        for method in RECIPES.values()
    }
    truth = by_method[PaperFilter].rated(Cleaning()).values
    tests: dict[str, Iterable[Bools]] = {
        "random": validation.random_folds(~np.isnan(truth), seed=2),
        "longest": [_longest_sold(by_method[PaperFilter].days_sold())],
    }
    scores: dict[tuple[str, str], tuple[int, float, float]] = {}
    for test, folds in tests.items():
        rows = pd.concat([_forecast_fold(by_method, truth, hidden, settings) for hidden in folds])
        if rows.empty:
            continue
        for name in COMPARED:
            error = (rows[name].fillna(rows["item_median"]) - rows["truth"]).abs().mean()
            scores[test, name] = len(rows), error, rows[name].notna().mean()
    index = pd.MultiIndex.from_tuples(list(scores), names=["test", "method"])
    return pd.DataFrame(list(scores.values()), index, ["pairs", "error", "answered"])


def _longest_sold(days: Floats) -> Bools:
    """The paper's test, as a (site, item) mask: each site's items with most days of sales."""
    hidden = np.zeros(days.shape, bool)
    longest = np.argsort(-days, axis=1, kind="stable")[:, :_LONGEST_SOLD_ITEMS]
    np.put_along_axis(hidden, longest, True, axis=1)
    return np.asarray(hidden & (days > 0) & validation.tested_sites(days > 0)[:, None])


def _forecast_fold(
    by_method: dict[type[CollaborativeFilter], PeriodSales],
    truth: Floats,
    hidden: Bools,
    settings: Items,
) -> pd.DataFrame:
    """A row for each scored `hidden` pair: its `truth`, and a column for each of `COMPARED`."""
    median = validation.item_medians(np.where(hidden, np.nan, truth))
    scored = hidden & ~np.isnan(median)
    columns = {"truth": truth[scored], "item_median": median[np.nonzero(scored)[1]]}
    for method, sales in by_method.items():
        ratings = sales.without(hidden).rated(method.cleaning(settings))
        thresholds = _cluster_thresholds(ratings, method, settings)
        dendrogram = Dendrogram(ratings.values)
        fitted = method(ratings.values, settings.similar_sites)
        thin = statuses(ratings, settings.fewest_sites)[scored] != SuggestionStatus.RANKED
        for name, threshold in thresholds.items():
            forecast = validation.predict(fitted.estimator(dendrogram.cut(threshold)), scored)
            columns[name] = np.where(thin, np.nan, forecast)
    return pd.DataFrame(columns)


def _cluster_thresholds(
    ratings: Ratings, method: type[CollaborativeFilter], settings: Items
) -> dict[str, float]:
    """The threshold of each of the method's columns in `COMPARED`."""
    threshold = settings.cluster_threshold
    if threshold is None or (method is PaperFilter and threshold == 0):
        curve = validation.error_curve(ratings.values, method, settings.similar_sites)
        # `paper_clustered` must cluster, so threshold 0 is left out for it.
        threshold = validation.best_threshold(curve.iloc[1:] if method is PaperFilter else curve)
    if method is PaperFilter:
        return {"paper_clustered": threshold, "paper_plain": 0}
    return {"scaled": threshold}
