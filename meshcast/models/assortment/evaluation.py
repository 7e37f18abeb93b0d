"""Every method on the same pairs, which are hidden before cleaning, clustering and validation."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats
from meshcast.models.assortment import validation
from meshcast.models.assortment.clusters import Tree
from meshcast.models.assortment.filtering import METHODS, Filter, Paper
from meshcast.models.assortment.ratings import Cleaning, Ratings, Records, records
from meshcast.models.assortment.suggestions import Status, statuses
from meshcast.models.item_sales import ItemSales
from meshcast.workspace.settings.items import Items

COMPARED = ("scaled", "paper_clustered", "paper_plain", "item_median")
_LONGEST = 5


def evaluate(sales: ItemSales, settings: Items, per: str) -> pd.DataFrame:
    """By test (`random`, `longest`) and method: `pairs`, mean absolute `error`, share `answered`.

    The truth is the uncleaned rating over the paper's year. A pair counts if another site has a
    rating for its item. Where a method gives no number, it is scored on the item's median.
    """
    if len(sales.sites) > validation.MOST_SITES:
        sales = sales.at_sites(
            validation.sample(np.arange(len(sales.sites)), validation.MOST_SITES)
        )
    found = {m: records(sales, per, settings.rating_months or m.months) for m in METHODS.values()}
    truth = found[Paper].rated(Cleaning()).values
    tests: dict[str, Iterable[Bools]] = {
        "random": validation.random_folds(~np.isnan(truth), seed=2),
        "longest": [_longest_sold(found[Paper].days_sold())],
    }
    scores: dict[tuple[str, str], tuple[int, float, float]] = {}
    for test, folds in tests.items():
        rows = pd.concat([_fold(found, truth, hidden, settings) for hidden in folds])
        for name in COMPARED if len(rows) else ():
            error = (rows[name].fillna(rows["item_median"]) - rows["truth"]).abs().mean()
            scores[test, name] = len(rows), error, rows[name].notna().mean()
    index = pd.MultiIndex.from_tuples(list(scores), names=["test", "method"])
    return pd.DataFrame(list(scores.values()), index, ["pairs", "error", "answered"])


def _longest_sold(days: Floats) -> Bools:
    """The paper's test: each site's five items with the most days of sales."""
    hidden = np.zeros(days.shape, bool)
    np.put_along_axis(hidden, np.argsort(-days, axis=1, kind="stable")[:, :_LONGEST], True, axis=1)
    return np.asarray(hidden & (days > 0) & validation.tested_sites(days > 0)[:, None])


def _fold(
    found: dict[type[Filter], Records], truth: Floats, hidden: Bools, settings: Items
) -> pd.DataFrame:
    median = validation.item_medians(np.where(hidden, np.nan, truth))
    scored = hidden & ~np.isnan(median)
    columns = {"truth": truth[scored], "item_median": median[np.nonzero(scored)[1]]}
    for method, every in found.items():
        ratings = every.without(hidden).rated(method.cleaning(settings))
        thresholds = _thresholds(ratings, method, settings)
        tree, fitted = Tree(ratings.values), method(ratings.values, settings.similar_sites)
        thin = statuses(ratings, settings.fewest_sites)[scored] != Status.RANKED
        for name, threshold in thresholds.items():
            forecast = validation.predict(fitted.on(tree.cut(threshold)), scored)
            columns[name] = np.where(thin, np.nan, forecast)
    return pd.DataFrame(columns)


def _thresholds(ratings: Ratings, method: type[Filter], settings: Items) -> dict[str, float]:
    threshold = settings.cluster_threshold
    if threshold is None or (method is Paper and threshold == 0):
        curve = validation.curve(ratings.values, method, settings.similar_sites)
        threshold = validation.best(curve.iloc[1:] if method is Paper else curve)
    return (
        {"paper_clustered": threshold, "paper_plain": 0}
        if method is Paper
        else {"scaled": threshold}
    )
