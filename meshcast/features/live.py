"""The live recipe's features. A name starts with the cause that explanations file it under."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.baseline import baseline_features
from meshcast.features.crowd import crowd_features
from meshcast.features.departures import Departures
from meshcast.features.earlier_days import EarlierDays
from meshcast.features.moments import Moments
from meshcast.features.pace import history_features, pace_features
from meshcast.features.panel import Panel
from meshcast.features.sky import weather_features


def live_features(panel: Panel, moments: Moments) -> dict[str, Floats]:
    baseline = baseline_features(panel, moments)
    usual, of = baseline["usual"], Departures(panel, baseline)
    sites, earlier = panel.places.sites, EarlierDays(panel, moments, usual, of)
    return {
        **baseline,
        **history_features(panel, moments, usual, of),
        **pace_features(panel, moments, usual, of),
        **crowd_features(panel, moments),
        **earlier.as_they_were(),
        **earlier.like_by_sales(),
        **earlier.like_by_crowd(),
        **weather_features(panel, moments),
        **panel.calendar.features(moments.target),
        "calendar_lead_minutes": baseline["lead_minutes"],
        "history_seats": sites["seats"].to_numpy(np.float32),
        "history_parking": sites["parking"].to_numpy(np.float32),
    }
