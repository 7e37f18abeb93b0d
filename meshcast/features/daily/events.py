"""Event days: where they fall, and their effect on each series.

An event may have happened only twice, which is too few for trees to learn from. So its effect is
measured directly, taken out of the history that the model trains on, and added to the forecast.
An effect is a departure: a change in log(amount + offset).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar, day_number
from meshcast.features.core import nanstats
from meshcast.features.daily import departures
from meshcast.features.daily.series import Series, offset_of
from meshcast.features.date_rules import matching_days
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.events import EventRule

_PRIOR_EFFECT_VARIANCE = 1.0  # of an event's mean effect, before any day has been seen
_PRIOR_NOISE_VARIANCE = 0.01  # counts as one observation, so that the noise is never 0
_NOISE_TO_BETWEEN_LIMIT = 20  # series' effects are assumed to vary by at least noise / this
_BACKFIT_ROUNDS = 3


def event_flags(
    rules: Sequence[EventRule], keys: pd.DataFrame, days: Ints, calendar: Calendar
) -> dict[str, Bools]:
    """Where each event applies, (series, day), by feature name. Later rules override earlier ones.

    `keys` has each series' `site`, and its `item` if it has one.
    """
    flags: dict[str, Bools] = {}
    for rule in rules:
        rows = np.ones(len(keys), bool)
        if rule.site is not None:
            rows &= (keys["site"] == rule.site).to_numpy()
        if rule.item is not None:
            # An item's event also affects its site's total. Turning it off for one item does not
            # turn it off for the total.
            rows &= (keys["item"] == rule.item).to_numpy() if "item" in keys else rule.on
        columns = matching_days(parse_rule(rule.rule), days, calendar)
        if rule.since is not None:
            columns &= days >= day_number(rule.since)
        grid = flags.setdefault(rule.feature, np.zeros((len(keys), len(days)), bool))
        grid[np.ix_(rows, columns)] = rule.on
    return flags


class EventEffects:
    """The measured effects of events. `effects` maps each event's feature name to (series,).

    An event may multiply the level of its weekday, or set a level of its own, as New Year's Eve
    does. Its past days tell which.
    """

    def __init__(
        self,
        series: Series,
        usable: Bools,
        rules: Sequence[EventRule],
        calendar: Calendar,
        end: int,
    ) -> None:
        """Measure on the `usable` (series, day) amounts, and locate event days up to `end`."""
        self._first = series.first
        known_days = series.amounts.shape[1]
        flags = event_flags(rules, series.keys, np.arange(series.first, end), calendar)
        # An event that has not happened yet cannot be measured.
        self._flags = {name: grid for name, grid in flags.items() if grid[:, :known_days].any()}
        self._offset = offset_of(series.amounts)
        self._own_level: dict[str, float] = {}  # `own_level_share`
        # The share of each event's past days that were a holiday or the day before one.
        self._by_holidays: dict[str, float] = {}
        self.effects: dict[str, Floats] = {}
        if self._flags:
            by_a_holiday = calendar.is_holiday(series.days) | calendar.is_holiday(series.days + 1)
            for name, grid in self._flags.items():
                happened = grid[:, :known_days].any(axis=0)
                self._by_holidays[name] = float(by_a_holiday[happened].mean())
            self._measure(np.where(usable, series.amounts, nanstats.MISSING))

    def remove_from(self, series: Series) -> Series:
        """The series as they would have been without the events."""
        if not self.effects:
            return series
        rows = np.arange(len(series))
        effect = sum(
            self.effects_on(rows, series.days[None]).values(), np.zeros_like(series.amounts)
        )
        return replace(series, amounts=self.apply(series.amounts, rows, -effect))

    def effects_on(self, rows: Ints, days: Ints) -> dict[str, Floats]:
        """Each event's effect, (view, n), on `rows` (view,) and `days` (view, n). 0 if absent."""
        if not self.effects:
            return {}
        flags = self._flags_on(rows, days)
        weekday = self._weekday_effects[rows[:, None], (days - self._first) % 7]
        # The events of a day take its weekday's effect out together, in equal parts.
        count = np.maximum(np.sum(list(flags.values()), axis=0, dtype=np.float32), 1)
        replaced = _largest(self._own_level, flags) * weekday / count
        return {
            name: (effect[rows, None] - replaced) * flags[name]
            for name, effect in self.effects.items()
        }

    def holiday_share_on(self, rows: Ints, days: Ints) -> Floats:
        """(view, n): how far the events' effects include that of a holiday on the same day."""
        if not self.effects:
            return np.zeros(days.shape, np.float32)
        return _largest(self._by_holidays, self._flags_on(rows, days))

    def apply(self, amounts: Floats, rows: Ints, effect: Floats) -> Floats:
        """Apply an effect to the amounts of `rows` (view,). Both are (view, n)."""
        return np.maximum(amounts + (amounts + self._offset[rows]) * np.expm1(effect), 0)

    def _flags_on(self, rows: Ints, days: Ints) -> dict[str, Bools]:
        return {name: grid[rows[:, None], days - self._first] for name, grid in self._flags.items()}

    def _measure(self, amounts: Floats) -> None:
        """Estimate the effects from the departures of event days from ordinary days nearby."""
        grids = {name: grid[:, : amounts.shape[1]] for name, grid in self._flags.items()}
        any_event = np.logical_or.reduce(list(grids.values()))
        logs = np.log(amounts + self._offset)
        rows, days = np.nonzero(any_event & ~np.isnan(logs))  # each (observation,)
        ordinary = np.where(any_event, nanstats.MISSING, logs)
        comparisons = departures.comparisons(ordinary, rows, days)
        residuals = logs[rows, days] - nanstats.quantile(comparisons, 0.5)
        spreads = nanstats.std(comparisons)
        summed_variance = float(np.nansum(spreads**2) + _PRIOR_NOISE_VARIANCE)
        noise = summed_variance / (np.isfinite(spreads).sum() + 1)

        flags = {name: grid[rows, days] & ~np.isnan(residuals) for name, grid in grids.items()}
        weekdays = departures.weekday_effects(ordinary, rows, days)
        self._weekday_effects = departures.latest_weekday_effects(ordinary)
        for name, own in flags.items():
            self._own_level[name] = _own_level(rows[own], residuals[own], weekdays[own], noise)
        residuals += _largest(self._own_level, flags) * weekdays

        # Backfitting: each event is fitted to what the others leave, so that events on the same day
        # share its departure.
        self.effects = {name: np.zeros(len(amounts), np.float32) for name in flags}
        for _ in range(_BACKFIT_ROUNDS if len(flags) > 1 else 1):
            for name, own in flags.items():
                residuals[own] += self.effects[name][rows[own]]
                self.effects[name] = _shrunk_means(rows[own], residuals[own], noise, len(amounts))
                residuals[own] -= self.effects[name][rows[own]]


def _largest(shares: dict[str, float], flags: dict[str, Bools]) -> Floats:
    """For each position of the flags, the largest share of an event that is on there, or 0."""
    return np.asarray(np.max([np.float32(shares[name]) * flags[name] for name in flags], axis=0))


def _own_level(rows: Ints, residuals: Floats, weekdays: Floats, noise: float) -> float:
    """One event's `own_level_share`, from the differences within each series."""
    if not len(rows):
        return 0
    means = np.bincount(rows, weekdays) / np.maximum(np.bincount(rows), 1)
    centred = weekdays - means[rows]
    sums = np.array([residuals.mean(), centred @ residuals, centred @ centred, noise])
    return float(departures.own_level_share(*sums))


def _shrunk_means(rows: Ints, residuals: Floats, noise: float, series_count: int) -> Floats:
    """Each series' mean departure, (series,), shrunk toward the mean of all series.

    This is a random-effects estimate: the more of the differences between series that `noise`, the
    variance of one day, explains, the stronger the shrinkage. A series that has not had the event
    gets the mean of all. `rows` and `residuals` are (observation,).
    """
    day_counts = np.bincount(rows, minlength=series_count)
    seen = day_counts > 0
    if not seen.any():
        return np.zeros(series_count, np.float32)
    means = np.bincount(rows, residuals, series_count) / np.maximum(day_counts, 1)
    sampling_variance = noise / day_counts[seen]
    between = float(means[seen].var() - sampling_variance.mean())
    between = max(between, noise / _NOISE_TO_BETWEEN_LIMIT)
    variance = between + sampling_variance
    overall = (means[seen] / variance).sum() / ((1 / variance).sum() + 1 / _PRIOR_EFFECT_VARIANCE)
    own_weight = day_counts * between / (day_counts * between + noise)
    return np.asarray(overall + own_weight * (means - overall), np.float32)
