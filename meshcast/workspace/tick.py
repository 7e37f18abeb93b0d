"""What an engine publishes at one step."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pandas as pd


@dataclass(frozen=True)
class Tick:
    """The forecasts, crowds and alerts of one issue time."""

    issued: pd.Timestamp
    target: str  # the POS column that is forecast
    forecasts: pd.DataFrame
    # site, time, amount; only changes. A missing amount erases the one published before.
    actuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)  # cell and the fields of `Crowd`
    zones: pd.DataFrame = field(default_factory=pd.DataFrame)  # zone, and `ZoneForecast`'s fields
    alerts: pd.DataFrame = field(default_factory=pd.DataFrame)  # id, kind, site, zone, body
    part: int = 0  # which engine, where several share the work

    def without_sites(self, sites: Collection[str]) -> "Tick":
        def kept(rows: pd.DataFrame) -> pd.DataFrame:
            return rows[~rows["site"].isin(sites)] if sites and len(rows) else rows

        return replace(
            self,
            forecasts=kept(self.forecasts),
            actuals=kept(self.actuals),
            alerts=kept(self.alerts),
        )
