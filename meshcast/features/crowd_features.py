"""What the learnt crowd forecast reads about each cell or zone, each (time, place).

Nearly all features are log ratios, so that one model serves places of any size, and a zone that
was drawn after training. They read only a place's own cells and those next to them, which is what
a region's halo holds. Stored models read features by name: never remove or redefine one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.core.pool import Pool
from meshcast.features.crowd_state import (
    HORIZON_MINUTES,
    Crowd,
    CrowdState,
    ToPlaces,
    people_offset,
)
from meshcast.features.panel.population import USUAL_DAYS

_DAYS_BACK = np.arange(1, USUAL_DAYS + 1)
_LAGS_MINUTES = (30, 60, 120)
# An earlier day counts as like today by 1 / (this + its mean squared log ratio to today) squared.
_LIKENESS_FLOOR = np.float32(0.002)
_OTHER_DAY_TYPE_WEIGHT = np.float32(0.2)  # of a working day for a day off, and the reverse


@dataclass(frozen=True)
class Places:
    """The cells or the zones of an area, as sums of cells."""

    own: ToPlaces
    around: Pool  # the cells next to each place
    positions: pd.DataFrame  # `lat` and `lon`
    cell_count: Floats  # (place,); a cell that is partly inside counts by its share
    offset: Floats  # (time, place): the people to add before taking a ratio


def cells_of(state: CrowdState) -> Places:
    area = state.area
    return Places(
        own=lambda people, usual: (people, usual),
        around=state.pools.around_cells,
        positions=area.cells,
        cell_count=np.ones(len(area.cells), np.float32),
        offset=people_offset(state.usual_last_day),
    )


def zones_of(state: CrowdState) -> Places:
    area = state.area
    pool = state.pools.zones
    return Places(
        own=pool.paired_sums,
        around=state.pools.around_zones,
        positions=area.zones,
        cell_count=pool.sum(np.ones(len(area.cells), np.float32)),
        offset=people_offset(pool.sum(state.usual_last_day)),
    )


def crowd_features(state: CrowdState, places: Places, crowd: Crowd) -> dict[str, Floats]:
    """The features by name. `crowd` is the places' crowd by the fixed formula."""
    features = {
        **_own_features(state, places, crowd),
        **_earlier_day_features(state, places, crowd),
        **_neighbour_features(state, places, crowd),
        **_event_features(state, places),
        **_calendar_features(state),
        "lat": places.positions["lat"].to_numpy(np.float32),
        "lon": places.positions["lon"].to_numpy(np.float32),
        "cell_count": places.cell_count,
    }
    return {name: np.broadcast_to(values, crowd.people.shape) for name, values in features.items()}


def day_noise(state: CrowdState, places: Places) -> Floats:
    """The mean hour-to-hour change in the departure over the last day, (time, place)."""
    people, usual = places.own(state.last_day, state.usual_last_day)
    changes = np.abs(np.diff(nanstats.log_ratio(people, usual, places.offset), axis=0))
    return nanstats.mean(changes, nanstats.zero_filled(usual[1:]) + places.offset)


def _own_features(state: CrowdState, places: Places, crowd: Crowd) -> dict[str, Floats]:
    offset = places.offset

    def ratio(people: Floats, other: Floats) -> Floats:
        return nanstats.log_ratio(*places.own(people, other), offset)

    now = nanstats.log_ratio(crowd.people, crowd.usual, offset)
    day_people, day_usual = places.own(state.last_day, state.usual_last_day)
    day = nanstats.log_ratio(day_people, day_usual, offset)
    day_weights = nanstats.zero_filled(day_usual) + offset
    features = {
        "size": np.log(crowd.forecast + offset),
        "size_over_day": np.log((crowd.forecast + offset) / offset),
        "now": now,
        "last_hour": ratio(state.last_hour, state.usual_last_hour),
        "last_6_hours": nanstats.mean(day[:6], day_weights[:6]),
        "last_day": nanstats.mean(day, day_weights),
        "noise": day_noise(state, places),
        "formula": nanstats.log_ratio(crowd.forecast, crowd.usual_ahead, offset),
        "now_over_formula": nanstats.log_ratio(crowd.people, crowd.forecast, offset),
        "usual_growth": nanstats.log_ratio(crowd.usual_ahead, crowd.usual, offset),
        "step_change": ratio(state.now, state.population.steps.take(state.steps - 1)),
    }
    for minutes in _LAGS_MINUTES:
        earlier = ratio(*_before(state, minutes))
        features[f"before_{minutes}"] = earlier
        features[f"rise_{minutes}"] = now - earlier
    return features


def _earlier_day_features(state: CrowdState, places: Places, crowd: Crowd) -> dict[str, Floats]:
    """What followed the same time of day on earlier days, beside the formula's forecast."""
    offset = places.offset
    calendar = state.population.calendar
    ahead = state.issued + HORIZON_MINUTES
    # Each (day, time, place).
    days_now = state.earlier_days(state.observed, _DAYS_BACK)
    days_ahead = state.earlier_days(ahead, _DAYS_BACK)
    days_before = state.earlier_days(state.observed - 60, _DAYS_BACK)

    def ratio(people: Floats, other: Floats) -> Floats:
        return nanstats.log_ratio(*places.own(people, other), offset)

    formula = nanstats.log_ratio(crowd.forecast, crowd.usual_ahead, offset)
    level = ratio(days_ahead, state.usual_ahead) - formula
    gap_now = ratio(state.now, days_now)
    gap_before = ratio(_before(state, 60)[0], days_before)
    grown = level + gap_now  # today's people, grown as on that day

    today = calendar.clock.wall(ahead // 60) // 24
    same_type = calendar.is_day_off(today - _DAYS_BACK[:, None]) == calendar.is_day_off(today)
    type_weights = np.where(same_type, np.float32(1), _OTHER_DAY_TYPE_WEIGHT)[..., None]
    gap_before = nanstats.first_known(gap_before, gap_now)
    distance = (2 * gap_now**2 + gap_before**2 + (gap_now - gap_before) ** 2) / 4
    likeness = nanstats.zero_filled(type_weights / (_LIKENESS_FLOOR + distance) ** 2)
    like_grown = nanstats.mean(grown, likeness)
    weeks = _DAYS_BACK % 7 == 0
    return {
        "yesterday_level": level[0],
        "yesterday_grown": grown[0],
        "last_week_level": level[6],
        "last_week_grown": grown[6],
        "weeks_level": nanstats.quantile(level[weeks], 0.5),
        "weeks_grown": nanstats.quantile(grown[weeks], 0.5),
        "weeks_spread": nanstats.std(grown[weeks]),
        "days_grown": nanstats.quantile(
            np.where(same_type[..., None], grown, nanstats.MISSING), 0.5
        ),
        "highest_level": np.fmax.reduce(level),
        "like_level": nanstats.mean(level, likeness),
        "like_grown": like_grown,
        "like_spread": nanstats.mean(np.abs(grown - like_grown), likeness),
        "like_distance": np.fmin.reduce(distance),
    }


def _neighbour_features(state: CrowdState, places: Places, crowd: Crowd) -> dict[str, Floats]:
    """The cells around: their departure, and their extra people beside the place's own size."""
    size = crowd.forecast + places.offset
    features = {}
    readings = {0: (state.now, state.usual)} | {lag: _before(state, lag) for lag in (30, 60)}
    for minutes, pair in readings.items():
        people, usual = places.around.paired_sums(*pair)
        features[f"around_{minutes}"] = nanstats.log_ratio(people, usual, places.offset)
        features[f"around_extra_{minutes}"] = (people - usual) / size
    for minutes in (30, 60):
        for name in ("around", "around_extra"):
            earlier = features.pop(f"{name}_{minutes}")
            features[f"{name}_rise_{minutes}"] = features[f"{name}_0"] - earlier
    own = nanstats.log_ratio(crowd.people, crowd.usual, places.offset)
    return features | {"around_over_own": features["around_0"] - own}


def _event_features(state: CrowdState, places: Places) -> dict[str, Floats]:
    """The nearest event that was known at the issue time and can matter an hour later.

    With the place's position, the distance tells venues apart. Where there is no such event, the
    features are missing.
    """
    events = state.events
    ahead = state.issued + HORIZON_MINUTES
    # The km, the minutes since the start and since the end, and the attendance.
    found = np.full((4, len(ahead), len(places.positions)), nanstats.MISSING)
    # Without their ids, so that a zone is not taken for a site of the same name.
    positions = places.positions.reset_index(drop=True)
    times, versions = events.active(state.issued, ahead - 60)
    for version in np.unique(versions):
        km = events.reach(np.array([version]), positions)[0].astype(np.float32)
        at = times[versions == version, None]
        near = np.flatnonzero(np.isfinite(km))
        values = np.broadcast_arrays(
            km[near],
            ahead[at] - events.start[version],
            ahead[at] - events.end[version],
            events.rows["attendance"].to_numpy(float, na_value=np.nan)[version],
        )
        held = found[:, at, near]
        # Of two events at one venue, the one whose start is nearer in time.
        is_sooner = (km[near] == held[0]) & (np.abs(values[1]) < np.abs(held[1]))
        is_nearest = np.isnan(held[0]) | (km[near] < held[0]) | is_sooner
        found[:, at, near] = np.where(is_nearest, values, held)
    names = ("event_km", "event_since_start", "event_since_end", "event_attendance")
    return dict(zip(names, found, strict=True))


def _calendar_features(state: CrowdState) -> dict[str, Floats]:
    calendar = state.population.calendar
    hours, minutes = np.divmod(state.issued + HORIZON_MINUTES, 60)
    days, hour = np.divmod(calendar.clock.wall(hours), 24)
    features: dict[str, Ints] = {
        "minute_of_day": hour * 60 + minutes,
        "minute_of_hour": minutes,
        "weekday": weekday(days),
        "day_off": calendar.is_day_off(days).astype(int),
        "holiday": calendar.is_holiday(days).astype(int),
        "day_off_next": calendar.is_day_off(days + 1).astype(int),
    }
    return {name: values.astype(np.float32)[:, None] for name, values in features.items()}


def _before(state: CrowdState, minutes: int) -> tuple[Floats, Floats]:
    """People and usual people so long before the last reading, or a step before, (time, cell)."""
    population = state.population
    steps = state.steps - max(1, minutes // population.step_minutes)
    return population.steps.take(steps), population.usual_at_step(steps * population.step_minutes)
