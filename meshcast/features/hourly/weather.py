"""Weather features of the live recipe."""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.weather import Weather
from meshcast.workspace.schema import WEATHER_VARIABLES

_OBSERVED_HOURS = 4
# Rain is taken as log(1 + this × mm), because the start of rain matters more than how hard it is.
_RAIN_SCALE = 4


def weather_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """The weather of the target hour and its recent changes, each (request, site).

    The target hour's weather is its forecast if there is one, or else the newer of the last two
    hours that are due. Values are in the units of the `weather` table, except for rain.
    """
    weather = panel.weather
    known_at = requests.issued - requests.weather_silent
    target_end = requests.target + 1  # weather hours are numbered by their end
    # The target hours of one tick have the same past, so it is read once for all of them.
    (last_due, past_known_at), inverse = distinct(weather.last_due(requests.issued), known_at)
    last_hours = last_due - np.arange(_OBSERVED_HOURS)[:, None]
    observed = {  # each (lag, request, site)
        name: _read(weather, name, last_hours, past_known_at)[:, inverse]
        for name in WEATHER_VARIABLES
    }
    best = {
        name: nanstats.first_known(_read(weather, name, target_end, known_at), *stack[:2])
        for name, stack in observed.items()
    }

    temperature = nanstats.first_known(*observed["temperature"][:2])
    same_hours = last_due - 24 * np.arange(1, 8)[:, None]
    last_7_days = weather.at("temperature", same_hours, past_known_at)
    return {
        **{f"weather_{name}": value for name, value in best.items()},
        "weather_warmer_than_yesterday": temperature - last_7_days[0, inverse],
        "weather_warmer_than_week": temperature - nanstats.mean(last_7_days)[inverse],
        "weather_rain_lately": nanstats.mean(observed["precipitation"]),
        "weather_rain_change": best["precipitation"] - observed["precipitation"][1],
        "weather_humidity_change": best["humidity"] - observed["humidity"][2],
    }


def _read(weather: Weather, name: str, hours: Ints, known_at: Ints) -> Floats:
    """`Weather.at`, with rain on its log scale."""
    values = weather.at(name, hours, known_at)
    return np.log1p(_RAIN_SCALE * values) if name == "precipitation" else values
