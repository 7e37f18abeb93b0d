"""Turns actual and expected sales into departures: of a site, and of the sites around it."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.panel.panel import Panel


class Departures:
    """Arguments and results are shaped (moment, site)."""

    def __init__(self, panel: Panel, baseline: dict[str, Floats]) -> None:
        self._panel, self.offset = panel, baseline["offset"]
        # Large sites count for more, though less than in proportion. A site with a borrowed usual
        # level does not count: its departures say more about the loan than about the street.
        self._weight = (1 - baseline["borrowed"]) / np.sqrt(self.offset)
        self._floor = self.offset / 8 * self._weight

    def own(self, actual: Floats, expected: Floats) -> Floats:
        return nanstats.log_ratio(actual, expected, self.offset)

    def near(self, actual: Floats, expected: Floats) -> Floats:
        return self._pooled(self._panel.near_sites, actual, expected)

    def area(self, actual: Floats, expected: Floats) -> Floats:
        return self._pooled(self._panel.area_sites, actual, expected)

    def _pooled(self, pool: nanstats.Pool, actual: Floats, expected: Floats) -> Floats:
        # Adding nothing times the other side makes a site that lacks either drop out of both.
        pair = np.stack([actual + 0 * expected, expected + 0 * actual])
        return np.log(nanstats.divide(*pool.sum(pair * self._weight + self._floor)))
