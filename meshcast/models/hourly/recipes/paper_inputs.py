"""The paper's features, standardised with the training period's statistics."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.hourly import paper as features
from meshcast.models.hourly.recipes.base import floored_std
from meshcast.models.hourly.recipes.scaling import Scaler
from meshcast.models.hourly.recipes.site_embedding import SiteEmbedding

# The population differences between neighbouring cells, each at every time scale.
_SERIES = [
    f"crowd_{name}_{scale}" for name, scale in product(features.DIFFERENCES, features.SCALES)
]


@dataclass(frozen=True)
class PaperInputs:
    """Standardises sales and population differences per site and hour of day."""

    sites: pd.Index  # those that had training rows
    scalers: dict[str, Scaler]  # for "sales", and for each population series
    embedding: SiteEmbedding

    @classmethod
    def fit(cls, table: FeatureTable) -> "PaperInputs":
        trained, first_row, site = np.unique(table.site, return_index=True, return_inverse=True)
        fit = partial(Scaler.fit, site=table.site, site_count=len(table.sites), slot_count=24)
        scalers = {"sales": fit(table["actual"], slot=table["hour_of_week"].astype(int) % 24)}
        for series in _SERIES:
            scalers[series] = fit(table[f"{series}_0"], slot=_reading_hour(table, series, 0))
        kept = np.append(trained, -1)  # with the row for unknown sites
        scalers = {
            name: Scaler(scaler.means[kept], scaler.stds[kept]) for name, scaler in scalers.items()
        }
        mean_sales = np.bincount(site, table["actual"]) / np.bincount(site)
        traits = np.column_stack(
            [table["seats"][first_row], table["parking"][first_row], mean_sales]
        )
        return cls(table.sites[trained], scalers, SiteEmbedding.fit(traits.astype(np.float32)))

    def site_numbers(self, table: FeatureTable) -> Ints:
        """Each row's position in `sites`, or -1 for a site that training never saw."""
        return self.sites.get_indexer(table.sites)[table.site]

    def sales_scale(self, table: FeatureTable) -> tuple[Floats, Floats]:
        """The mean and standard deviation that standardise each row's sales.

        A site or hour that training never saw gets its usual level and recent standard deviation.
        """
        mean, std = self.scalers["sales"].at(
            self.site_numbers(table), table["hour_of_week"].astype(int) % 24
        )
        std = floored_std(nanstats.first_known(std, table["std"]), table)
        return nanstats.first_known(mean, table["usual"]), std

    def columns(self, table: FeatureTable) -> dict[str, Floats]:
        """The paper's 92 inputs and the lead, each (row,)."""
        site = self.site_numbers(table)
        mean, std = self.sales_scale(table)
        columns = {}
        for name in table.names:
            if name.startswith(("calendar_", "weather_")):
                columns[name] = table[name]
            elif name.startswith("history_"):
                is_deviation = name.endswith("_std")  # which is scaled, but not centred
                columns[name] = (table[name] if is_deviation else table[name] - mean) / std
        for series, lag in product(_SERIES, range(features.DIFFERENCE_LAGS)):
            centre, spread = self.scalers[series].at(site, _reading_hour(table, series, lag))
            columns[f"{series}_{lag}"] = nanstats.divide(table[f"{series}_{lag}"] - centre, spread)
        traits = np.column_stack([table["seats"], table["parking"], table["level"]])
        columns["history_store_x"], columns["history_store_y"] = self.embedding.place(
            site, traits
        ).T
        return columns | {"calendar_lead_minutes": table["lead_minutes"]}

    def to_json(self) -> dict[str, Any]:
        scalers = {name: scaler.to_json() for name, scaler in self.scalers.items()}
        return {"sites": list(self.sites), "scalers": scalers, "stores": self.embedding.to_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "PaperInputs":
        scalers = {name: Scaler.from_json(scaler) for name, scaler in stored["scalers"].items()}
        return cls(
            pd.Index(stored["sites"], dtype="str"),
            scalers,
            SiteEmbedding.from_json(stored["stores"]),
        )


def _reading_hour(table: FeatureTable, series: str, lag: int) -> Ints:
    """The local hour of day at which a series' lagged value was measured, (row,)."""
    minutes = table["step_minutes"] if series.endswith("_step") else 60
    return ((table["reading_minute"] - lag * minutes) // 60 % 24).astype(int)
