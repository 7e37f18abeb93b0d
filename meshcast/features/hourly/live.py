"""All features of the live recipe.

A feature's name starts with the cause under which explanations report its effect: `pace`, `crowd`,
`weather`, `calendar` or `history`. The values from `baseline_features` have no such prefix.
"""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.baseline import baseline_features
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.hourly.analog_days import AnalogDays
from meshcast.features.hourly.crowd import crowd_features
from meshcast.features.hourly.departures import Departures
from meshcast.features.hourly.pace import history_features, pace_features
from meshcast.features.hourly.weather import weather_features
from meshcast.features.panel.panel import Panel


def live_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """The features by name. Each broadcasts to (request, site)."""
    baseline = baseline_features(panel, requests)
    usual = baseline["usual"]
    departures = Departures(panel, baseline)
    analog_days = AnalogDays(panel, requests, usual, departures)
    sites = panel.places.sites
    return {
        **baseline,
        **history_features(panel, requests, usual, departures),
        **pace_features(panel, requests, usual, departures),
        **crowd_features(panel, requests),
        **analog_days.lagged(),
        **analog_days.matched_by_sales(),
        **analog_days.matched_by_crowd(),
        **weather_features(panel, requests),
        **panel.calendar.features(requests.target),
        "calendar_lead_minutes": baseline["lead_minutes"],
        "history_seats": sites["seats"].to_numpy(np.float32),
        "history_parking": sites["parking"].to_numpy(np.float32),
    }
