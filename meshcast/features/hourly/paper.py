"""The features of Shinoda et al. (2022), before standardisation. See docs/methods.md.

Each feature broadcasts to (request, site).
"""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.baseline import baseline_features
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.core.pool import Pool
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import Panel
from meshcast.geo.neighbourhood import RINGS
from meshcast.workspace.schema import WEATHER_VARIABLES

POS_AGE_DAYS = 14  # the paper uses sales that are at least two weeks old
YEAR_DAYS = 364  # whole weeks
OLDEST_DAY = 397  # from the end of a month back to the start of that month a year earlier
_TWO_MONTHS_DAYS = 62  # the previous calendar month always lies within this many days
# The population features are each of these differences, at each scale and lag.
DIFFERENCES = ("own_change", "less_neighbours", "less_neighbours_before")
SCALES = ("step", "hour")
DIFFERENCE_LAGS = 6
LIKE_WEATHER = {  # weather in the same bin counts as similar; edges in °C, %, %, mm and m/s
    "temperature": np.arange(-20, 41, 5),
    "humidity": np.array([20, 40, 60, 80]),
    "cloud": np.array([25, 50, 75]),
    "precipitation": np.array([0.1, 1, 5]),
    "wind": np.array([2.5, 5, 7.5, 10]),
}


def paper_features(panel: Panel, requests: ForecastRequests) -> dict[str, Floats]:
    """The features by name. `reading_minute` is the local minute of the day of the last step."""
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
    """The weekday (one-hot), the hour of the day (on a circle), and days off."""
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
    """The weather in the hour before the target or, if that is not known, in the latest hour."""
    weather = panel.weather
    known_at = requests.issued - requests.weather_silent
    latest = np.minimum(weather.last_due(requests.issued), requests.target)
    hours = np.stack([requests.target, latest, latest - 1])
    now = {name: weather.at(name, hours, known_at) for name in WEATHER_VARIABLES}
    warmer = now["temperature"] - weather.at("temperature", hours - 24, known_at)
    features = {f"weather_{name}": nanstats.first_known(*stack) for name, stack in now.items()}
    return features | {"weather_warmer_than_yesterday": nanstats.first_known(*warmer)}


def _sales_features(
    panel: Panel, requests: ForecastRequests, weather: dict[str, Floats]
) -> dict[str, Floats]:
    """Statistics of sales at the target's hour of the day, over several groups of earlier days."""
    sales = panel.sales
    clock = panel.clock
    days = np.arange(sales.gap_days, max(OLDEST_DAY, sales.gap_days + YEAR_DAYS - 1) + 1)
    hours = clock.days_before(requests.target, days)
    # Days from before the first POS add nothing to any statistic.
    oldest_held = int(np.flatnonzero(sales.reported.holds(hours).any(axis=1)).max(initial=0))
    day_count = max(7, oldest_held + 2)
    days = days[:day_count]
    hours = hours[:day_count]
    past = sales.settled.take(hours)  # (day, request, site), like each group below
    today = clock.wall(requests.target) // 24
    months_back = _month(today) - _month(today - days[:, None])
    weekly = days % 7 == 0
    year = past[:YEAR_DAYS]
    in_last_month = (months_back == 1)[:_TWO_MONTHS_DAYS, :, None]
    in_this_month_last_year = (months_back == 12)[weekly, :, None]
    groups = {
        "weekday": year[weekly[:YEAR_DAYS]],
        "hour": year,
        "last_month": np.where(in_last_month, past[:_TWO_MONTHS_DAYS], nanstats.MISSING),
        "last_year": np.where(in_this_month_last_year, past[weekly], nanstats.MISSING),
    }
    for name, edges in LIKE_WEATHER.items():
        now = weather[f"weather_{name}"]
        if np.isnan(now).all():
            groups[f"like_{name}"] = np.full_like(year[:1], np.nan)
        else:
            earlier = panel.weather.at(name, hours[:YEAR_DAYS], requests.issued)
            groups[f"like_{name}"] = np.where(
                _in_same_bin(earlier, now, edges), year, nanstats.MISSING
            )
    features = {"history_two_weeks_earlier": past[weekly][0]}
    for group, stack in groups.items():
        features[f"history_{group}_mean"] = nanstats.mean(stack)
        features[f"history_{group}_std"] = nanstats.std(stack)
        features[f"history_{group}_max"] = np.fmax.reduce(stack)
        features[f"history_{group}_min"] = np.fmin.reduce(stack)
    return features


def _in_same_bin(earlier: Floats, now: Floats, edges: np.ndarray) -> Bools:
    """Whether each earlier value, (day, request, site), is in the bin of `now`, (request, site)."""
    bounds = np.array([-np.inf, *edges, np.inf, np.nan])
    bins = np.digitize(now, edges)
    same: Bools = (earlier >= bounds[bins]) & (earlier < bounds[bins + 1]) & ~np.isnan(now)
    return same


def _month(days: Ints) -> Ints:
    """Months since 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _population_features(panel: Panel, steps: Ints, silent: Bools) -> dict[str, Floats]:
    """The three neighbour-mesh differences, over the last six steps and the last six hours.

    Each is the people in the site's own cell, less: its own one lag earlier; the mean of its eight
    neighbours; and that mean one lag earlier. `steps` and `silent` are (request,).
    """
    population = panel.population
    members = panel.places.cells_of_site
    neighbours = Pool(members[:, RINGS["near"]], len(population.cells))
    lags = range(DIFFERENCE_LAGS + 1)
    series = {
        "step": [population.steps.take(steps - lag) for lag in lags],
        "hour": [population.hour_ending(steps - lag * population.per_hour) for lag in lags],
    }
    features: dict[str, Floats] = {}
    for scale in SCALES:
        people = np.where(silent[:, None], nanstats.MISSING, np.stack(series[scale]))
        own = nanstats.pick(people, members[:, 0])  # (lag, request, site)
        around = neighbours.mean(people)
        differences = (own[:-1] - own[1:], own[:-1] - around[:-1], own[:-1] - around[1:])
        for name, values in zip(DIFFERENCES, differences, strict=True):
            features |= {f"crowd_{name}_{scale}_{lag}": row for lag, row in enumerate(values)}
    return features
