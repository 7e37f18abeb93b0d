"""User-based collaborative filtering, in the paper's form and with sites' sizes taken out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from meshcast.arrays import Floats, Ints
from meshcast.errors import MeshcastError
from meshcast.models.assortment.neighbours import Neighbours, Similarity
from meshcast.models.assortment.ratings import Cleaning, medians, order_within
from meshcast.workspace.settings.items import Items


@dataclass(frozen=True)
class Estimate:
    """For some sites and every item."""

    forecast: Floats  # (site, item); NaN where the method has no answer
    parts: dict[str, Floats]  # what it is made of, each broadcasting to the same shape
    neighbours: Neighbours
    sells: Floats  # (any site, cluster or item): the ratings through which neighbours spoke
    column: Ints  # each item's place in `sells`


Estimator = Callable[[Ints], Estimate]


class Filter(ABC):
    """Holds what does not depend on the clusters, since validation tries many."""

    name: ClassVar[str]
    months: ClassVar[int]
    central_share: ClassVar[float]
    drop_short_runs: ClassVar[bool]

    def __init__(self, ratings: Floats, similar_sites: int) -> None:
        self._ratings, self._similar_sites = ratings, similar_sites
        self._site, self._item = np.nonzero(~np.isnan(ratings))
        self._values = ratings[self._site, self._item]
        self.least = 0.0  # of any forecast

    @classmethod
    def cleaning(cls, settings: Items) -> Cleaning:
        share = settings.central_share or cls.central_share
        return Cleaning(share, settings.fewest_days, cls.drop_short_runs, settings.usual_range)

    @abstractmethod
    def on(self, clusters: Ints) -> Estimator: ...


class Paper(Filter):
    """r̂(x, m) = r̄x + Σ w(x, y)·(r(y, m) − r̄y) / Σ |w(x, y)|, where m is the item's cluster."""

    name, months, central_share, drop_short_runs = "paper", 12, 0.8, True

    def on(self, clusters: Ints) -> Estimator:
        shape = len(self._ratings), int(clusters.max()) + 1
        cells = self._site * shape[1] + clusters[self._item]
        order = order_within(cells, self._values)
        ratings = medians(cells[order], self._values[order], shape)
        rated = ~np.isnan(ratings)
        mean = ratings.sum(axis=1, where=rated) / rated.sum(axis=1).clip(1)
        similarity = Similarity(np.where(rated, ratings - mean[:, None], 0), rated)

        def estimate(sites: Ints) -> Estimate:
            near = similarity.nearest(sites, self._similar_sites)
            weight = near.sums(similarity.rated, absolute=True)
            shift = near.sums(similarity.deviations) / np.where(weight > 0, weight, np.nan)
            parts = {"site_mean": mean[sites, None], "similar_shift": shift[:, clusters]}
            forecast = (parts["site_mean"] + parts["similar_shift"]).clip(self.least)
            return Estimate(forecast, parts, near, ratings, clusters)

        return estimate


class Scaled(Filter):
    """item level × site size × cluster effect × similar sites' effect.

    The paper's filter, run on logarithms and on what level and size leave unexplained. Each
    `_DOUBT` is the weight of an imagined observation of "no effect", which tempers thin evidence.
    """

    name, months, central_share, drop_short_runs = "scaled", 18, 1, False
    _SIZE_DOUBT, _SLOPE_DOUBT, _CLUSTER_DOUBT, _SHARED_DOUBT, _SIMILAR_DOUBT = 1, 5, 8, 20, 0.15
    _ROUNDS = 15
    _POPULARITY = (-1, 1.5)  # beyond these log ratios to the usual item, size changes no further

    def __init__(self, ratings: Floats, similar_sites: int) -> None:
        super().__init__(ratings, similar_sites)
        site, item, logs = self._site, self._item, np.log(self._values)
        sites, items = ratings.shape
        per_site, per_item = np.bincount(site, None, sites), np.bincount(item, None, items)
        size = np.zeros(sites)
        for _ in range(self._ROUNDS):
            level = np.bincount(item, logs - size[site], items) / per_item.clip(1)
            size = np.bincount(site, logs - level[item], sites) / (per_site + self._SIZE_DOUBT)
        # Large and small sites differ more in best sellers than in slow ones.
        popularity = (level - level[item].sum() / max(len(item), 1)).clip(*self._POPULARITY)
        left = logs - size[site] - level[item]
        slope = np.bincount(site, left * popularity[item], sites) / (
            np.bincount(site, popularity[item] ** 2, sites) + self._SLOPE_DOUBT
        )
        # A rating is of periods with sales, so it is never below the smallest that there is.
        self.least = self._values.min(initial=np.inf)
        self._level = np.where(per_item > 0, np.exp(level), np.nan)
        self._size, self._slope, self._popularity = size, slope, popularity
        self._left = left - slope[site] * popularity[item]
        self._shared = per_item[item] > 1  # an item sold at one site only has nothing left over

    def on(self, clusters: Ints) -> Estimator:
        site, item, shape = self._site, self._item, self._ratings.shape
        cells, count = site * (clusters.max() + 1) + clusters[item], clusters.max() + 1
        liking = np.bincount(cells, self._left, shape[0] * count) / (
            np.bincount(cells, self._shared, shape[0] * count) + self._CLUSTER_DOUBT
        )
        left = csr_array((self._left - liking[cells], (site, item)), shape).toarray()
        similarity = Similarity(left, ~np.isnan(self._ratings))

        def estimate(sites: Ints) -> Estimate:
            near = similarity.nearest(sites, self._similar_sites, doubt=self._SHARED_DOUBT)
            near = replace(near, weight=near.weight.clip(0))
            lift = near.sums(left) / (near.sums(similarity.rated) + self._SIMILAR_DOUBT)
            size = self._size[sites, None] + self._slope[sites, None] * self._popularity
            parts = {
                "item_level": self._level[None, :],
                "site_size": np.exp(size),
                "cluster_effect": np.exp(liking.reshape(-1, count)[sites])[:, clusters],
                "similar_effect": np.exp(lift),
            }
            forecast = np.maximum(math.prod(parts.values()), self.least)
            return Estimate(forecast, parts, near, self._ratings, np.arange(shape[1]))

        return estimate


METHODS: dict[str, type[Filter]] = {method.name: method for method in (Scaled, Paper)}


def method_named(name: str) -> type[Filter]:
    if name not in METHODS:
        raise MeshcastError(f'"{name}" is not a recipe; use one of {", ".join(METHODS)}.')
    return METHODS[name]
