"""The JSON form of a published forecast."""

from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, Field

from meshcast.feeds.export.writers import iso_times
from meshcast.models.hourly.forecaster import public_columns
from meshcast.workspace.results import CAUSES, REASONS


class Forecast(BaseModel):
    """The forecast for one site and one hour, as issued at one time."""

    id: str = Field(
        description="site|time|issued, in UTC. The same forecast always has the same id."
    )
    site: str
    time: str = Field(description="The start of the hour, in ISO 8601 with an offset.")
    issued: str
    forecast: float
    lower: float = Field(description="With `upper`, the 80% range.")
    upper: float
    surge_probability: float
    usual: float
    reasons: dict[str, float] = Field(description="By cause; they add up to `forecast` - `usual`.")
    degraded: bool
    missing: list[str] = Field(description="The feeds that were silent.")
    closed: bool = Field(description="The site is closed in this hour, and every number is 0.")
    basis: Literal["model", "usual", "similar"]
    model: str


def forecast_messages(forecasts: pd.DataFrame, timezone: str) -> list[dict[str, Any]]:
    """Plain dictionaries in the shape of `Forecast`."""
    table = public_columns(forecasts, "issued", "model").assign(id=forecasts["site"].astype("str"))
    for name in ("time", "issued"):
        table["id"] += "|" + iso_times(forecasts[name].dt.tz_convert("UTC")).str[:16] + "Z"
        table[name] = iso_times(forecasts[name].dt.tz_convert(timezone))
    columns = {name: table[name].tolist() for name in Forecast.model_fields if name in table}
    columns["missing"] = [feeds.split(",") if feeds else [] for feeds in columns["missing"]]
    reasons = table[list(REASONS)].to_numpy().tolist()
    columns["reasons"] = [dict(zip(CAUSES, values, strict=True)) for values in reasons]
    return [
        dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
    ]
