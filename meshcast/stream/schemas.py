"""The JSON form of a published forecast."""

import math
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, Field

from meshcast.feeds.export.writers import iso_times
from meshcast.models.hourly.forecaster import public_columns
from meshcast.workspace.results import CAUSES, REASONS


class CurrentHour(BaseModel):
    """How the hour in which a forecast was issued is going."""

    so_far: float = Field(description="Sold since the top of the hour.")
    usual_so_far: float = Field(description="What is usually sold by the same minute.")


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
    rush_probability: float | None = Field(
        description="That sales pass the four-week mean by a quarter of the day's peak. "
        "Null in forecasts that were stored before this field existed."
    )
    busy: bool = Field(description="A rush is likely enough to act on, at normal sensitivity.")
    event: str | None = Field(description="The event that changes this hour most, if one does.")
    event_effect: float = Field(description="What events add. It is part of `reasons.calendar`.")
    current_hour: CurrentHour | None = Field(
        description="Null on the hour, and where no receipts are arriving."
    )


def forecast_messages(forecasts: pd.DataFrame, timezone: str) -> list[dict[str, Any]]:
    """Plain dictionaries in the shape of `Forecast`."""
    table = public_columns(forecasts, "issued", "model").assign(id=forecasts["site"].astype("str"))
    for name in ("time", "issued"):
        table["id"] += "|" + iso_times(forecasts[name].dt.tz_convert("UTC")).str[:16] + "Z"
        table[name] = iso_times(forecasts[name].dt.tz_convert(timezone))
    columns = {name: table[name].tolist() for name in Forecast.model_fields if name in table}
    columns["missing"] = [feeds.split(",") if feeds else [] for feeds in columns["missing"]]
    columns["event"] = [name or None for name in columns["event"]]
    reasons = table[list(REASONS)].to_numpy().tolist()
    columns["reasons"] = [dict(zip(CAUSES, values, strict=True)) for values in reasons]
    columns["rush_probability"] = [
        None if math.isnan(value) else value for value in columns["rush_probability"]
    ]
    running = forecasts.reindex(columns=list(CurrentHour.model_fields)).round(4)
    columns["current_hour"] = [
        None if math.isnan(so_far + usual) else {"so_far": so_far, "usual_so_far": usual}
        for so_far, usual in running.to_numpy(float).tolist()
    ]
    return [
        dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
    ]
