"""The paper's two "store" features: each site's seats, parking and mean sales, reduced by t-SNE."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.models.common.json_arrays import from_json, to_json

_SEATS_AND_SALES = [0, 2]  # the traits that serve as the position when t-SNE has too few sites
_NEAREST_SITES = 3


@dataclass(frozen=True)
class SiteEmbedding:
    """A 2-D position for each site in training, in which similar sites lie close together."""

    traits: Floats  # (site, 3): seats, parking and mean sales; NaN where unknown
    positions: Floats  # (site, 2)

    @classmethod
    def fit(cls, traits: Floats) -> "SiteEmbedding":
        from meshcast.models.hourly.recipes import tsne  # noqa: PLC0415 - slow to load

        standard = _standardised(traits, traits)
        if len(np.unique(standard, axis=0)) < tsne.MIN_POINTS:
            return cls(traits, standard[:, _SEATS_AND_SALES])
        return cls(traits, tsne.embed(standard).astype(np.float32))

    def place(self, site: Ints, traits: Floats) -> Floats:
        """Positions, (row, 2), for site numbers, (row,), and their traits, (row, 3).

        t-SNE has no mapping for new points, so a site that training never saw, numbered -1, takes
        the mean position of the sites whose traits are nearest.
        """
        positions = self.positions[site]
        trained = _standardised(self.traits, self.traits)
        for row in np.flatnonzero(site < 0):
            distance = ((trained - _standardised(traits[row], self.traits)) ** 2).sum(axis=1)
            nearest = np.argsort(distance, kind="stable")[:_NEAREST_SITES]
            positions[row] = self.positions[nearest].mean(axis=0)
        return positions

    def to_json(self) -> list[Any]:
        return [to_json(self.traits), to_json(self.positions)]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "SiteEmbedding":
        return cls(*map(from_json, stored))


def _standardised(traits: Floats, among: Floats) -> Floats:
    """Z-scores against the sites `among`. An unknown or constant trait becomes zero."""
    return nanstats.zero_filled(nanstats.divide(traits - nanstats.mean(among), nanstats.std(among)))
