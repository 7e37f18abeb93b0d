"""Trains the daily model on a history. Plans, backtests and retunes all go through it."""

from collections.abc import Collection, Sequence

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import TooLittleHistoryError
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.events import EventEffects
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import DailyFeatureBuilder, DailyFeatureTable
from meshcast.models.daily.model import DailyModel
from meshcast.workspace.events import EventRule

LONGEST_PLAN_DAYS = 28  # of a plan
# Each past day is trained on from several origins: as many as give `ENOUGH_ROWS`, within limits.
ENOUGH_ROWS = 30_000
FEWEST_DRAWS = 2
MOST_DRAWS = 6
MOST_ROWS = 450_000  # a larger training set is sampled, to bound time and memory
FEWEST_DAYS_SEEN = 4  # trading days before an origin, for it to be trained on
_GOLDEN_STEP = 0.382  # 1 - 1 / golden ratio: its multiples, modulo 1, are evenly spread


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
    ) -> None:
        """`train_on` picks (series, day) cells, or else all. `without` omits feature families."""
        known = ~np.isnan(series.amounts)
        train_on = known if train_on is None else known & train_on
        self.events = EventEffects(series, train_on, event_rules, days.calendar, series.end + leads)
        self.features = DailyFeatureBuilder(self.events.remove_from(series), days, leads, without)
        self.examples = self._examples(train_on)
        self.model, self.errors = DailyModel.fit(self.examples, rounds)

    def with_events(self, table: DailyFeatureTable, amounts: Floats) -> Floats:
        """(row,): the model's `amounts` with the effects of events put back."""
        column = amounts[:, None]
        effects = self.events.effects_on(table.series, table.day[:, None]).values()
        return self.events.apply(column, table.series, sum(effects, np.zeros_like(column)))[:, 0]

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
