"""Sales features of the live recipe: how this site and those nearby depart from their usual."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.baseline import SURGE_SIGMAS
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.hourly.departures import Departures
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.sales import RECENT_HOURS, USUAL_DAYS, BaselineField

HALF_LIVES_HOURS = (2, 8, 48)
LAGS = 3


def history_features(
    panel: Panel, requests: ForecastRequests, usual: Floats, of: Departures
) -> dict[str, Floats]:
    """How the views behind the usual level differ from it. None needs today's POS."""
    sales, target = panel.sales, requests.target
    level = sales.expected(target, BaselineField.LEVEL)
    # After months of silence a stored profile gives the usual level, and nothing gives these.
    forgotten = (requests.pos_silent > USUAL_DAYS * 1440)[:, None]
    daily, mean, std = (
        np.where(forgotten, nanstats.MISSING, sales.expected(target, what))
        for what in (BaselineField.DAILY, BaselineField.MEAN, BaselineField.STD)
    )
    before, after = (sales.expected(target + step, BaselineField.USUAL) for step in (-1, 1))
    share = of.own(usual, level)
    return {
        "history_size": np.log(usual + of.offset),
        "history_site_size": np.log(of.offset),
        "history_share": share,
        "history_daily": of.own(daily, usual),
        "history_mean": of.own(mean, usual),
        "history_spread": std / (usual + of.offset),
        "history_surge_threshold": of.own(mean + SURGE_SIGMAS * std, usual),
        "history_hour_before": of.own(before, usual),
        "history_hour_after": of.own(after, usual),
        "history_daily_area": of.area(daily, usual),
        "history_shape_near": of.near(usual, level) - share,
    }


def pace_features(
    panel: Panel, requests: ForecastRequests, usual: Floats, of: Departures
) -> dict[str, Floats]:
    sales = panel.sales
    due, heard = (
        sales.last_due(requests.issued),
        sales.last_due(requests.issued - requests.pos_silent),
    )
    # The three target hours of a tick share their past, so it is worked out once.
    (ends, cutoffs), places = distinct(due, heard)
    hours = ends - np.arange(RECENT_HOURS)[:, None]
    hours = np.where(hours <= cutoffs, hours, -1)
    known = sales.known(hours)
    present = ~np.isnan(known.actual)
    actual, expected, lendable = (
        part[:LAGS, places] for part in (known.actual, known.usual, known.lendable_usual)
    )

    features = {}
    for lag in range(LAGS):
        features[f"pace_own_{lag + 1}h"] = of.own(actual[lag], expected[lag])
        features[f"pace_area_{lag + 1}h"] = of.area(actual[lag], lendable[lag])
    features["pace_near_1h"] = of.near(actual[0], lendable[0])
    features["pace_own_change"] = features["pace_own_1h"] - features["pace_own_2h"]
    features["pace_area_change"] = features["pace_area_1h"] - features["pace_area_2h"]
    features["pace_level"] = of.own(actual[0], usual)
    features["pace_usual_ramp"] = of.own(usual, expected[0])
    recently = present[:24]
    features["pace_hours_missed"] = np.where(recently.any(0), recently.argmax(0), 24)[places]

    parts = [
        nanstats.zero_filled(part) for part in (known.actual, known.usual, known.lendable_usual)
    ]
    for half_life in HALF_LIVES_HOURS:
        window = min(6 * half_life, RECENT_HOURS)
        decay = (0.5 ** (np.arange(window) / half_life)).astype(np.float32)[:, None, None]
        weight = nanstats.total(present[:window] * decay)
        sold, own, lent = (
            nanstats.divide(nanstats.total(part[:window] * decay), weight)[places] for part in parts
        )
        features[f"pace_own_mean_{half_life}h"] = of.own(sold, own)
        features[f"pace_area_mean_{half_life}h"] = of.area(sold, lent)
        if half_life == HALF_LIVES_HOURS[0]:
            features[f"pace_near_mean_{half_life}h"] = of.near(sold, lent)

    return features
