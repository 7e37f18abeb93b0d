"""Turns actual and expected sales into departures: of a site, and of the sites around it."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.core.pool import Pool
from meshcast.features.panel.panel import Panel

# Pooling already averages out noise, so a pooled ratio needs only this share of each offset.
_POOLED_OFFSET_SHARE = 1 / 8


class Departures:
    """Log ratios of sales, with each site's offset. Arrays are shaped (..., request, site)."""

    def __init__(self, panel: Panel, baseline: dict[str, Floats]) -> None:
        """`baseline` comes from `baseline_features`."""
        self._panel = panel
        self.offset = baseline["offset"]
        # In a pool, large sites count for more, though less than in proportion. A site with a
        # borrowed usual level does not count, as its departure is mostly the error of that level.
        self._weight = (1 - baseline["borrowed"]) / np.sqrt(self.offset)
        self._pooled_offset = self.offset * _POOLED_OFFSET_SHARE * self._weight

    def own(self, actual: Floats, expected: Floats) -> Floats:
        """The site's own departure."""
        return nanstats.log_ratio(actual, expected, self.offset)

    def near(self, actual: Floats, expected: Floats) -> Floats:
        """The pooled departure of the nearest other sites, weighted by closeness."""
        return self._pooled(self._panel.near_sites, actual, expected)

    def area(self, actual: Floats, expected: Floats) -> Floats:
        """The pooled departure of all other sites in the neighbourhood."""
        return self._pooled(self._panel.area_sites, actual, expected)

    def _pooled(self, pool: Pool, actual: Floats, expected: Floats) -> Floats:
        # A site that lacks either value is left out of both sums.
        pair = np.stack(
            [nanstats.where_known(actual, expected), nanstats.where_known(expected, actual)]
        )
        actual_sum, expected_sum = pool.sum(pair * self._weight + self._pooled_offset)
        return np.log(nanstats.divide(actual_sum, expected_sum))
