"""Finds similar sites, by the Pearson correlation over the items that both have rated."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from meshcast.arrays import Bools, Floats, Ints

_MOST_CANDIDATES = 4000  # so that the work grows with the number of sites, not with its square
_FEWEST_SHARED = 2  # items, for a correlation to exist
_NO_SPREAD = 1e-18  # a product of sums of squares below this counts as zero
_UNKNOWN = -2.0  # below any correlation; weights at or under it mark sites that cannot be compared
# Sparse products are quicker above this many cells, if under this share of them is rated.
_SPARSE_ABOVE_CELLS = 20_000
_SPARSE_BELOW_SHARE = 0.12


@dataclass(frozen=True)
class Neighbours:
    """Some sites' most similar sites. Both arrays are (site, rank), the most similar first."""

    site: Ints
    weight: Floats  # the similarity; 0 where there are fewer neighbours than ranks

    def sums(self, values: Floats | Bools, *, absolute: bool = False) -> Floats:
        """Σ w(x, y)·values(y, m) over each site's neighbours y, as (site, m)."""
        count, ranks = self.site.shape
        weight = np.abs(self.weight) if absolute else self.weight
        parts = weight.ravel(), self.site.ravel(), np.arange(count + 1) * ranks
        return np.asarray(csr_array(parts, (count, len(values))) @ values)


class Similarity:
    """Correlations between any site and the candidates, which are the sites with most ratings."""

    def __init__(self, deviations: Floats, rated: Bools) -> None:
        """Both are (site, item). A deviation is a rating less its expected value; 0 if unrated."""
        self.deviations = deviations
        self.rated = rated.astype(float)
        self._candidates = np.sort(np.argsort(-rated.sum(axis=1), kind="stable")[:_MOST_CANDIDATES])
        # All three are (item, candidate).
        self._their_deviations = np.ascontiguousarray(deviations[self._candidates].T)
        self._their_squares = np.square(self._their_deviations)
        self._their_rated = rated[self._candidates].T.astype(float, "C")

    def nearest(self, sites: Ints, count: int, *, prior_count: float = 0) -> Neighbours:
        """The `count` most similar candidates of each of `sites`.

        A correlation over n shared items is multiplied by n / (n + `prior_count`).
        """
        weight = self._correlations(sites, prior_count)
        count = min(count, len(self._candidates))
        best = np.sort(np.argpartition(weight, -count, axis=1)[:, -count:], axis=1)
        weight = np.take_along_axis(weight, best, axis=1)
        order = np.argsort(-weight, axis=1, kind="stable")
        best = np.take_along_axis(best, order, axis=1)
        weight = np.take_along_axis(weight, order, axis=1)
        return Neighbours(self._candidates[best], np.where(weight <= _UNKNOWN, 0, weight))

    def _correlations(self, sites: Ints, prior_count: float) -> Floats:
        """(site, candidate). The arithmetic is in place, since these arrays are large."""
        deviations = self.deviations[sites]
        rated = self.rated[sites]
        squares = np.square(deviations)
        if rated.size > _SPARSE_ABOVE_CELLS and rated.mean() < _SPARSE_BELOW_SHARE:
            deviations = csr_array(deviations)
            rated = csr_array(rated)
            squares = csr_array(squares)
        shared = rated @ self._their_rated
        spread = squares @ self._their_rated
        spread *= rated @ self._their_squares
        unknown = (shared < _FEWEST_SHARED) | (spread < _NO_SPREAD)
        unknown |= sites[:, None] == self._candidates
        weight: Floats = deviations @ self._their_deviations
        weight /= np.sqrt(spread.clip(_NO_SPREAD, out=spread), out=spread)
        if prior_count:
            weight *= shared
            weight /= np.add(shared, prior_count, out=shared)
        # The markers all differ, since ties slow `argpartition` down.
        np.copyto(weight, _UNKNOWN - self._candidates, where=unknown)
        return weight
