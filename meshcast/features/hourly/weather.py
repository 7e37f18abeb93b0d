"""Weather features of the live recipe."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import Panel
from meshcast.workspace.schema import WEATHER_VARIABLES


def weather_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """The target hour's forecast where there is one, else the latest observation."""
    weather, known_at = panel.weather, requests.issued - requests.weather_silent
    last = weather.last_due(requests.issued)
    recent = last - np.arange(4)[:, None]
    hours = np.concatenate([[requests.target + 1], recent])
    values = {name: weather.at(name, hours, known_at) for name in WEATHER_VARIABLES}
    values["precipitation"] = np.log1p(4 * values["precipitation"])  # the first drops matter most
    best = {name: nanstats.first_known(*stack[:3]) for name, stack in values.items()}
    features = {f"weather_{name}": value for name, value in best.items()}
    week = weather.at("temperature", last - 24 * np.arange(1, 8)[:, None], known_at)
    now = nanstats.first_known(*values["temperature"][1:3])
    rain = values["precipitation"]
    return features | {
        "weather_warmer_than_yesterday": now - week[0],
        "weather_warmer_than_week": now - nanstats.mean(week),
        "weather_rain_lately": nanstats.mean(rain[1:]),
        "weather_rain_change": best["precipitation"] - rain[2],
        "weather_humidity_change": best["humidity"] - values["humidity"][3],
    }
