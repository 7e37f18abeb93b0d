"""The features of Shinoda et al. (2022), before standardisation. See docs/methods.md."""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.baseline import baseline_features
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import Panel
from meshcast.geo.neighbourhood import RINGS
from meshcast.workspace.schema import WEATHER_VARIABLES

POS_AGE_DAYS = 14
YEAR_DAYS = 364
OLDEST_DAY = 397  # from the end of a month back to the start of that month a year earlier
DIFFERENCE_LAGS = 6
DIFFERENCES = ("own_change", "less_neighbours", "less_neighbours_before")
SCALES = ("step", "hour")
LIKE_WEATHER = {  # edges of the bins within which weather counts as alike
    "temperature": np.arange(-20, 41, 5),
    "humidity": np.array([20, 40, 60, 80]),
    "cloud": np.array([25, 50, 75]),
    "precipitation": np.array([0.1, 1, 5]),
    "wind": np.array([2.5, 5, 7.5, 10]),
}


def paper_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    weather = _weather_features(panel, requests)
    steps = panel.population.last_due(requests.issued)
    minutes = steps * panel.population.step_minutes
    reading_minute = panel.clock.wall(minutes // 60) % 24 * 60 + minutes % 60
    return {
        **baseline_features(panel, requests),
        **_time_features(panel, requests.target),
        **_sales_features(panel, requests, weather),
        **_population_features(panel, steps, requests.population_silent > 0),
        **weather,
        "seats": panel.places.sites["seats"].to_numpy(np.float32),
        "parking": panel.places.sites["parking"].to_numpy(np.float32),
        "reading_minute": reading_minute.astype(np.float32)[:, None],
        "step_minutes": np.full(1, panel.population.step_minutes, np.float32),
    }


def _time_features(panel: Panel, target: Ints) -> dict[str, Floats]:
    days, hour = np.divmod(panel.clock.wall(target), 24)
    values = {
        **{f"calendar_weekday_{number}": weekday(days) == number for number in range(7)},
        "calendar_hour_sine": np.sin(2 * np.pi * np.arange(24) / 24)[hour],
        "calendar_hour_cosine": np.cos(2 * np.pi * np.arange(24) / 24)[hour],
        "calendar_day_off": panel.calendar.is_day_off(days),
        "calendar_next_day_off": panel.calendar.is_day_off(days + 1),
    }
    return {name: value.astype(np.float32)[:, None] for name, value in values.items()}


def _weather_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """The hour before the target; where that is not yet known, the latest hour that is."""
    weather, known_at = panel.weather, requests.issued - requests.weather_silent
    latest = np.minimum(weather.last_due(requests.issued), requests.target)
    hours = np.stack([requests.target, latest, latest - 1])
    now = {name: weather.at(name, hours, known_at) for name in WEATHER_VARIABLES}
    warmer = now["temperature"] - weather.at("temperature", hours - 24, known_at)
    features = {f"weather_{name}": nanstats.first_known(*stack) for name, stack in now.items()}
    return features | {"weather_warmer_than_yesterday": nanstats.first_known(*warmer)}


def _sales_features(
    panel: Panel, requests: ForecastRequests, weather: dict[str, Floats]
) -> dict[str, Floats]:
    sales, clock = panel.sales, panel.clock
    days = np.arange(sales.gap_days, max(OLDEST_DAY, sales.gap_days + YEAR_DAYS - 1) + 1)
    hours = clock.days_before(requests.target, days)
    # Days from before the first POS add nothing to any statistic.
    kept = max(7, int(np.flatnonzero(sales.reported.holds(hours).any(axis=1)).max(initial=0)) + 2)
    days, hours = days[:kept], hours[:kept]
    past = sales.settled.take(hours)
    today = clock.wall(requests.target) // 24
    months_back = _month(today) - _month(today - days[:, None])
    weekly = days % 7 == 0
    year = past[:YEAR_DAYS]
    groups = {
        "weekday": year[weekly[:YEAR_DAYS]],
        "hour": year,
        "last_month": np.where((months_back == 1)[:62, :, None], past[:62], nanstats.MISSING),
        "last_year": np.where((months_back == 12)[weekly, :, None], past[weekly], nanstats.MISSING),
    }
    for name, edges in LIKE_WEATHER.items():
        now = weather[f"weather_{name}"]
        groups[f"like_{name}"] = np.full_like(year[:1], np.nan)
        if not np.isnan(now).all():
            then = panel.weather.at(name, hours[:YEAR_DAYS], requests.issued)
            bounds, bins = np.array([-np.inf, *edges, np.inf, np.nan]), np.digitize(now, edges)
            alike = (then >= bounds[bins]) & (then < bounds[bins + 1]) & ~np.isnan(now)
            groups[f"like_{name}"] = np.where(alike, year, nanstats.MISSING)
    features = {"history_two_weeks_earlier": past[weekly][0]}
    for group, stack in groups.items():
        features[f"history_{group}_mean"] = nanstats.mean(stack)
        features[f"history_{group}_std"] = nanstats.std(stack)
        features[f"history_{group}_max"] = np.fmax.reduce(stack)
        features[f"history_{group}_min"] = np.fmin.reduce(stack)
    return features


def _month(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _population_features(panel: Panel, steps: Ints, silent: Bools) -> dict[str, Floats]:
    """The three neighbour-mesh differences, over the last six steps and the last six hours."""
    population, members = panel.population, panel.places.cells_of_site
    neighbours = nanstats.Pool(members[:, RINGS["near"]], len(population.cells))
    lags = range(DIFFERENCE_LAGS + 1)
    series = {
        "step": [population.steps.take(steps - lag) for lag in lags],
        "hour": [population.hour_ending(steps - lag * population.per_hour) for lag in lags],
    }
    features: dict[str, Floats] = {}
    for scale in SCALES:
        people = np.where(silent[:, None], nanstats.MISSING, np.stack(series[scale]))
        own, around = nanstats.pick(people, members[:, 0]), neighbours.mean(people)
        differences = (own[:-1] - own[1:], own[:-1] - around[:-1], own[:-1] - around[1:])
        for name, values in zip(DIFFERENCES, differences, strict=True):
            features |= {f"crowd_{name}_{scale}_{lag}": row for lag, row in enumerate(values)}
    return features
