"""Which sites are alike: the Pearson correlation over what both have rated."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from meshcast.arrays import Bools, Floats, Ints

MOST_CANDIDATES = 4000  # so that the work grows with the number of sites, not with its square
_FEWEST_SHARED = 2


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
        self._candidates = np.sort(np.argsort(-rated.sum(axis=1), kind="stable")[:MOST_CANDIDATES])
        theirs = deviations[self._candidates]
        self._theirs = theirs.T, np.square(theirs).T, self.rated[self._candidates].T

    def nearest(self, sites: Ints, count: int, *, doubt: float = 0) -> Neighbours:
        """With `doubt`, a correlation over n shared items counts n / (n + doubt) of itself."""
        own, rated = self.deviations[sites], self.rated[sites]
        theirs, their_squares, their_rated = self._theirs
        spread = (np.square(own) @ their_rated) * (rated @ their_squares)
        shared = rated.astype(np.float32) @ their_rated.astype(np.float32)
        unknown = (shared < _FEWEST_SHARED) | (spread < 1e-18)
        unknown |= sites[:, None] == self._candidates
        spread[unknown] = 1
        weight = own @ theirs / np.sqrt(spread, out=spread)
        if doubt:
            weight *= shared / (shared + doubt)
        weight[unknown] = -2
        count = min(count, len(self._candidates))
        best = np.sort(np.argpartition(weight, -count, axis=1)[:, -count:], axis=1)
        weight = np.take_along_axis(weight, best, axis=1)
        order = np.argsort(-weight, axis=1, kind="stable")
        best, weight = (np.take_along_axis(part, order, axis=1) for part in (best, weight))
        return Neighbours(self._candidates[best], np.where(weight == -2, 0, weight))
