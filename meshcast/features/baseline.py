"""What every recipe needs to know of a target hour before any model runs."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.sales import BaselineField

SURGE_SIGMAS = 1.2


def smoothing(level: Floats) -> Floats:
    """What is added to sales before taking ratios, so that quiet hours do not shout."""
    offset: Floats = np.minimum(level, 1) + np.float32(0.05) * level + np.float32(1e-6)
    return offset


def baseline_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """Usual level, surge and lull thresholds and closure, each (moment, site)."""
    sales, target = panel.sales, requests.target
    usual, level = (
        sales.expected(target, BaselineField.USUAL),
        sales.expected(target, BaselineField.LEVEL),
    )
    last_known = sales.last_due(requests.issued)
    borrowed = sales.expected(target, BaselineField.BORROWED)
    if borrowed.any():
        # A site's first day: its hours so far say how it compares with those it borrows from.
        hours = last_known - np.arange(24)[:, None]
        sold, lent = sales.reported.take(hours), sales.expected(hours, BaselineField.USUAL)
        doubt = smoothing(level)
        size = (nanstats.mean(sold + 0 * lent) + doubt) / (nanstats.mean(lent + 0 * sold) + doubt)
        size = np.where((borrowed > 0) & ~np.isnan(size), size, np.float32(1))
        usual, level = nanstats.first_known(usual * size, level, nanstats.mean(sold)), level * size
    offset = smoothing(nanstats.first_known(level, usual))
    mean = nanstats.first_known(sales.expected(target, BaselineField.MEAN), usual)
    # Until two weeks show how an hour varies, assume that it varies by a quarter.
    std = nanstats.first_known(sales.expected(target, BaselineField.STD), (usual + offset) / 4)
    return {
        "usual": usual,
        "level": level,
        "offset": offset,
        "surge_above": mean + SURGE_SIGMAS * std,
        "lull_below": mean - SURGE_SIGMAS * std,
        "std": std,
        "borrowed": borrowed,
        "closed": sales.closed(target, last_known).astype(np.float32),
        "lead_minutes": requests.lead_minutes.astype(np.float32)[:, None],
        "hour_of_week": hour_of_week(panel.clock.wall(target)).astype(np.float32)[:, None],
        **_silences(panel, requests),
    }


def _silences(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """1 where a feed has not delivered what was due."""
    (issued,), places = distinct(requests.issued)
    sales, weather = panel.sales, panel.weather
    hour = sales.last_due(issued)
    # An hour that never has a row is no loss, unless the site has no rows at all.
    due = (sales.expected(hour, BaselineField.DAYS) > 0)[places] | (
        sales.expected(requests.target, BaselineField.DAYS) == 0
    )
    unreported = np.isnan(sales.known(hour).actual) & np.isnan(sales.reported.take(hour))
    observed = weather.reported(weather.last_due(issued) - np.arange(2)[:, None], issued)
    silent = {
        "population": ~panel.population.reported(panel.population.last_due(issued))[places],
        "weather": ~(observed[0] | observed[1])[places],
        "pos": (unreported & ~sales.closed(hour, hour))[places] & due,
    }
    return {f"silent_{feed}": value.astype(np.float32) for feed, value in silent.items()}
