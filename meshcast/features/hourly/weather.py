"""Weather features of the live recipe."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import Panel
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
    last_due = weather.last_due(requests.issued)
    target_end = requests.target + 1  # weather hours are numbered by their end
    hours = np.concatenate([[target_end], last_due - np.arange(_OBSERVED_HOURS)[:, None]])
    values = {name: weather.at(name, hours, known_at) for name in WEATHER_VARIABLES}
    values["precipitation"] = np.log1p(_RAIN_SCALE * values["precipitation"])
    observed = {name: stack[1:] for name, stack in values.items()}  # (lag, request, site)
    best = {name: nanstats.first_known(*stack[:3]) for name, stack in values.items()}

    temperature = nanstats.first_known(*observed["temperature"][:2])
    last_7_days = weather.at("temperature", last_due - 24 * np.arange(1, 8)[:, None], known_at)
    return {
        **{f"weather_{name}": value for name, value in best.items()},
        "weather_warmer_than_yesterday": temperature - last_7_days[0],
        "weather_warmer_than_week": temperature - nanstats.mean(last_7_days),
        "weather_rain_lately": nanstats.mean(observed["precipitation"]),
        "weather_rain_change": best["precipitation"] - observed["precipitation"][1],
        "weather_humidity_change": best["humidity"] - observed["humidity"][2],
    }
