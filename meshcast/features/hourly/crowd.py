"""Population features of the live recipe: how the crowd around a site departs from its usual.

Each is computed for the site's `own` cell, the 8 `near` it, the next `ring`, and the whole `area`.
"""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests, distinct
from meshcast.features.panel.panel import Panel
from meshcast.features.panel.population import Population
from meshcast.geo.neighbourhood import RINGS

NEAREST_CELLS = 16  # these get a feature each, so that a site can learn which ones matter to it
LATELY_HALF_LIFE_HOURS = 3
# The offsets of departures, in people. A single cell is noisier than a ring.
_RING_OFFSET = 1
_CELL_OFFSET = 5


def crowd_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """Departures of the crowd, each (request, site). All are missing during an outage."""
    population = panel.population
    (steps,), inverse = distinct(population.last_due(requests.issued))
    people = population.hour_ending(steps)
    usual = population.usual_hour_ending(steps * population.step_minutes)
    features = _ring_features(population, steps, people, usual)

    by_cell = nanstats.log_ratio(people, usual, _CELL_OFFSET)
    nearest = nanstats.pick(by_cell, panel.places.cells_of_site[:, :NEAREST_CELLS].T)
    features |= {f"crowd_cell_{rank}": nearest[:, rank] for rank in range(NEAREST_CELLS)}

    # Some features need no recent reading. Hide those too, so that an outage looks the same in all.
    no_outage = (requests.population_silent == 0)[:, None]
    available = no_outage & ~np.isnan(features["crowd_area"])[inverse]
    return {
        name: np.where(available, value[inverse], nanstats.MISSING)
        for name, value in features.items()
    }


def _ring_features(
    population: Population, steps: Ints, people: Floats, usual: Floats
) -> dict[str, Floats]:
    """Each (step, site). `people` and `usual` are (step, cell), for the hour up to each step."""
    minutes = steps * population.step_minutes
    last_hour = _ring_departures(population.by_ring(people, usual))
    last_step = _ring_departures(
        population.by_ring(population.steps.take(steps), population.usual_at_step(minutes))
    )
    # The last whole hour that ended at least 30 minutes before the step.
    hours = (minutes - 30) // 60
    usual_ramp = _ring_departures(population.by_ring(population.usual.take(hours + 2), usual))
    # (hour, step, 2, ring, site), the newest hour first.
    history = population.hourly_rings.take(hours - np.arange(24)[:, None])
    decay = (0.5 ** (np.arange(24) / LATELY_HALF_LIFE_HOURS)).astype(np.float32)
    lately = _ring_departures(nanstats.total(history * decay.reshape(-1, 1, 1, 1, 1)))
    before = _ring_departures(history[0])
    last_day = _ring_departures(nanstats.total(history))

    features = {}
    for ring in last_hour:
        features[f"crowd_{ring}"] = last_hour[ring]
        features[f"crowd_{ring}_latest"] = last_step[ring]
        if ring != "ring":
            features[f"crowd_{ring}_change"] = last_step[ring] - before[ring]
            features[f"crowd_{ring}_lately"] = lately[ring]
            features[f"crowd_{ring}_day"] = last_day[ring]
            features[f"crowd_{ring}_usual_ramp"] = usual_ramp[ring]
    # With `crowd_own_change`, these are the paper's three differences, taken on departures.
    features["crowd_own_less_near"] = last_hour["own"] - last_hour["near"]
    features["crowd_own_less_near_before"] = last_step["own"] - before["near"]
    return features


def _ring_departures(ring_sums: Floats) -> dict[str, Floats]:
    """From `Population.by_ring` to a departure, (time, site), of each inner ring and the area."""
    people, usual = np.moveaxis(ring_sums, (1, 2), (0, 1))  # each (ring, time, site)
    pairs = {name: (people[index], usual[index]) for index, name in enumerate(RINGS)}
    del pairs["wide"]
    pairs["area"] = (nanstats.total(people), nanstats.total(usual))
    return {
        name: np.where(
            expected > 0, nanstats.log_ratio(actual, expected, _RING_OFFSET), nanstats.MISSING
        )
        for name, (actual, expected) in pairs.items()
    }
