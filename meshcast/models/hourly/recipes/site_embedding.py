"""The paper's two store features: seats, parking and mean sales, reduced by t-SNE."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.models.common.json_arrays import from_json, to_json

_FEWEST_FOR_TSNE = 5
_NEAREST_STORES = 3


@dataclass(frozen=True)
class SiteEmbedding:
    traits: Floats  # (store, 3)
    positions: Floats  # (store, 2)

    @classmethod
    def fit(cls, traits: Floats) -> "SiteEmbedding":
        standard = _standardised(traits, traits)
        if len(np.unique(standard, axis=0)) < _FEWEST_FOR_TSNE:
            return cls(traits, standard[:, [0, 2]])
        from sklearn.manifold import TSNE  # noqa: PLC0415 - slow to import, and rarely needed

        tsne = TSNE(perplexity=min(30, (len(traits) - 1) / 3), init="random", random_state=0)
        return cls(traits, tsne.fit_transform(standard).astype(np.float32))

    def place(self, workspace: Ints, traits: Floats) -> Floats:
        """(row, 2). t-SNE cannot place a new store (-1), so it joins its nearest stores."""
        positions = self.positions[workspace]
        known = _standardised(self.traits, self.traits)
        for row in np.flatnonzero(workspace < 0):
            distance = ((known - _standardised(traits[row], self.traits)) ** 2).sum(axis=1)
            nearest = np.argsort(distance, kind="stable")[:_NEAREST_STORES]
            positions[row] = self.positions[nearest].mean(axis=0)
        return positions

    def to_json(self) -> list[Any]:
        return [to_json(self.traits), to_json(self.positions)]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "SiteEmbedding":
        return cls(*map(from_json, stored))


def _standardised(traits: Floats, among: Floats) -> Floats:
    return nanstats.zero_filled(nanstats.divide(traits - nanstats.mean(among), nanstats.std(among)))
