"""A daily model with the history that it reads: the one path to a daily forecast."""

from collections.abc import Collection, Sequence

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import TooLittleHistoryError
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.events import Events
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import DailyFeatureTable, Features
from meshcast.models.daily.model import DailyModel
from meshcast.workspace.events import EventRule

LONGEST_DAYS = 28
MOST_ROWS, ENOUGH_ROWS, MOST_DRAWS = 450_000, 30_000, 6
FEWEST_DAYS_SEEN = 4  # by a view that is trained on
_GOLDEN = 0.382  # spreads any number of draws evenly


class Fitted:
    def __init__(
        self,
        series: Series,
        days: DayTable,
        markings: Sequence[EventRule],
        *,
        leads: int = LONGEST_DAYS,
        taught: Bools | None = None,
        rounds: int | None = None,
        without: Collection[str] = (),
    ) -> None:
        """It learns from the (series, day) cells in `taught`, by default from all."""
        known = ~np.isnan(series.amounts)
        taught = known if taught is None else known & taught
        self.events = Events(series, taught, markings, days.calendar, series.end + leads)
        self.features = Features(self.events.taken_out_of(series), days, leads, without)
        self.examples = self._examples(taught)
        self.model, self.errors = DailyModel.fit(self.examples, rounds)

    def with_events(self, table: DailyFeatureTable, amounts: Floats) -> Floats:
        plain = amounts[:, None]
        effects = self.events.on(table.series, table.day[:, None]).values()
        return self.events.scaled(plain, table.series, sum(effects, np.zeros_like(plain)))[:, 0]

    def _examples(self, taught: Bools) -> DailyFeatureTable:
        """Past days, each seen from a few origins at random distances."""
        series, leads, random = self.features.series, self.features.leads, np.random.default_rng(0)
        cells, count = int(taught.sum()), int(np.flatnonzero(taught.any(axis=0)).max(initial=0)) + 1
        draws = int(np.clip(ENOUGH_ROWS // max(cells, 1), 2, MOST_DRAWS))
        teachers: Ints = np.flatnonzero(taught.any(axis=1))
        phases = (random.random((len(teachers), 1)) + np.arange(draws) * _GOLDEN) % 1 * leads
        steps = np.arange(0, count, leads)
        origins = (series.first + count - 1 - phases.astype(int)[..., None] - steps).ravel()
        rows = np.repeat(teachers, draws * len(steps))
        wanted = self.features.trading_days(rows, origins) >= FEWEST_DAYS_SEEN
        wanted &= random.random(len(rows)) * cells * draws < MOST_ROWS
        table = self.features.table(rows[wanted], origins[wanted], taught) if wanted.any() else None
        if table is None or len(table) < 2 * FEWEST_DAYS_SEEN:
            raise TooLittleHistoryError(
                "There are too few trading days to learn from. Import more POS: four weeks of a "
                "site that opens on most days are enough."
            )
        return table
