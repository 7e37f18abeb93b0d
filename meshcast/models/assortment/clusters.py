"""Clusters the items that the same sites sell, in the same proportions."""

from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from meshcast.arrays import Floats, Ints


class Dendrogram:
    """Average linkage of items by the cosine distance of (site, item) ratings, with NaN as 0."""

    def __init__(self, ratings: Floats) -> None:
        self._ratings = ratings

    def cut(self, threshold: float) -> Ints:
        """Each item's cluster, numbered from 0. At 0 every item is alone.

        >>> ratings = np.array([[5, 10, np.nan], [1, 3, np.nan], [np.nan, 1, 8]])
        >>> Dendrogram(ratings).cut(0.5).tolist()
        [0, 0, 1]
        """
        count = self._ratings.shape[1]
        if threshold == 0 or count < 2:
            return np.arange(count)
        return np.asarray(fcluster(self._linkage, threshold, "distance") - 1, np.int64)

    @cached_property
    def _linkage(self) -> Floats:
        vectors = np.nan_to_num(self._ratings)
        vectors /= np.linalg.norm(vectors, axis=0).clip(1e-300)
        distances = squareform((1 - vectors.T @ vectors).clip(0), checks=False)
        return np.asarray(linkage(distances, "average"))
