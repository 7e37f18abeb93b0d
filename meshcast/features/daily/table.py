"""All daily features of some views, as one table with a row for each view and lead."""

from collections.abc import Collection
from dataclasses import dataclass, fields

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.chain import chain_index
from meshcast.features.daily.history import WINDOW_DAYS, Views
from meshcast.features.daily.money import money_features
from meshcast.features.daily.series import Series

FAMILIES = ("flag", "cycle", "recent", "level", "site", "holiday", "year", "chain", "money")
# The features that are also computed for the chain index.
_CHAIN_FEATURES = (
    "level_days",
    "level_weeks",
    "level_quarter",
    "level_year",
    "year_season",
    "year_lead_up",
    "year_like_day",
    "year_like_holiday",
    "year_same_date",
)
_NEEDED_FOR_RANGES = ("site_zeros", "site_plain_mean")  # kept even if their family is left out
# A larger departure is a typing error, or the first sale after a year without any.
_MAX_DEPARTURE = 4
_BATCH_VIEWS = 500  # few enough for their windows to stay in the CPU's cache


@dataclass(frozen=True)
class DailyFeatureTable:
    """The input of the daily model. Every field after `matrix` is shaped (row,)."""

    names: list[str]  # of the features
    matrix: Floats  # (row, feature)
    series: Ints  # the position of the row's series
    day: Ints  # the day that is forecast
    lead: Ints  # 0 is the first day that was not known
    scale: Floats  # the usual amount plus the offset
    offset: Floats  # added to amounts before taking logarithms
    weekday_effect: Floats  # the part of the scale's logarithm that the weekday accounts for
    actual: Floats  # the day's amount; missing if it is not known

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, name: str) -> Floats:
        return self.matrix[:, self.names.index(name)]

    @property
    def series_day_id(self) -> Ints:
        """An id that the rows of one series and day share, whatever their origin, (row,)."""
        return self.day * int(self.series.max() + 1) + self.series

    @property
    def departure(self) -> Floats:
        """The actual amount as a departure, (row,). This is what the model predicts."""
        departure = np.log((self.actual + self.offset) / self.scale)
        return np.clip(departure, -_MAX_DEPARTURE, _MAX_DEPARTURE)

    def amounts(self, departures: Floats) -> Floats:
        """Convert departures, (row,), back to amounts."""
        return np.maximum(self.scale * np.exp(departures) - self.offset, 0)

    def where(self, wanted: Bools) -> "DailyFeatureTable":
        """The rows for which `wanted` (row,) is true."""
        return DailyFeatureTable(
            self.names, *(getattr(self, part.name)[wanted] for part in fields(self)[1:])
        )


class DailyFeatureBuilder:
    """Builds feature tables for any views of some series."""

    def __init__(
        self, series: Series, days: DayTable, leads: int, without: Collection[str] = ()
    ) -> None:
        """`leads` is the number of days to forecast. `without` names families to leave out."""
        self.series = series
        self.leads = leads
        self._days = days
        self._without = without
        # (series, day + 1): how many known days come before each day.
        running_count = np.cumsum(~np.isnan(series.amounts), axis=1, dtype=np.int32)
        self._known_before = np.pad(running_count, ((0, 0), (1, 0)))
        self._chain = self._chain_features()

    def trading_days(self, rows: Ints, origins: Ints) -> Ints:
        """The number of known days in each view's window, (view,)."""
        end = np.clip(origins - self.series.first, 0, self._known_before.shape[1] - 1)
        start = np.maximum(end - WINDOW_DAYS, 0)
        return self._known_before[rows, end] - self._known_before[rows, start]

    def table(self, rows: Ints, origins: Ints, wanted: Bools | None = None) -> DailyFeatureTable:
        """A row for each view and lead.

        With `wanted`, (series, day), only the rows for those days that have an actual amount.
        """
        batches = [
            slice(start, start + _BATCH_VIEWS) for start in range(0, len(rows), _BATCH_VIEWS)
        ]
        parts = [self._batch_table(rows[batch], origins[batch], wanted) for batch in batches]
        columns = (
            [getattr(part, field.name) for part in parts] for field in fields(DailyFeatureTable)[1:]
        )
        return DailyFeatureTable(parts[0].names, *map(np.concatenate, columns))

    def _batch_table(self, rows: Ints, origins: Ints, wanted: Bools | None) -> DailyFeatureTable:
        days = self._days
        views = Views(self.series, days, rows, origins, self.leads)
        targets = views.targets
        lead = np.arange(self.leads)
        features = {
            **{name: days.at(values, targets) for name, values in days.features.items()},
            "level_lead": lead,
            **views.recent_features(),
            **views.level_features(),
            **views.profile_features(),
            **views.holiday_features(),
            **views.year_features(),
            **{name: values[origins - self.series.first] for name, values in self._chain.items()},
            **money_features(self.series, rows, origins),
        }
        names = [
            name
            for name in features
            if name.partition("_")[0] not in self._without or name in _NEEDED_FOR_RANGES
        ]
        actual = self.series.at(rows, targets)
        kept = np.ones(actual.shape, bool)
        if wanted is not None:
            columns = np.minimum(targets, self.series.end - 1) - self.series.first
            kept = wanted[rows[:, None], columns] & ~np.isnan(actual)
        matrix = np.empty((len(names), *actual.shape), np.float32)
        for block, name in zip(matrix, names, strict=True):
            block[...] = features[name]

        def by_row(values: np.ndarray) -> np.ndarray:
            return np.asarray(np.broadcast_to(values, actual.shape)[kept])

        return DailyFeatureTable(
            names=names,
            matrix=np.ascontiguousarray(matrix[:, kept].T),
            series=by_row(rows[:, None]),
            day=by_row(targets),
            lead=by_row(lead),
            scale=by_row(views.scale),
            offset=by_row(views.offset),
            weekday_effect=by_row(views.weekday_effect),
            actual=by_row(actual),
        )

    def _chain_features(self) -> dict[str, Floats]:
        """Each (origin, lead), for every origin from the series' first day to their `end`."""
        index = chain_index(self.series)
        if index is None:
            return {}
        origins = np.arange(index.first, index.end + 1)
        # The number of known days in the window before each origin.
        known_days = np.convolve(~np.isnan(index.amounts[0]), np.r_[0, np.ones(WINDOW_DAYS)])
        has_history = known_days[: len(origins)] > 0
        rows = np.zeros_like(origins[has_history])  # the index is a single series
        views = Views(index, self._days, rows, origins[has_history], self.leads)
        found = views.level_features() | views.year_features()
        features = {}
        for name in _CHAIN_FEATURES:
            features[f"chain_{name}"] = np.full((len(origins), self.leads), np.nan, np.float32)
            features[f"chain_{name}"][has_history] = found[name]
        return features
