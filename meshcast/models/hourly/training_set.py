"""Training rows: past hours, each seen from its issue time and sometimes through an outage."""

import numpy as np

from meshcast.arrays import Ints
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import FEEDS, HOURS_AHEAD, ForecastRequests
from meshcast.features.panel.loader import HistoryLoader
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.sales import TRADING_HOURS
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.progress import Progress
from meshcast.workspace.settings import Settings

MOST_ROWS = 1_200_000
OUTAGE_SHARES = {"population": 0.12, "weather": 0.1, "pos": 0.25}
POS_OUTAGE_HOURS = (1, 1, 2, 4, 12, 30, 200, 2000)
_FOR_GOOD = 10**6  # minutes
_BATCH_ROWS = 12_000
_BATCH_READINGS = 10_000_000


def batch_hours(settings: Settings, places: Neighbourhoods) -> int:
    """How many target hours to compute at once: enough to be quick, few enough to stay small."""
    readings_per_hour = len(places.cells) * 60 // settings.population_step_minutes
    by_rows = _BATCH_ROWS // max(1, len(places.sites))
    return int(np.clip(min(by_rows, _BATCH_READINGS // max(1, readings_per_hour)), 3, 24 * 60))


def span_hours(batch: int) -> int:
    """The panel's span for such batches: from the longest lead to the hindsight of the labels."""
    return batch + HOURS_AHEAD + TRADING_HOURS + 8


def draw_moments(hours: Ints, sites: int, draws: int, step_minutes: int) -> ForecastRequests:
    """In order of target hour. Half are the plain case: lead 0 with every feed in."""
    random = np.random.default_rng(0)
    target = np.repeat(hours, draws)
    varied = (np.arange(len(target)) % 2 == 1) if draws == 2 else random.random(len(target)) < 0.5
    stride = step_minutes if step_minutes < 60 else 30
    any_lead = random.choice(np.arange(0, HOURS_AHEAD * 60, stride), len(target))
    leads = np.where(random.random(len(target)) < 0.4, any_lead // 60 * 60, any_lead) * varied
    out = {feed: varied & (random.random(len(target)) < OUTAGE_SHARES[feed]) for feed in FEEDS}
    requests = ForecastRequests(
        issued=target * 60 - leads,
        target=target,
        population_silent=out["population"] * _FOR_GOOD,
        weather_silent=out["weather"] * _FOR_GOOD,
        pos_silent=out["pos"] * random.choice(POS_OUTAGE_HOURS, len(target)) * 60,
    )
    return requests[np.flatnonzero(random.random(len(target)) < MOST_ROWS / (len(target) * sites))]


def collect(
    recipe: type[Ensemble],
    panel: Panel,
    loader: HistoryLoader,
    requests: ForecastRequests,
    batch: int,
    progress: Progress,
) -> list[FeatureTable]:
    """Rows with an `actual`. Closed hours and hours without a usual level teach nothing."""
    parts = []
    first = int(requests.target[0])
    for start in progress(range(first, int(requests.target[-1]) + 1, batch), "Computing features"):
        loader.advance(start + batch + TRADING_HOURS)
        panel.weather.forget_before(start - panel.weather.lookback_hours)
        some = requests[slice(*np.searchsorted(requests.target, [start, start + batch]))]
        if len(some):
            features = recipe.features(panel, some) | {
                "actual": panel.sales.settled.take(some.target)
            }
            rows = FeatureTable.of(features, some, panel.places.sites.index)
            parts.append(
                rows.where(
                    ~np.isnan(rows["actual"] + rows["usual"] + rows["level"])
                    & (rows["closed"] == 0)
                )
            )
    return parts
