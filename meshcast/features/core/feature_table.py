"""Hourly features as one labelled array, with a row for each request and site."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core.requests import ForecastRequests

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class FeatureTable:
    """The input of the hourly models.

    Features are selected only by name, so a stored model gets its columns in the order that it was
    trained with, whatever order they were computed in.
    """

    table: xr.DataArray  # (feature, row), with each row's `site`, `target` and `issued`
    sites: pd.Index  # the site ids; a row's `site` is a position in this

    @classmethod
    def of(
        cls, features: Mapping[str, Floats], requests: ForecastRequests, sites: pd.Index
    ) -> FeatureTable:
        """Build from arrays that each broadcast to (request, site). Rows go request by request."""
        import xarray as xr  # noqa: PLC0415 - slow to load, and most commands need none

        values = np.empty((len(features), len(requests), len(sites)), np.float32)
        for block, feature in zip(values, features.values(), strict=True):
            block[...] = feature
        labels = {
            "feature": pd.Index(list(features), dtype=object),
            "site": ("row", np.tile(np.arange(len(sites)), len(requests))),
            "target": ("row", np.repeat(requests.target, len(sites))),
            "issued": ("row", np.repeat(requests.issued, len(sites))),
        }
        return cls(
            xr.DataArray(values.reshape(len(features), -1), labels, ("feature", "row")), sites
        )

    @classmethod
    def concat(cls, parts: Sequence[FeatureTable]) -> FeatureTable:
        """The rows of several tables that have the same features and sites."""
        import xarray as xr  # noqa: PLC0415

        return cls(xr.concat([part.table for part in parts], "row"), parts[0].sites)

    def __len__(self) -> int:
        return self.table.sizes["row"]

    def __getitem__(self, name: str) -> Floats:
        """One feature, (row,)."""
        values: Floats = self.table.data[self._index.get_loc(name)]
        return values

    @property
    def names(self) -> list[str]:
        return list(self._index)

    @cached_property
    def site(self) -> Ints:
        """Each row's position in `sites`."""
        return self.table["site"].to_numpy()

    @cached_property
    def target(self) -> Ints:
        """Each row's target, in clock hours."""
        return self.table["target"].to_numpy()

    @cached_property
    def issued(self) -> Ints:
        """Each row's issue time, in clock minutes."""
        return self.table["issued"].to_numpy()

    def stack(self, names: Sequence[str]) -> Floats:
        """The named features in the given order, (name, row)."""
        stacked: Floats = self.table.data[[self._index.get_loc(name) for name in names]]
        return stacked

    def with_features(self, features: Mapping[str, Floats]) -> FeatureTable:
        """A copy with more features, each (row,)."""
        import xarray as xr  # noqa: PLC0415

        labels = dict(self.table.drop_vars("feature").coords)
        labels["feature"] = pd.Index([*self.names, *features], dtype=object)
        values = np.vstack([self.table.data, *features.values()])
        return FeatureTable(xr.DataArray(values, labels, ("feature", "row")), self.sites)

    def where(self, wanted: Bools) -> FeatureTable:
        """The rows for which `wanted` (row,) is true."""
        if wanted.all():
            return self
        kept = self.table.isel(row=wanted)
        return FeatureTable(kept.copy(data=np.ascontiguousarray(kept.data)), self.sites)

    @cached_property
    def _index(self) -> pd.Index:
        return self.table.get_index("feature")
