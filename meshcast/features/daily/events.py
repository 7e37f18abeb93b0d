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
from meshcast.features.daily.series import Series, gather, offset_of
from meshcast.features.date_rules import matching_days
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.events import EventRule

# An event day is compared with the same weekday in the four weeks on either side.
_COMPARISON_DAYS = 7 * np.array([-4, -3, -2, -1, 1, 2, 3, 4])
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
    """The measured effects of events. `effects` maps each event's feature name to (series,)."""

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
        amounts = np.where(usable, series.amounts, nanstats.MISSING)
        self.effects = self._measure(amounts) if self._flags else {}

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
        return {
            name: effect[rows, None] * self._flags[name][rows[:, None], days - self._first]
            for name, effect in self.effects.items()
        }

    def apply(self, amounts: Floats, rows: Ints, effect: Floats) -> Floats:
        """Apply an effect to the amounts of `rows` (view,). Both are (view, n)."""
        return np.maximum(amounts + (amounts + self._offset[rows]) * np.expm1(effect), 0)

    def _measure(self, amounts: Floats) -> dict[str, Floats]:
        """Estimate the effects from the departures of event days from ordinary days nearby."""
        flags = {name: grid[:, : amounts.shape[1]] for name, grid in self._flags.items()}
        any_event = np.logical_or.reduce(list(flags.values()))
        logs = np.log(amounts + self._offset)
        rows, days = np.nonzero(any_event & ~np.isnan(logs))  # each (observation,)
        ordinary = np.where(any_event, nanstats.MISSING, logs)
        comparisons = gather(ordinary, rows, days[:, None] + _COMPARISON_DAYS).T
        residuals = logs[rows, days] - nanstats.quantile(comparisons, 0.5)
        spreads = nanstats.std(comparisons)
        summed_variance = float(np.nansum(spreads**2) + _PRIOR_NOISE_VARIANCE)
        noise = summed_variance / (np.isfinite(spreads).sum() + 1)
        # Backfitting: each event is fitted to what the others leave, so that events on the same day
        # share its departure.
        effects = {name: np.zeros(len(amounts), np.float32) for name in flags}
        for _ in range(_BACKFIT_ROUNDS if len(flags) > 1 else 1):
            for name, grid in flags.items():
                own = grid[rows, days] & ~np.isnan(residuals)
                residuals[own] += effects[name][rows[own]]
                effects[name] = _shrunk_means(rows[own], residuals[own], noise, len(amounts))
                residuals[own] -= effects[name][rows[own]]
        return effects


def _shrunk_means(rows: Ints, departures: Floats, noise: float, series_count: int) -> Floats:
    """Each series' mean departure, (series,), shrunk toward the mean of all series.

    This is a random-effects estimate: the more of the differences between series that `noise`, the
    variance of one day, explains, the stronger the shrinkage. A series that has not had the event
    gets the mean of all. `rows` and `departures` are (observation,).
    """
    day_counts = np.bincount(rows, minlength=series_count)
    seen = day_counts > 0
    if not seen.any():
        return np.zeros(series_count, np.float32)
    means = np.bincount(rows, departures, series_count) / np.maximum(day_counts, 1)
    sampling_variance = noise / day_counts[seen]
    between = float(means[seen].var() - sampling_variance.mean())
    between = max(between, noise / _NOISE_TO_BETWEEN_LIMIT)
    variance = between + sampling_variance
    overall = (means[seen] / variance).sum() / ((1 / variance).sum() + 1 / _PRIOR_EFFECT_VARIANCE)
    own_weight = day_counts * between / (day_counts * between + noise)
    return np.asarray(overall + own_weight * (means - overall), np.float32)
