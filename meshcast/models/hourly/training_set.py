"""Training rows: past hours, each seen from an issue time, and some in a simulated outage."""

import numpy as np

from meshcast.arrays import Ints
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import FEEDS, HOURS_AHEAD, ForecastRequests
from meshcast.features.panel.loader import HistoryLoader
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.reported import TRADING_HOURS
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.progress import Progress
from meshcast.workspace.settings import Settings

MAX_ROWS = 1_200_000  # beyond this, requests are sampled to bound time and memory
# Among the varied requests, the share in which each feed is silent.
OUTAGE_SHARES = {"population": 0.12, "weather": 0.1, "pos": 0.25}
POS_OUTAGE_HOURS = (1, 1, 2, 4, 12, 30, 200, 2000)  # equally likely, from an hour to months
_TOTAL_OUTAGE_MINUTES = 10**6  # longer than any feature looks back
_WHOLE_HOUR_SHARE = 0.4  # of the random leads, rounded down so that 60 and 120 are well covered
# Limits on a batch, which bound its memory.
_BATCH_ROWS = 12_000
_BATCH_READINGS = 10_000_000  # of population
_BATCH_HOURS_LIMITS = (3, 60 * 24)


def batch_hours(settings: Settings, places: Neighbourhoods) -> int:
    """How many target hours to compute at once: as many as the limits on a batch allow."""
    readings_per_hour = len(places.cells) * 60 // settings.population_step_minutes
    by_rows = _BATCH_ROWS // max(1, len(places.sites))
    by_readings = _BATCH_READINGS // max(1, readings_per_hour)
    return int(np.clip(min(by_rows, by_readings), *_BATCH_HOURS_LIMITS))


def span_hours(batch: int) -> int:
    """The span that a panel needs for batches of so many hours.

    It also covers the longest lead before a batch, and the hours after it that tell a zero from a
    closure, with some to spare.
    """
    return batch + HOURS_AHEAD + TRADING_HOURS + 8


def draw_requests(hours: Ints, site_count: int, draws: int, step_minutes: int) -> ForecastRequests:
    """`draws` requests for each target hour, in order of hour.

    Half are plain: lead 0 with every feed present. The other half are varied: a random lead, and
    random outages. With two draws, each hour gets one of each.
    """
    random = np.random.default_rng(0)
    target = np.repeat(hours, draws)
    count = len(target)
    varied = (np.arange(count) % 2 == 1) if draws == 2 else random.random(count) < 0.5

    lead_step = step_minutes if step_minutes < 60 else 30
    leads = random.choice(np.arange(0, HOURS_AHEAD * 60, lead_step), count)
    leads = np.where(random.random(count) < _WHOLE_HOUR_SHARE, leads // 60 * 60, leads)

    silent = {feed: varied & (random.random(count) < OUTAGE_SHARES[feed]) for feed in FEEDS}
    pos_outage_minutes = random.choice(POS_OUTAGE_HOURS, count) * 60
    requests = ForecastRequests(
        issued=target * 60 - np.where(varied, leads, 0),
        target=target,
        population_silent=np.where(silent["population"], _TOTAL_OUTAGE_MINUTES, 0),
        weather_silent=np.where(silent["weather"], _TOTAL_OUTAGE_MINUTES, 0),
        pos_silent=np.where(silent["pos"], pos_outage_minutes, 0),
    )
    sampled = random.random(count) < MAX_ROWS / (count * site_count)
    return requests[np.flatnonzero(sampled)]


def labelled_features(
    recipe: type[Ensemble],
    panel: Panel,
    loader: HistoryLoader,
    requests: ForecastRequests,
    batch: int,
    progress: Progress,
) -> list[FeatureTable]:
    """The recipe's features and the column `actual`, as one table for each batch of hours.

    Rows are left out where the site was closed, or its sales or usual level are unknown.
    """
    parts = []
    first, last = int(requests.target[0]), int(requests.target[-1])
    for start in progress(range(first, last + 1, batch), "Computing features"):
        loader.advance(start + batch + TRADING_HOURS)
        panel.weather.forget_before(start - panel.weather.lookback_hours)
        in_batch = requests[slice(*np.searchsorted(requests.target, [start, start + batch]))]
        if not len(in_batch):
            continue
        features = recipe.features(panel, in_batch)
        actual = panel.sales.settled.take(in_batch.target)
        table = FeatureTable.of(features | {"actual": actual}, in_batch, panel.places.sites.index)
        known = ~np.isnan(table["actual"] + table["usual"] + table["level"])
        parts.append(table.where(known & (table["closed"] == 0)))
    return parts
