"""Trains the daily model on a history. Plans, backtests and retunes all go through it."""

from collections.abc import Collection, Sequence
from copy import copy

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import TooLittleHistoryError
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.events import EventEffects
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import DailyFeatureBuilder, DailyFeatureTable
from meshcast.features.daily.yearly import YearlyDates
from meshcast.models.daily.model import DailyModel
from meshcast.models.daily.plan import EVENT_PREFIX, YEARLY_DATE
from meshcast.workspace.events import EventRule

LONGEST_PLAN_DAYS = 28  # of a plan
# Each past day is trained on from several origins: as many as give `ENOUGH_ROWS`, within limits.
ENOUGH_ROWS = 30_000
FEWEST_DRAWS = 2
MOST_DRAWS = 6
MOST_ROWS = 450_000  # a larger training set is sampled, to bound time and memory
FEWEST_DAYS_SEEN = 4  # trading days before an origin, for it to be trained on
_GOLDEN_STEP = 0.382  # 1 - 1 / golden ratio: its multiples, modulo 1, are evenly spread
# The features that tell one date from its neighbours, by the start of their names.
_DATE_FEATURES = (
    *("flag_", "holiday_", "cycle_days_off", "year_like", "year_same", "year_52"),
    *("chain_year_like", "chain_year_same"),
)


def is_about_the_date(features: Sequence[str]) -> Bools:
    """(feature,): those that describe the day itself, and not the level around it."""
    return np.array([name.startswith(_DATE_FEATURES) for name in features])


class FittedDailyModel:
    """A `DailyModel` with the event effects and the features of the history it was trained on."""

    def __init__(
        self,
        series: Series,
        days: DayTable,
        event_rules: Sequence[EventRule],
        *,
        leads: int = LONGEST_PLAN_DAYS,
        train_on: Bools | None = None,
        rounds: int | None = None,
        without: Collection[str] = (),
        yearly_dates: bool = False,
    ) -> None:
        """`train_on` picks (series, day) cells, or else all. `without` omits feature families.

        `yearly_dates` is for forecasts from the series' end, since all of the series find them.
        """
        self._days = days
        self._event_rules = event_rules
        self._without = without
        self._finds_yearly_dates = yearly_dates and "year" not in without
        known = ~np.isnan(series.amounts)
        train_on = known if train_on is None else known & train_on
        self._read(series, train_on, leads)
        self.examples = self._examples(train_on)
        self.model, self.errors = DailyModel.fit(self.examples, rounds)

    def on_history(self, series: Series, leads: int) -> "FittedDailyModel":
        """The same trained model, forecasting from a later history."""
        moved = copy(self)
        moved._read(series, ~np.isnan(series.amounts), leads)
        return moved

    def effects(self, table: DailyFeatureTable) -> dict[str, Floats]:
        """What events and yearly dates add to the model's departures, each (row,).

        The keys are `YEARLY_DATE` and, after `EVENT_PREFIX`, the events' names.
        """
        rows = table.series
        days = table.day[:, None]
        events = self.events.effects_on(rows, days)
        effects = {EVENT_PREFIX + name: effect[:, 0] for name, effect in events.items()}
        if self._yearly is not None:
            effects[YEARLY_DATE] = self._yearly.on(rows, days)[0][:, 0]
        return effects

    def departures(self, table: DailyFeatureTable) -> Floats:
        """The model's departures, (row,), less what `effects` already accounts for.

        An effect is measured against ordinary days, so on a holiday it includes the holiday's.
        """
        departures = self.model.departures(table)
        replaced = self.calendar_replaced(table)
        if (found := replaced > 0).any():
            parts = self.model.contributions(table.where(found))
            departures[found] -= replaced[found] * (parts @ is_about_the_date(table.names))
        return departures

    def calendar_replaced(self, table: DailyFeatureTable) -> Floats:
        """(row,): the share of the model's own view of a date that `effects` replace."""
        days = table.day[:, None]
        shares = self.events.holiday_share_on(table.series, days)
        if self._yearly is not None:
            shares = np.maximum(shares, self._yearly.on(table.series, days)[1])
        return shares[:, 0]

    def with_effects(self, table: DailyFeatureTable, amounts: Floats) -> Floats:
        """(row,): the model's `amounts` with the `effects` put back."""
        effect = sum(self.effects(table).values(), np.zeros_like(amounts))
        return np.asarray(np.maximum(amounts + (amounts + table.offset) * np.expm1(effect), 0))

    def _read(self, series: Series, usable: Bools, leads: int) -> None:
        """Take events and yearly dates out of a history, and prepare its features."""
        end = series.end + leads
        self.events = EventEffects(series, usable, self._event_rules, self._days.calendar, end)
        ordinary = self.events.remove_from(series)
        self._yearly = YearlyDates(ordinary, self._days, end) if self._finds_yearly_dates else None
        if self._yearly is not None:
            ordinary = self._yearly.remove_from(ordinary)
        self.features = DailyFeatureBuilder(ordinary, self._days, leads, self._without)

    def _examples(self, train_on: Bools) -> DailyFeatureTable:
        """The training set: past days, each seen from a few origins at random leads."""
        rows, origins = self._draw_origins(train_on)
        table = self.features.table(rows, origins, train_on) if len(rows) else None
        if table is None or len(table) < 2 * FEWEST_DAYS_SEEN:
            raise TooLittleHistoryError(
                "There are too few trading days to learn from. Import more POS: four weeks of a "
                "site that opens on most days are enough."
            )
        return table

    def _draw_origins(self, train_on: Bools) -> tuple[Ints, Ints]:
        """Series and origin days, side by side.

        One draw is a run of origins `leads` days apart from a random start, so it covers each
        day of a series once.
        """
        leads = self.features.leads
        random = np.random.default_rng(0)
        cells = int(train_on.sum())
        day_count = int(np.flatnonzero(train_on.any(axis=0)).max(initial=0)) + 1
        last_day = self.features.series.first + day_count - 1
        draws = int(np.clip(ENOUGH_ROWS // max(cells, 1), FEWEST_DRAWS, MOST_DRAWS))
        trained: Ints = np.flatnonzero(train_on.any(axis=1))

        phases = (random.random((len(trained), 1)) + np.arange(draws) * _GOLDEN_STEP) % 1 * leads
        steps = np.arange(0, day_count, leads)
        origins = (last_day - phases.astype(int)[..., None] - steps).ravel()
        rows = np.repeat(trained, draws * len(steps))
        wanted = self.features.trading_days(rows, origins) >= FEWEST_DAYS_SEEN
        wanted &= random.random(len(rows)) * cells * draws < MOST_ROWS
        return rows[wanted], origins[wanted]
