"""Event days: where they fall, and what each does to each series.

An event may have happened twice, which is too seldom for trees. So its effect is measured
directly, taken out of the history that the model learns from, and put back into the forecast.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar, day_number
from meshcast.features.core import nanstats
from meshcast.features.daily.series import Series, gather, offset_of
from meshcast.features.date_rules import picks
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.events import EventRule

_NEIGHBOURS = 7 * np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_PRIOR_VARIANCE = 1.0  # of an effect, as a logarithm, before any day has shown it


def event_flags(
    markings: Sequence[EventRule], keys: pd.DataFrame, days: Ints, calendar: Calendar
) -> dict[str, Bools]:
    """(series, day) for each feature. An item's event is also one for its site's total."""
    flags: dict[str, Bools] = {}
    for marking in markings:
        rows = np.ones(len(keys), bool)
        if marking.site is not None:
            rows &= (keys["site"] == marking.site).to_numpy()
        if marking.item is not None:
            rows &= (keys["item"] == marking.item).to_numpy() if "item" in keys else marking.on
        columns = picks(parse_rule(marking.rule), days, calendar)
        if marking.since is not None:
            columns &= days >= day_number(marking.since)
        grid = flags.setdefault(marking.feature, np.zeros((len(keys), len(days)), bool))
        grid[np.ix_(rows, columns)] = marking.on
    return flags


class Events:
    def __init__(
        self,
        series: Series,
        taught: Bools,
        markings: Sequence[EventRule],
        calendar: Calendar,
        end: int,
    ) -> None:
        """Measured on the `taught` cells of `series`, and laid out from its first day to `end`."""
        self._first, count = series.first, series.amounts.shape[1]
        flags = event_flags(markings, series.keys, np.arange(series.first, end), calendar)
        self._flags = {name: grid for name, grid in flags.items() if grid[:, :count].any()}
        self._offset = offset_of(series.amounts)
        amounts = np.where(taught, series.amounts, nanstats.MISSING)
        self.effects = self._measure(amounts) if self._flags else {}

    def taken_out_of(self, series: Series) -> Series:
        if not self.effects:
            return series
        rows = np.arange(len(series))
        effect = sum(self.on(rows, series.days[None]).values(), np.zeros_like(series.amounts))
        return replace(series, amounts=self.scaled(series.amounts, rows, -effect))

    def on(self, rows: Ints, days: Ints) -> dict[str, Floats]:
        """Each feature's effect on (view,) series and (view, n) days."""
        return {
            name: effect[rows, None] * self._flags[name][rows[:, None], days - self._first]
            for name, effect in self.effects.items()
        }

    def scaled(self, amounts: Floats, rows: Ints, effect: Floats) -> Floats:
        return np.maximum(amounts + (amounts + self._offset[rows]) * np.expm1(effect), 0)

    def _measure(self, amounts: Floats) -> dict[str, Floats]:
        """Departures from the same weekday in the weeks around. Overlapping events share them."""
        flags = {name: grid[:, : amounts.shape[1]] for name, grid in self._flags.items()}
        marked = np.logical_or.reduce(list(flags.values()))
        logs = np.log(amounts + self._offset)
        rows, days = np.nonzero(marked & ~np.isnan(logs))
        plain = np.where(marked, nanstats.MISSING, logs)
        around = gather(plain, rows, days[:, None] + _NEIGHBOURS).T
        left = logs[rows, days] - nanstats.quantile(around, 0.5)
        spreads = nanstats.std(around)
        noise = float(np.nansum(spreads**2) + 0.01) / (np.isfinite(spreads).sum() + 1)
        effects = {name: np.zeros(len(amounts), np.float32) for name in flags}
        for _ in range(3 if len(flags) > 1 else 1):
            for name, grid in flags.items():
                own = grid[rows, days] & ~np.isnan(left)
                left[own] += effects[name][rows[own]]
                effects[name] = _pooled(rows[own], left[own], noise, len(amounts))
                left[own] -= effects[name][rows[own]]
        return effects


def _pooled(rows: Ints, departures: Floats, noise: float, count: int) -> Floats:
    """Each series' mean, drawn toward that of all as far as noise explains their differences."""
    days = np.bincount(rows, minlength=count)
    seen = days > 0
    if not seen.any():
        return np.zeros(count, np.float32)
    means, doubt = np.bincount(rows, departures, count) / np.maximum(days, 1), noise / days[seen]
    between = max(float(means[seen].var() - doubt.mean()), noise / 20)
    shared = (means[seen] / (between + doubt)).sum() / (
        (1 / (between + doubt)).sum() + 1 / _PRIOR_VARIANCE
    )
    trust = days * between / (days * between + noise)
    return np.asarray(shared + trust * (means - shared), np.float32)
