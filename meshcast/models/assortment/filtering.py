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
    """The estimated rating of every item at some sites, with its explanation."""

    forecast: Floats  # (site, item); NaN where the method has no answer
    parts: dict[str, Floats]  # the forecast's terms or factors; each broadcasts to its shape
    neighbours: Neighbours
    sells: Floats  # (all sites, cluster or item): the ratings that neighbours contribute
    column: Ints  # (item,): its column in `sells`


Estimator = Callable[[Ints], Estimate]  # from the numbers of some sites


class CollaborativeFilter(ABC):
    """A recipe fitted to (site, item) ratings, which are NaN where there is none.

    The constructor does the work that needs no clusters, since validation tries many clusterings.
    """

    name: ClassVar[str]
    months: ClassVar[int]  # that ratings cover, unless the settings say otherwise
    central_share: ClassVar[float]  # this and the next are for `Cleaning`
    drop_short_runs: ClassVar[bool]

    def __init__(self, ratings: Floats, similar_sites: int) -> None:
        self._ratings = ratings
        self._similar_sites = similar_sites
        self._site, self._item = np.nonzero(~np.isnan(ratings))
        self._values = ratings[self._site, self._item]
        self.least = 0.0  # the lowest forecast that it gives

    @classmethod
    def cleaning(cls, settings: Items) -> Cleaning:
        """The recipe's cleaning, with what the settings override."""
        share = settings.central_share or cls.central_share
        return Cleaning(share, settings.fewest_days, cls.drop_short_runs, settings.usual_range)

    @abstractmethod
    def estimator(self, clusters: Ints) -> Estimator:
        """Finish the fit for `clusters`, which has each item's cluster."""


class PaperFilter(CollaborativeFilter):
    """r̂(x, m) = r̄x + Σ w(x, y)·(r(y, m) − r̄y) / Σ |w(x, y)|, where m is the item's cluster."""

    name = "paper"
    months = 12
    central_share = 0.8
    drop_short_runs = True

    def estimator(self, clusters: Ints) -> Estimator:
        shape = len(self._ratings), int(clusters.max()) + 1
        cells = self._site * shape[1] + clusters[self._item]
        order = order_within(cells, self._values)
        ratings = medians(cells[order], self._values[order], shape)
        rated = ~np.isnan(ratings)
        mean = ratings.sum(axis=1, where=rated) / rated.sum(axis=1).clip(1)
        similarity = Similarity(np.where(rated, ratings - mean[:, None], 0), rated)

        def estimate(sites: Ints) -> Estimate:
            neighbours = similarity.nearest(sites, self._similar_sites)
            weight = neighbours.sums(similarity.rated, absolute=True)
            shift = neighbours.sums(similarity.deviations) / np.where(weight > 0, weight, np.nan)
            parts = {"site_mean": mean[sites, None], "similar_shift": shift[:, clusters]}
            forecast = (parts["site_mean"] + parts["similar_shift"]).clip(self.least)
            return Estimate(forecast, parts, neighbours, ratings, clusters)

        return estimate


class ScaledFilter(CollaborativeFilter):
    """item level × site size × cluster effect × similar sites' effect.

    This is the paper's filter run on logarithms, and on the residuals that level and size leave.
    """

    name = "scaled"
    months = 18
    central_share = 1
    drop_short_runs = False

    # Each prior count is the weight of a pseudo-observation of "no effect", which shrinks an
    # estimate from few ratings. They were chosen on hidden ratings; see docs/items.md.
    _SIZE_PRIOR_COUNT = 1
    _SLOPE_PRIOR_COUNT = 5
    _CLUSTER_PRIOR_COUNT = 8
    _CORRELATION_PRIOR_COUNT = 20
    _NEIGHBOUR_PRIOR_COUNT = 0.15
    _ROUNDS = 15  # of alternating least squares for level and size
    _POPULARITY_RANGE = (-1, 1.5)  # an item's log ratio to the mean level is clipped to this

    def __init__(self, ratings: Floats, similar_sites: int) -> None:
        super().__init__(ratings, similar_sites)
        site, item = self._site, self._item
        site_count, item_count = ratings.shape
        logs = np.log(self._values)
        per_item = np.bincount(item, minlength=item_count)
        level, self._size = self._fit_level_and_size(logs, per_item)
        self._level = np.where(per_item > 0, np.exp(level), np.nan)
        residuals = logs - self._size[site] - level[item]

        # Large and small sites differ more in best sellers than in slow ones, so each site's
        # size has a slope on the item's popularity.
        mean_level = level[item].sum() / max(len(item), 1)
        self._popularity = (level - mean_level).clip(*self._POPULARITY_RANGE)
        popularity = self._popularity[item]
        self._slope = np.bincount(site, residuals * popularity, site_count) / (
            np.bincount(site, popularity**2, site_count) + self._SLOPE_PRIOR_COUNT
        )
        self._residuals = residuals - self._slope[site] * popularity
        # The only rating of an item is fitted exactly, so its residual is not evidence.
        self._informative = per_item[item] > 1
        # Ratings count only periods with sales, so none can be much below the smallest seen.
        self.least = self._values.min(initial=np.inf)

    def estimator(self, clusters: Ints) -> Estimator:
        site, item = self._site, self._item
        site_count, item_count = self._ratings.shape
        cluster_count = clusters.max() + 1
        cells = site * cluster_count + clusters[item]
        cell_count = site_count * cluster_count
        cluster_effect = np.bincount(cells, self._residuals, cell_count) / (
            np.bincount(cells, self._informative, cell_count) + self._CLUSTER_PRIOR_COUNT
        )
        unexplained = self._residuals - cluster_effect[cells]
        residuals = csr_array((unexplained, (site, item)), self._ratings.shape).toarray()
        cluster_effect = cluster_effect.reshape(site_count, cluster_count)
        similarity = Similarity(residuals, ~np.isnan(self._ratings))

        def estimate(sites: Ints) -> Estimate:
            neighbours = similarity.nearest(
                sites, self._similar_sites, prior_count=self._CORRELATION_PRIOR_COUNT
            )
            neighbours = replace(neighbours, weight=neighbours.weight.clip(0))
            similar_effect = neighbours.sums(residuals) / (
                neighbours.sums(similarity.rated) + self._NEIGHBOUR_PRIOR_COUNT
            )
            size = self._size[sites, None] + self._slope[sites, None] * self._popularity
            parts = {
                "item_level": self._level[None, :],
                "site_size": np.exp(size),
                "cluster_effect": np.exp(cluster_effect[sites])[:, clusters],
                "similar_effect": np.exp(similar_effect),
            }
            forecast = np.maximum(math.prod(parts.values()), self.least)
            return Estimate(forecast, parts, neighbours, self._ratings, np.arange(item_count))

        return estimate

    def _fit_level_and_size(self, logs: Floats, per_item: Ints) -> tuple[Floats, Floats]:
        """The (item,) levels and (site,) sizes whose sums best fit the log ratings."""
        site, item = self._site, self._item
        site_count, item_count = self._ratings.shape
        divisor = np.bincount(site, minlength=site_count) + self._SIZE_PRIOR_COUNT
        size = np.zeros(site_count)
        for _ in range(self._ROUNDS):
            level = np.bincount(item, logs - size[site], item_count) / per_item.clip(1)
            size = np.bincount(site, logs - level[item], site_count) / divisor
        return level, size


RECIPES: dict[str, type[CollaborativeFilter]] = {
    method.name: method for method in (ScaledFilter, PaperFilter)
}


def method_named(name: str) -> type[CollaborativeFilter]:
    """The recipe of this name, or an error that lists the recipes."""
    if name not in RECIPES:
        raise MeshcastError(f'"{name}" is not a recipe; use one of {", ".join(RECIPES)}.')
    return RECIPES[name]
