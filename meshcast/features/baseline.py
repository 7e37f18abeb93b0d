"""What every recipe needs to know about a target hour before any model runs."""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.sales import BaselineField, Sales

# The paper's definition: a surge or lull lies this many standard deviations from the mean of the
# same weekday and hour.
SURGE_SIGMAS = 1.2
_OFFSET_SHARE = np.float32(0.05)  # of the mean level, so that the offset scales with the site
_MIN_OFFSET = np.float32(1e-6)  # avoids 0 / 0 at a site that has sold nothing
_ASSUMED_SPREAD = 0.25  # std over level, until two weeks of history give a real std


def ratio_offset(level: Floats) -> Floats:
    """What to add to sales before taking ratios, given their mean level.

    Without it, one sale in a quiet hour would look like a large change.
    """
    offset: Floats = np.minimum(level, 1) + _OFFSET_SHARE * level + _MIN_OFFSET
    return offset


def baseline_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """Each broadcasts to (request, site).

    - In the unit of sales: `usual`, `level` (the site's mean hour), `offset` (for departures),
      `std`, the thresholds `surge_above` and `lull_below`, and `rush_mean` and `usual_peak`, which
      are the arguments of `rush_margin`.
    - 1 or 0: `closed`, `borrowed` (the usual level comes from other sites), and `silent_FEED`.
    - `lead_minutes` and `hour_of_week`.
    """
    sales = panel.sales
    target = requests.target
    usual = sales.expected(target, BaselineField.USUAL)
    level = sales.expected(target, BaselineField.LEVEL)
    last_known = sales.last_due(requests.issued)
    borrowed = sales.expected(target, BaselineField.BORROWED)
    if borrowed.any():
        usual, level = _rescale_borrowed(sales, last_known, usual, level, borrowed)
    offset = ratio_offset(nanstats.first_known(level, usual))
    mean = nanstats.first_known(sales.expected(target, BaselineField.MEAN), usual)
    assumed_std = (usual + offset) * _ASSUMED_SPREAD
    std = nanstats.first_known(sales.expected(target, BaselineField.STD), assumed_std)
    rush_mean, peak = sales.four_week_mean(target)
    rush_mean = nanstats.first_known(rush_mean, usual)
    return {
        "usual": usual,
        "rush_mean": rush_mean,
        "usual_peak": np.fmax(peak, rush_mean),
        "level": level,
        "offset": offset,
        "surge_above": mean + SURGE_SIGMAS * std,
        "lull_below": mean - SURGE_SIGMAS * std,
        "std": std,
        "borrowed": borrowed,
        "closed": sales.closed(target, last_known).astype(np.float32),
        "lead_minutes": requests.lead_minutes.astype(np.float32)[:, None],
        "hour_of_week": hour_of_week(panel.clock.wall(target)).astype(np.float32)[:, None],
        **_silent_feeds(panel, requests),
    }


def _rescale_borrowed(
    sales: Sales, last_known: Ints, usual: Floats, level: Floats, borrowed: Floats
) -> tuple[Floats, Floats]:
    """Scale a new site's borrowed `usual` and `level` by how its first hours compared with them."""
    hours = last_known - np.arange(24)[:, None]  # (hour, request)
    sold = sales.reported.take(hours)
    expected = sales.expected(hours, BaselineField.USUAL)
    offset = ratio_offset(level)
    mean_sold = nanstats.mean(nanstats.where_known(sold, expected))
    mean_expected = nanstats.mean(nanstats.where_known(expected, sold))
    scale = (mean_sold + offset) / (mean_expected + offset)
    scale = np.where((borrowed > 0) & ~np.isnan(scale), scale, np.float32(1))
    return nanstats.first_known(usual * scale, level, nanstats.mean(sold)), level * scale


def _silent_feeds(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """For each feed, 1 where it has not delivered what was due, (request, site)."""
    (issued,), inverse = distinct(requests.issued)
    sales = panel.sales
    weather = panel.weather
    population = panel.population

    hour = sales.last_due(issued)
    # A missing row is no outage in an hour that never has one, unless the target hour has no
    # history either.
    usually_reported = sales.expected(hour, BaselineField.DAYS) > 0
    no_history = sales.expected(requests.target, BaselineField.DAYS) == 0
    pos_due = usually_reported[inverse] | no_history
    unreported = np.isnan(sales.recent(hour).actual) & np.isnan(sales.reported.take(hour))

    last_two_hours = weather.last_due(issued) - np.arange(2)[:, None]
    has_weather = np.asarray(weather.reported(last_two_hours, issued).any(axis=0))
    silent = {
        "population": ~population.reported(population.last_due(issued))[inverse],
        "weather": ~has_weather[inverse],
        "pos": (unreported & ~sales.closed(hour, hour))[inverse] & pos_due,
    }
    return {f"silent_{feed}": value.astype(np.float32) for feed, value in silent.items()}
