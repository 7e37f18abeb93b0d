"""All features of the live recipe.

A feature's name starts with the cause under which explanations report its effect: `pace`, `crowd`,
`weather`, `calendar` or `history`. The values from `baseline_features` have no such prefix.
"""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.baseline import baseline_features
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.hourly.analog_days import AnalogDays
from meshcast.features.hourly.crowd import crowd_features
from meshcast.features.hourly.departures import Departures
from meshcast.features.hourly.pace import history_features, pace_features
from meshcast.features.hourly.weather import weather_features
from meshcast.features.panel.panel import Panel
from meshcast.features.running_hour import RunningHour, running_hour

# From this share of its usual sales on, the running hour counts as the last hour.
MIN_RUNNING_SHARE = 0.25


def live_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """The features by name. Each broadcasts to (request, site)."""
    running = running_hour(panel.sales, requests)
    baseline = baseline_features(panel, requests, running)
    usual = baseline["usual"]
    departures = Departures(panel, baseline)
    analog_days = AnalogDays(panel, requests, usual, departures)
    sites = panel.places.sites
    features = {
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
        "pos_lead_hours": np.ceil(baseline["lead_minutes"] / 60),
    }
    if panel.feature_version >= 2:
        features |= _with_running_hour(panel, requests, features, running)
    return features


def _with_running_hour(
    panel: Panel, requests: ForecastRequests, features: dict[str, Floats], running: RunningHour
) -> dict[str, Floats]:
    """The pace features again, with the running hour as the last one where enough of it is known.

    What the model has learnt at lead 0 then serves at every minute of the hour before.
    `pos_lead_hours` is the number of whole hours between the last hour and the target.
    """
    sales = panel.sales
    counts = (running.share >= MIN_RUNNING_SHARE) & ~running.has_one_off
    lead_hours = np.ceil((features["lead_minutes"] + sales.delay_minutes % 60) / 60)
    changed = {
        "pace_running_share": np.where(counts, running.share, nanstats.MISSING),
        "pos_lead_hours": lead_hours - counts,
    }
    if len(rows := np.flatnonzero(counts.any(axis=1))):
        chosen = requests[rows]
        baseline = {name: features[name][rows] for name in ("usual", "offset", "borrowed")}
        usual = baseline["usual"]
        departures = Departures(panel, baseline)
        projected = running[rows].projected(sales, chosen, baseline["offset"])
        pace = pace_features(panel, chosen, usual, departures, projected)
        pace |= AnalogDays(panel, chosen, usual, departures).matched_by_sales(projected)
        for name, values in pace.items():
            changed[name] = features[name].copy()
            changed[name][rows] = np.where(counts[rows], values, features[name][rows])
    return changed
