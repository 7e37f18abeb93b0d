"""Population features of the live recipe: the crowd around a site against its usual."""

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.panel.panel import Panel
from meshcast.geo.neighbourhood import RINGS

NEAREST_CELLS = 16
LATELY_HALF_LIFE_HOURS = 3
_CELL_OFFSET = 5  # people; a single cell is noisier than a ring


def crowd_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    population = panel.population
    (steps,), places = distinct(population.last_due(requests.issued))
    minutes = steps * population.step_minutes
    people, usual = population.hour_ending(steps), population.usual_hour_ending(minutes)
    now = _departures(population.by_ring(people, usual))
    # A single step stands for the middle of its own short span, not for the end of an hour.
    centred = population.usual_hour_ending(minutes + (60 - population.step_minutes) // 2)
    latest = _departures(population.by_ring(population.steps.take(steps), centred))
    hours = (minutes - 30) // 60
    coming = _departures(population.by_ring(population.usual.take(hours + 2), usual))
    earlier = population.hourly_rings.take(hours - np.arange(24)[:, None])
    decay = (0.5 ** (np.arange(24) / LATELY_HALF_LIFE_HOURS)).astype(np.float32)
    lately = _departures(nanstats.total(earlier * decay.reshape(-1, 1, 1, 1, 1)))
    before, day = _departures(earlier[0]), _departures(nanstats.total(earlier))

    features = {}
    for ring in now:
        features[f"crowd_{ring}"] = now[ring]
        features[f"crowd_{ring}_latest"] = latest[ring]
        if ring != "ring":
            features[f"crowd_{ring}_change"] = latest[ring] - before[ring]
            features[f"crowd_{ring}_lately"] = lately[ring]
            features[f"crowd_{ring}_day"] = day[ring]
            features[f"crowd_{ring}_usual_ramp"] = coming[ring]
    # With `crowd_own_change`, these are the paper's three differences, taken on departures.
    features["crowd_own_less_near"] = now["own"] - now["near"]
    features["crowd_own_less_near_before"] = latest["own"] - before["near"]
    cells = nanstats.log_ratio(people, usual, _CELL_OFFSET)
    nearest = nanstats.pick(cells, panel.places.cells_of_site[:, :NEAREST_CELLS].T)
    features |= {f"crowd_cell_{rank}": nearest[:, rank] for rank in range(NEAREST_CELLS)}

    # The usual ramp needs no reading, but must not stand in for a feed that is out.
    heard = (requests.population_silent == 0)[:, None] & ~np.isnan(now["area"])[places]
    return {
        name: np.where(heard, value[places], nanstats.MISSING) for name, value in features.items()
    }


def _departures(rings: Floats) -> dict[str, Floats]:
    """From (time, 2, ring, site) sums to a log ratio for each inner ring and for the whole area."""
    people, usual = np.moveaxis(rings, (1, 2), (0, 1))
    parts = dict(zip(RINGS, zip(people, usual, strict=True), strict=True))
    del parts["wide"]
    parts["area"] = nanstats.total(people), nanstats.total(usual)
    return {
        name: np.where(then > 0, nanstats.log_ratio(now, then, 1), nanstats.MISSING)
        for name, (now, then) in parts.items()
    }
