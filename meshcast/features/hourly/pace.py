"""Sales features of the live recipe: how this site and those nearby depart from their usual.

"Pace" is sales in the last hours against their usual level. `usual` is always the usual level of
the target hour. It and all features are shaped (request, site).
"""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.clock import NO_SUCH_HOUR
from meshcast.features.baseline import SURGE_SIGMAS
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.hourly.departures import Departures
from meshcast.features.panel.day_levels import DayLevel
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.reported import RECENT_HOURS, USUAL_DAYS
from meshcast.features.panel.sales import BaselineField, RecentSales

LAGS = 3  # this many of the last hours get features of their own
HALF_LIVES_HOURS = (2, 8, 48)  # of the decaying means
_WINDOW_HALF_LIVES = 6  # a decaying mean stops here, where weights have fallen to 1/64
_MAX_HOURS_MISSED = 24
_COUNT_WINDOWS_HOURS = (1, 4)


def history_features(
    panel: Panel, requests: ForecastRequests, usual: Floats, departures: Departures
) -> dict[str, Floats]:
    """The site's size, and how other baselines differ from `usual`. None needs today's POS."""
    sales = panel.sales
    target = requests.target
    level = sales.expected(target, BaselineField.LEVEL)
    # After a real outage this long, the usual level would come from the stored profile and the
    # other levels would be missing. A simulated outage must look the same.
    no_history = (requests.pos_silent > USUAL_DAYS * 1440)[:, None]
    daily, mean, std = (
        np.where(no_history, nanstats.MISSING, sales.expected(target, field))
        for field in (BaselineField.DAILY, BaselineField.MEAN, BaselineField.STD)
    )
    usual_before = sales.expected(target - 1, BaselineField.USUAL)
    usual_after = sales.expected(target + 1, BaselineField.USUAL)
    share = departures.own(usual, level)
    levels = np.where(no_history, nanstats.MISSING, sales.day_levels(target))
    return {
        **{
            f"history_level_{level.name.lower()}": departures.own(levels[level], usual)
            for level in DayLevel
        },
        "history_size": np.log(usual + departures.offset),
        "history_site_size": np.log(departures.offset),
        "history_share": share,
        "history_daily": departures.own(daily, usual),
        "history_mean": departures.own(mean, usual),
        "history_spread": std / (usual + departures.offset),
        "history_surge_threshold": departures.own(mean + SURGE_SIGMAS * std, usual),
        "history_hour_before": departures.own(usual_before, usual),
        "history_hour_after": departures.own(usual_after, usual),
        "history_daily_area": departures.area(daily, usual),
        "history_shape_near": departures.near(usual, level) - share,
    }


def pace_features(
    panel: Panel,
    requests: ForecastRequests,
    usual: Floats,
    departures: Departures,
    running: RecentSales | None = None,
) -> dict[str, Floats]:
    """Departures in the last hours, one by one and as decaying means.

    `running` is a projection of the running hour, (request, site), which then counts as the last.
    """
    sales = panel.sales
    last_due = sales.last_due(requests.issued)
    last_received = sales.last_due(requests.issued - requests.pos_silent)
    inverse: Ints = np.arange(len(requests))
    if running is None:
        # The target hours of one tick have the same past, so it is read once for all of them.
        (last_due, last_received), inverse = distinct(last_due, last_received)
    last_hour = last_due if running is None else last_due + 1
    hours = last_hour - np.arange(RECENT_HOURS)[:, None]
    # Each field is (lag, distinct past, site), the newest hour first.
    recent = sales.recent(np.where(hours <= last_received, hours, NO_SUCH_HOUR))
    if running is not None:
        for name, stack in vars(recent).items():
            stack[0] = getattr(running, name)
    return {
        **_lag_features(recent, inverse, usual, departures),
        **_count_features(recent, inverse, departures),
        **_mean_features(recent, inverse, departures),
    }


def _lag_features(
    recent: RecentSales, inverse: Ints, usual: Floats, departures: Departures
) -> dict[str, Floats]:
    actual = recent.actual[:LAGS, inverse]
    expected = recent.usual[:LAGS, inverse]
    for_neighbours = recent.usual_for_neighbours[:LAGS, inverse]
    features = {}
    for lag in range(LAGS):
        features[f"pace_own_{lag + 1}h"] = departures.own(actual[lag], expected[lag])
        features[f"pace_area_{lag + 1}h"] = departures.area(actual[lag], for_neighbours[lag])
    features["pace_near_1h"] = departures.near(actual[0], for_neighbours[0])
    features["pace_own_change"] = features["pace_own_1h"] - features["pace_own_2h"]
    features["pace_area_change"] = features["pace_area_1h"] - features["pace_area_2h"]
    features["pace_level"] = departures.own(actual[0], usual)
    features["pace_usual_ramp"] = departures.own(usual, expected[0])
    present = ~np.isnan(recent.actual[:_MAX_HOURS_MISSED])
    hours_missed = np.where(present.any(axis=0), present.argmax(axis=0), _MAX_HOURS_MISSED)
    features["pace_hours_missed"] = hours_missed[inverse]
    return features


def _count_features(
    recent: RecentSales, inverse: Ints, departures: Departures
) -> dict[str, Floats]:
    """How much higher the pace is by the number of receipts than by their amount."""
    features = {}
    for hours in _COUNT_WINDOWS_HOURS:
        by_count = recent.by_count[:hours]
        actual = nanstats.where_known(recent.actual[:hours], by_count)
        features[f"pace_receipts_{hours}h"] = departures.own(
            nanstats.mean(by_count)[inverse], nanstats.mean(actual)[inverse]
        )
    return features


def _mean_features(recent: RecentSales, inverse: Ints, departures: Departures) -> dict[str, Floats]:
    present = ~np.isnan(recent.actual)
    stacks = [
        nanstats.zero_filled(stack)
        for stack in (recent.actual, recent.usual, recent.usual_for_neighbours)
    ]
    features = {}
    for half_life in HALF_LIVES_HOURS:
        window = min(_WINDOW_HALF_LIVES * half_life, RECENT_HOURS)
        decay = (0.5 ** (np.arange(window) / half_life)).astype(np.float32)[:, None, None]
        total_weight = nanstats.total(present[:window] * decay)
        actual, expected, for_neighbours = (
            nanstats.divide(nanstats.total(stack[:window] * decay), total_weight)[inverse]
            for stack in stacks
        )
        features[f"pace_own_mean_{half_life}h"] = departures.own(actual, expected)
        features[f"pace_area_mean_{half_life}h"] = departures.area(actual, for_neighbours)
        if half_life == HALF_LIVES_HOURS[0]:
            features[f"pace_near_mean_{half_life}h"] = departures.near(actual, for_neighbours)
    return features
