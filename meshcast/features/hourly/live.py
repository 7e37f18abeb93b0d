"""The live recipe's features. A name starts with the cause that explanations file it under."""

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
    baseline = baseline_features(panel, requests)
    usual, of = baseline["usual"], Departures(panel, baseline)
    sites, earlier = panel.places.sites, AnalogDays(panel, requests, usual, of)
    return {
        **baseline,
        **history_features(panel, requests, usual, of),
        **pace_features(panel, requests, usual, of),
        **crowd_features(panel, requests),
        **earlier.as_they_were(),
        **earlier.like_by_sales(),
        **earlier.like_by_crowd(),
        **weather_features(panel, requests),
        **panel.calendar.features(requests.target),
        "calendar_lead_minutes": baseline["lead_minutes"],
        "history_seats": sites["seats"].to_numpy(np.float32),
        "history_parking": sites["parking"].to_numpy(np.float32),
    }
