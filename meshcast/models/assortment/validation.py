"""Chooses the cluster threshold by hiding ratings and predicting them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.assortment.clusters import Tree
from meshcast.models.assortment.filtering import Estimator, Filter

THRESHOLDS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
FOLDS = 5
_LEAST_ANSWERED = 0.9
MOST_SITES = 800  # a larger chain is validated and tested on a sample
_MOST_TESTED_SITES = 200
_CELLS_FOR_ALL_FOLDS = 60_000


def curve(ratings: Floats, method: type[Filter], similar_sites: int) -> pd.DataFrame:
    """By threshold: the number of `clusters`, and the mean absolute `error` on hidden ratings."""
    whole = Tree(ratings)
    clusters = [int(whole.cut(threshold).max()) + 1 for threshold in THRESHOLDS]
    ratings = ratings[sample(np.arange(len(ratings)), MOST_SITES)]
    (errors, answers), count = np.zeros((2, len(THRESHOLDS))), 0
    for fold in random_folds(~np.isnan(ratings), seed=1):
        seen = np.where(fold, np.nan, ratings)
        fallback = item_medians(seen)
        hidden = fold & ~np.isnan(fallback)
        tree, fitted = Tree(seen), method(seen, similar_sites)
        for place, threshold in enumerate(THRESHOLDS):
            found = predict(fitted.on(tree.cut(threshold)), hidden)
            answers[place] += np.isfinite(found).sum()
            found = np.where(np.isnan(found), fallback[np.nonzero(hidden)[1]], found)
            errors[place] += np.abs(found - ratings[hidden]).sum()
        count += int(hidden.sum())
    # Clusters so coarse that sites cannot be compared must not win by giving no number.
    errors[answers < _LEAST_ANSWERED * answers[0]] = np.nan
    table = {"clusters": clusters, "error": errors / (count or np.nan)}
    return pd.DataFrame(table, pd.Index(THRESHOLDS, name="threshold"))


def best(curve: pd.DataFrame) -> float:
    """The lowest threshold among those with the least error."""
    return float(curve.index[int(curve["error"].round(9).fillna(np.inf).argmin())])


def random_folds(rated: Bools, seed: int) -> Iterator[Bools]:
    """Each hides a fifth of the ratings. A large chain has one fold, at a sample of its sites."""
    fold = np.random.default_rng(seed).integers(FOLDS, size=rated.shape, dtype=np.int8)
    wanted = rated & tested_sites(rated)[:, None]
    for number in range(FOLDS if rated.size <= _CELLS_FOR_ALL_FOLDS else 1):
        yield wanted & (fold == number)


def tested_sites(rated: Bools) -> Bools:
    tested = np.zeros(len(rated), bool)
    tested[sample(np.flatnonzero(rated.any(axis=1)), _MOST_TESTED_SITES)] = True
    return tested


def sample(sites: Ints, most: int) -> Ints:
    return np.sort(np.random.default_rng(0).permutation(sites)[:most])


def predict(estimator: Estimator, hidden: Bools) -> Floats:
    """In the order of `np.nonzero(hidden)`."""
    sites = np.flatnonzero(hidden.any(axis=1))
    return np.asarray(estimator(sites).forecast[hidden[sites]])


def item_medians(ratings: Floats) -> Floats:
    ordered = np.sort(ratings, axis=0)  # NaN comes last
    count, items = (~np.isnan(ratings)).sum(axis=0), np.arange(ratings.shape[1])
    return np.asarray((ordered[(count - 1) // 2, items] + ordered[count // 2, items]) / 2)
