"""Chooses the cluster threshold by hiding ratings and predicting them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.assortment.clusters import Dendrogram
from meshcast.models.assortment.filtering import CollaborativeFilter, Estimator

THRESHOLDS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # cosine distances
FOLDS = 5
_LEAST_ANSWERED = 0.9  # a threshold must answer this share of what threshold 0 answers
MOST_SITES = 800  # a larger chain is validated and tested on a sample
_MOST_TESTED_SITES = 200  # at which ratings are hidden
_CELLS_FOR_ALL_FOLDS = 60_000  # a larger matrix of ratings gets only one fold


def error_curve(
    ratings: Floats, method: type[CollaborativeFilter], similar_sites: int
) -> pd.DataFrame:
    """By threshold: the number of `clusters`, and the mean absolute `error` on hidden ratings."""
    whole = Dendrogram(ratings)
    clusters = [int(whole.cut(threshold).max()) + 1 for threshold in THRESHOLDS]
    ratings = ratings[sample_sites(np.arange(len(ratings)), MOST_SITES)]
    errors = np.zeros(len(THRESHOLDS))
    answers = np.zeros(len(THRESHOLDS))
    count = 0
    for fold in random_folds(~np.isnan(ratings), seed=1):
        seen = np.where(fold, np.nan, ratings)
        fallback = item_medians(seen)
        hidden = fold & ~np.isnan(fallback)
        dendrogram = Dendrogram(seen)
        fitted = method(seen, similar_sites)
        for index, threshold in enumerate(THRESHOLDS):
            forecast = predict(fitted.estimator(dendrogram.cut(threshold)), hidden)
            answers[index] += np.isfinite(forecast).sum()
            forecast = np.where(np.isnan(forecast), fallback[np.nonzero(hidden)[1]], forecast)
            errors[index] += np.abs(forecast - ratings[hidden]).sum()
        count += int(hidden.sum())
    # With very few clusters, sites cannot be compared and most cells get the fallback. Such a
    # threshold is ruled out, even if the fallback scores well.
    errors[answers < _LEAST_ANSWERED * answers[0]] = np.nan
    table = {"clusters": clusters, "error": errors / (count or np.nan)}
    return pd.DataFrame(table, pd.Index(THRESHOLDS, name="threshold"))


def best_threshold(curve: pd.DataFrame) -> float:
    """The lowest threshold among those with the least error."""
    return float(curve.index[int(curve["error"].round(9).fillna(np.inf).argmin())])


def random_folds(rated: Bools, seed: int) -> Iterator[Bools]:
    """Each hides a fifth of the ratings. A large chain has one fold, at a sample of its sites."""
    fold = np.random.default_rng(seed).integers(FOLDS, size=rated.shape, dtype=np.int8)
    wanted = rated & tested_sites(rated)[:, None]
    for number in range(FOLDS if rated.size <= _CELLS_FOR_ALL_FOLDS else 1):
        yield wanted & (fold == number)


def tested_sites(rated: Bools) -> Bools:
    """(site,): a sample of the sites that have a rating."""
    tested = np.zeros(len(rated), bool)
    tested[sample_sites(np.flatnonzero(rated.any(axis=1)), _MOST_TESTED_SITES)] = True
    return tested


def sample_sites(sites: Ints, most: int) -> Ints:
    """At most `most` of the sites, in ascending order and the same on every run."""
    return np.sort(np.random.default_rng(0).permutation(sites)[:most])


def predict(estimator: Estimator, hidden: Bools) -> Floats:
    """The estimates of the `hidden` (site, item) cells, in the order of `np.nonzero(hidden)`."""
    sites = np.flatnonzero(hidden.any(axis=1))
    return np.asarray(estimator(sites).forecast[hidden[sites]])


def item_medians(ratings: Floats) -> Floats:
    """(item,): the median rating over sites, or NaN if there is none."""
    ordered = np.sort(ratings, axis=0)  # NaN comes last
    count = (~np.isnan(ratings)).sum(axis=0)
    items = np.arange(ratings.shape[1])
    return np.asarray((ordered[(count - 1) // 2, items] + ordered[count // 2, items]) / 2)
