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
from meshcast.models.hourly.recipes.scaling import Scaler
from meshcast.models.hourly.recipes.site_embedding import SiteEmbedding

_SERIES = [
    f"crowd_{name}_{scale}" for name, scale in product(features.DIFFERENCES, features.SCALES)
]


@dataclass(frozen=True)
class PaperInputs:
    """Standardises sales and population differences per site and hour of day."""

    sites: pd.Index
    scalers: dict[str, Scaler]
    stores: SiteEmbedding

    @classmethod
    def fit(cls, rows: FeatureTable) -> "PaperInputs":
        trained, first, site = np.unique(rows.site, return_index=True, return_inverse=True)
        fit = partial(Scaler.fit, site=rows.site, sites=len(rows.sites), slots=24)
        scalers = {"sales": fit(rows["actual"], slot=rows["hour_of_week"].astype(int) % 24)}
        for series in _SERIES:
            scalers[series] = fit(rows[f"{series}_0"], slot=_reading_hour(rows, series, 0))
        kept = np.append(trained, -1)
        scalers = {name: Scaler(s.means[kept], s.stds[kept]) for name, s in scalers.items()}
        mean_sales = np.bincount(site, rows["actual"]) / np.bincount(site)
        traits = np.column_stack([rows["seats"][first], rows["parking"][first], mean_sales])
        return cls(rows.sites[trained], scalers, SiteEmbedding.fit(traits.astype(np.float32)))

    def site_of(self, rows: FeatureTable) -> Ints:
        return self.sites.get_indexer(rows.sites)[rows.site]

    def sales_scale(self, rows: FeatureTable) -> tuple[Floats, Floats]:
        """A site or hour that training never saw is scaled by its usual level and spread."""
        mean, std = self.scalers["sales"].at(
            self.site_of(rows), rows["hour_of_week"].astype(int) % 24
        )
        std = np.maximum(nanstats.first_known(std, rows["std"]), rows["offset"] / 4)
        return nanstats.first_known(mean, rows["usual"]), std

    def columns(self, rows: FeatureTable) -> dict[str, Floats]:
        """The paper's 92 inputs, and the lead."""
        site, (mean, std) = self.site_of(rows), self.sales_scale(rows)
        columns = {}
        for name in rows.names:
            if name.startswith(("calendar_", "weather_")):
                columns[name] = rows[name]
            elif name.startswith("history_"):
                columns[name] = (rows[name] - (0 if name.endswith("_std") else mean)) / std
        for series, lag in product(_SERIES, range(features.DIFFERENCE_LAGS)):
            centre, spread = self.scalers[series].at(site, _reading_hour(rows, series, lag))
            columns[f"{series}_{lag}"] = nanstats.divide(rows[f"{series}_{lag}"] - centre, spread)
        traits = np.column_stack([rows["seats"], rows["parking"], rows["level"]])
        columns["history_store_x"], columns["history_store_y"] = self.stores.place(site, traits).T
        return columns | {"calendar_lead_minutes": rows["lead_minutes"]}

    def to_json(self) -> dict[str, Any]:
        scalers = {name: scaler.to_json() for name, scaler in self.scalers.items()}
        return {"sites": list(self.sites), "scalers": scalers, "stores": self.stores.to_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "PaperInputs":
        scalers = {name: Scaler.from_json(scaler) for name, scaler in stored["scalers"].items()}
        return cls(
            pd.Index(stored["sites"], dtype="str"),
            scalers,
            SiteEmbedding.from_json(stored["stores"]),
        )


def _reading_hour(rows: FeatureTable, series: str, lag: int) -> Ints:
    minutes = rows["step_minutes"] if series.endswith("_step") else 60
    return ((rows["reading_minute"] - lag * minutes) // 60 % 24).astype(int)
