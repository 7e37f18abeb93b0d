"""Means and standard deviations per site and slot, such as the hour of the day."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.models.common.json_arrays import from_json, to_json


@dataclass(frozen=True)
class Scaler:
    """Statistics for standardising a value, each (site + 1, slot).

    The extra last row is all NaN. It is what site -1, one that training never saw, selects.
    """

    means: Floats
    stds: Floats

    @classmethod
    def fit(
        cls, values: Floats, site: Ints, slot: Ints, site_count: int, slot_count: int
    ) -> "Scaler":
        """`values`, `site` and `slot` are (row,). NaN values are ignored."""
        known = ~np.isnan(values)
        groups = (site * slot_count + slot)[known]
        values = values[known].astype(float)

        def sums(terms: Floats) -> Floats:
            return np.bincount(groups, terms, (site_count + 1) * slot_count).astype(float)

        count = sums(np.ones(len(values)))
        means = nanstats.divide(sums(values), count)
        stds = np.sqrt(nanstats.divide(sums((values - means[groups]) ** 2), count - 1))
        return cls(*(part.reshape(-1, slot_count).astype(np.float32) for part in (means, stds)))

    def at(self, site: Ints, slot: Ints) -> tuple[Floats, Floats]:
        """Each row's mean and standard deviation."""
        return self.means[site, slot], self.stds[site, slot]

    def to_json(self) -> list[Any]:
        return to_json(np.stack([self.means, self.stds]))

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Scaler":
        return cls(*from_json(stored))
