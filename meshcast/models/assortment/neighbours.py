"""Which sites are alike: the Pearson correlation over what both have rated."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from meshcast.arrays import Bools, Floats, Ints

_MOST_CANDIDATES = 4000  # so that the work grows with the number of sites, not with its square
_FEWEST_SHARED = 2
_NO_SPREAD = 1e-18
_SMALL, _SPARSE = 20_000, 0.12  # cells, and the share rated below which sparse products are quicker


@dataclass(frozen=True)
class Neighbours:
    """Both (site, rank), the most similar first. A weight of 0 fills an empty place."""

    site: Ints
    weight: Floats

    def sums(self, values: Floats | Bools, *, absolute: bool = False) -> Floats:
        """Σ w(x, y)·values(y, m) over each site's neighbours y, as (site, m)."""
        count, ranks = self.site.shape
        weight = np.abs(self.weight) if absolute else self.weight
        parts = weight.ravel(), self.site.ravel(), np.arange(count + 1) * ranks
        return np.asarray(csr_array(parts, (count, len(values))) @ values)


class Similarity:
    def __init__(self, deviations: Floats, rated: Bools) -> None:
        """Both (site, item). Deviations are from what the site is expected to sell, or else 0."""
        self.deviations, self.rated = deviations, rated.astype(float)
        self._candidates = np.sort(np.argsort(-rated.sum(axis=1), kind="stable")[:_MOST_CANDIDATES])
        theirs = np.ascontiguousarray(deviations[self._candidates].T)
        self._theirs = theirs, np.square(theirs), rated[self._candidates].T.astype(float, "C")

    def nearest(self, sites: Ints, count: int, *, doubt: float = 0) -> Neighbours:
        """With `doubt`, a correlation over n shared items counts n / (n + doubt) of itself."""
        own, rated = self.deviations[sites], self.rated[sites]
        squares = np.square(own)
        if rated.size > _SMALL and rated.mean() < _SPARSE:
            own, rated, squares = csr_array(own), csr_array(rated), csr_array(squares)
        theirs, their_squares, their_rated = self._theirs
        shared, spread, weight = rated @ their_rated, squares @ their_rated, own @ theirs
        spread *= rated @ their_squares
        unknown = (shared < _FEWEST_SHARED) | (spread < _NO_SPREAD)
        unknown |= sites[:, None] == self._candidates
        weight /= np.sqrt(spread.clip(_NO_SPREAD, out=spread), out=spread)
        if doubt:
            weight *= shared
            weight /= np.add(shared, doubt, out=shared)
        # Below any correlation, and all different, since ties slow the partition down.
        np.copyto(weight, -2.0 - self._candidates, where=unknown)
        count = min(count, len(self._candidates))
        best = np.sort(np.argpartition(weight, -count, axis=1)[:, -count:], axis=1)
        weight = np.take_along_axis(weight, best, axis=1)
        order = np.argsort(-weight, axis=1, kind="stable")
        best, weight = np.take_along_axis(best, order, 1), np.take_along_axis(weight, order, 1)
        return Neighbours(self._candidates[best], np.where(weight <= -2, 0, weight))
