"""What every recipe needs to know about a target hour before any model runs."""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.receipts import NEVER
from meshcast.features.panel.sales import BaselineField, Sales
from meshcast.features.running_hour import RunningHour, running_hour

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


def baseline_features(
    panel: Panel, requests: ForecastRequests, running: RunningHour | None = None
) -> dict[str, Floats]:
    """Each broadcasts to (request, site).

    - In the unit of sales: `usual`, `level` (the site's mean hour), `offset` (for departures),
      `std`, `smallest` (see `BaselineField`),
      the thresholds `surge_above` and `lull_below`, and `rush_mean` and `usual_peak`, which
      are the arguments of `rush_margin`.
    - 1 or 0: `closed`, `borrowed` (the usual level comes from other sites), `silent_FEED`, and
      `sold_today` (a sale of the target's business day has arrived).
    - `so_far` and `usual_so_far`: the hour of the issue time, where its receipts are known.
    - `lead_minutes` and `hour_of_week`.

    A caller that has the `running_hour` already may pass it.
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
    smallest = sales.expected(target, BaselineField.SMALLEST)
    if panel.feature_version >= 2:
        # In an hour that is often empty, one customer must not be a large change in any currency.
        offset = np.fmax(offset, np.minimum(smallest, sales.small_sale(target)))
    mean = nanstats.first_known(sales.expected(target, BaselineField.MEAN), usual)
    assumed_std = (usual + offset) * _ASSUMED_SPREAD
    std = nanstats.first_known(sales.expected(target, BaselineField.STD), assumed_std)
    rush_mean, peak = sales.four_week_mean(target)
    rush_mean = nanstats.first_known(rush_mean, usual)
    running = running or running_hour(sales, requests)
    is_current = (last_known + 1 == requests.issued // 60)[:, None]  # not so if POS comes late
    sold_today = _sold_today(panel, target, last_known) | (running.so_far > 0)
    return {
        "usual": usual,
        "so_far": np.where(is_current, running.so_far, nanstats.MISSING),
        "usual_so_far": np.where(is_current, running.share * running.usual, nanstats.MISSING),
        "rush_mean": rush_mean,
        "usual_peak": np.fmax(peak, rush_mean),
        "level": level,
        "offset": offset,
        "surge_above": mean + SURGE_SIGMAS * std,
        "lull_below": mean - SURGE_SIGMAS * std,
        "std": std,
        "smallest": smallest,
        "borrowed": borrowed,
        "closed": sales.closed(target, last_known).astype(np.float32),
        "sold_today": sold_today.astype(np.float32),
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


def _sold_today(panel: Panel, target: Ints, last_known: Ints) -> Bools:
    """Whether a site sold by `last_known` on the business day of the target, (request, site)."""
    hours = last_known - np.arange(24)[:, None]  # (hour, request)
    start_hour = panel.settings.day_start_hour
    days, target_day = ((panel.clock.wall(each) - start_hour) // 24 for each in (hours, target))
    sold = panel.sales.reported.take(hours) > 0
    return np.asarray((sold & (days == target_day)[..., None]).any(axis=0))


def _missed_since_last_word(sales: Sales, last_due: Ints) -> Bools:
    """Whether an open hour that always sells has passed since the last word, (hour, site).

    A silence is then still known overnight, when the last hour due is a closed one.
    """
    last_word = sales.receipts.last_word
    missed = np.zeros((len(last_due), len(last_word)), bool)
    behind = (last_word > NEVER) & ~sales.receipts.complete(last_due)
    for row in np.flatnonzero(behind.any(axis=1)):
        hours = last_due[row] - np.arange(24)
        since_last_row = np.logical_and.accumulate(sales.unknown(hours), axis=0)
        expected = sales.expected(hours, BaselineField.ALWAYS_SELLS) > 0
        missed[row] = (since_last_row & expected & ~sales.closed(hours, hours)).any(axis=0)
    return missed & behind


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
    unreported = sales.unknown(hour) & ~sales.closed(hour, hour)

    last_two_hours = weather.last_due(issued) - np.arange(2)[:, None]
    has_weather = np.asarray(weather.reported(last_two_hours, issued).any(axis=0))
    silent = {
        "population": ~population.reported(population.last_due(issued))[inverse],
        "weather": ~has_weather[inverse],
        "pos": (unreported[inverse] & pos_due) | _missed_since_last_word(sales, hour)[inverse],
    }
    return {f"silent_{feed}": value.astype(np.float32) for feed, value in silent.items()}
