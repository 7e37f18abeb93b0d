"""Fits each place's response to each venue, and keeps those that hold on other weeks.

An hour near an event is compared with the same hour in the weeks before and after it. Those may
have had events too, so the terms are differenced in the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import Calendar, hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.core.schedule import Schedule
from meshcast.models.events.curves import TERMS, sizes, term_scales, terms, venue_keys
from meshcast.models.events.responses import Response, Responses

_WEEKS_AROUND = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_LEVEL_HOURS = 8 * 168  # the centred window of a place's mean level
_MOST_VENUES = 8  # fitted together at one place, the most frequent first
_FOLDS = 5  # by week
_PENALTIES = (0.3, 30.0)  # of the ridge, in hours; cross-validation picks one for each place
_HALF_LIFE_HOURS = 365 * 24  # of an hour's weight, since a venue's draw and its gates change
_QUIET_HOUR = 0.3  # added to the profile in the weights, as a quiet hour is not free of noise
# A response counts from this many standard errors on, and nearly in full at three times as many.
MIN_EVIDENCE = 2.0
_DAY_CORRELATION = 2.0  # the variance of a sum over a day's hours, over that of independent ones


def learn_responses(
    readings: Floats, first_hour: int, places: pd.DataFrame, schedule: Schedule, calendar: Calendar
) -> Responses:
    """Learn from `readings`, (hour, place), with the events as known at their end.

    `places` has `lat` and `lon` by id, and `first_hour` is a clock hour.
    """
    hours = first_hour + np.arange(len(readings))
    now = np.full(len(hours), 60 * (first_hour + len(hours)))
    row, version = schedule.active(now, 60 * hours)
    past, event = np.unique(version, return_inverse=True)
    events = schedule.rows.iloc[past]
    keys = venue_keys(events)
    attendance = events["attendance"].groupby(keys).median()
    size = sizes(events, keys.map(attendance))
    local_hours = calendar.clock.wall(hours)
    around = calendar.clock.days_before(hours, 7 * _WEEKS_AROUND) - first_hour
    history = _History(
        local_hours,
        np.where((around >= 0) & (around < len(hours)), around, len(hours)),
        row,
        event,
        terms(schedule, version, hours[row]) * size[event, None],
        keys.to_numpy(str),
    )
    km = schedule.reach(past, places)
    ordinary = ~calendar.is_holiday(local_hours // 24)
    found: list[Response] = []
    profiles = {}
    for column in np.flatnonzero(np.isfinite(km).any(axis=0)).tolist():
        place = str(places.index[column])
        series = pd.Series(readings[:, column], dtype=float)
        level = series.rolling(_LEVEL_HOURS, center=True, min_periods=1).mean()
        relative = (series.clip(lower=0) / level.where(level > 0)).where(ordinary)
        profile = relative.groupby(hour_of_week(local_hours)).mean().reindex(range(168)).fillna(0)
        profiles[place] = profile.round(3).tolist()
        found += history.responses(place, relative.to_numpy(), profile.to_numpy(), km[:, column])
    typical = {str(venue): float(people) for venue, people in attendance.dropna().items()}
    return Responses(found, profiles, typical)


@dataclass(frozen=True)
class _History:
    """The hours and events that all places share."""

    local_hours: Ints  # (hour,)
    around: Ints  # (week, hour): the same hour in other weeks; one past the last if there is none
    row: Ints  # (pair,): an hour near an event
    event: Ints  # (pair,): that event
    terms: Floats  # (pair, term)
    keys: np.ndarray  # (event,)

    def responses(
        self, place: str, relative: Floats, profile: Floats, km: Floats
    ) -> Iterator[Response]:
        """From a place's sales over their level, (hour,), and its distance from each event."""
        relative = np.append(relative, np.nan)
        pairs = np.flatnonzero(np.isfinite(km[self.event]) & ~np.isnan(relative[self.row]))
        seen = np.unique(self.event[pairs])
        counts = pd.Series(self.keys[seen]).value_counts().iloc[:_MOST_VENUES]
        venue = counts.index.get_indexer(pd.Index(self.keys))[self.event[pairs]]
        pairs = pairs[venue >= 0]
        rows, position = np.unique(self.row[pairs], return_inverse=True)
        own = np.zeros((len(rows) + 1, len(counts), TERMS))  # the last row stands for no event
        np.add.at(own, (position, venue[venue >= 0]), self.terms[pairs])
        own_row = np.full(len(relative), len(rows))
        own_row[rows] = np.arange(len(rows))
        others = relative[self.around[:, rows]]
        weeks = np.maximum(nanstats.count(others), 1)[:, None, None]
        design = own[:-1] - sum(own[own_row[week[rows]]] for week in self.around) / weeks
        usual = profile[hour_of_week(self.local_hours[rows])]
        design *= term_scales(usual)[:, None]
        extra = relative[rows] - nanstats.mean(others)
        usable = ~np.isnan(extra) & (usual > 0)
        if not usable.any():
            return
        recency = 0.5 ** ((rows[-1] - rows[usable]) / _HALF_LIFE_HOURS)
        root_weights = np.sqrt(recency / (usual[usable] + _QUIET_HOUR))
        curves, trust = _fit(
            design[usable] * root_weights[:, None, None],
            extra[usable] * root_weights,
            (self.local_hours[rows][usable] - 5) // 24,  # a night belongs to its evening
        )
        for index, (key, count) in enumerate(counts.items()):
            distance = float(np.median(km[seen[self.keys[seen] == key]]))
            curve = (trust[index] * curves[index]).round(4).tolist()
            yield Response(place, str(key), distance, int(count), round(trust[index], 3), curve)


def _fit(design: Floats, extra: Floats, days: Ints) -> tuple[Floats, list[float]]:
    """The curves, (venue, term), and how far to trust each, from 0 to 1.

    `design` is (row, venue, term), and `extra` and `days` are (row,).
    """
    matrix = design.reshape(len(design), -1)
    folds = [days // 7 % _FOLDS == fold for fold in range(_FOLDS)]
    grams = [matrix[fold].T @ matrix[fold] for fold in folds]
    moments = [matrix[fold].T @ extra[fold] for fold in folds]

    def solve(penalty: float, without: int | None = None) -> Floats:
        kept = [fold for fold in range(_FOLDS) if fold != without]
        gram = sum((grams[fold] for fold in kept), penalty * np.eye(matrix.shape[1]))
        return np.linalg.solve(gram, sum(moments[fold] for fold in kept)).reshape(-1, TERMS)

    held_out = np.zeros((len(_PENALTIES), *design.shape[:2]))  # (penalty, row, venue)
    for choice, penalty in enumerate(_PENALTIES):
        for number, fold in enumerate(folds):
            held_out[choice, fold] = (design[fold] * solve(penalty, number)).sum(axis=2)
    errors = extra - held_out.sum(axis=2)
    best = int(np.argmin((errors**2).sum(axis=1)))
    day = days - days.min()
    return solve(_PENALTIES[best]), [_trust(part, errors[best], day) for part in held_out[best].T]


def _trust(predicted: Floats, errors: Floats, day: Ints) -> float:
    """From a venue's held-out effects and the errors that all venues leave, each (row,).

    The test is whether sales went the way of the effects, with whole days as the sample.
    """
    agreement = float(predicted @ (predicted + errors))
    variance = max(
        float((np.bincount(day, predicted * errors) ** 2).sum()),
        _DAY_CORRELATION * float(np.mean(errors**2) * (predicted @ predicted)),
    )
    if agreement <= MIN_EVIDENCE * variance**0.5:
        return 0.0
    return 1 - MIN_EVIDENCE**2 * variance / agreement**2
