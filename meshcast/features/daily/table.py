"""All daily features of some views, as one table with a row per view and lead."""

from collections.abc import Collection
from dataclasses import dataclass, fields

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.chain import chain_index
from meshcast.features.daily.history import WINDOW, Views
from meshcast.features.daily.money import money_features
from meshcast.features.daily.series import Series

FAMILIES = ("flag", "cycle", "recent", "level", "site", "holiday", "year", "chain", "money")
_OF_THE_CHAIN = (
    *("level_days", "level_weeks", "level_quarter", "level_year"),
    *("year_season", "year_lead_up", "year_like_day", "year_like_holiday", "year_same_date"),
)
_FOR_RANGES = ("site_zeros", "site_plain_mean")
_FARTHEST = 4  # of departures; beyond it an amount is mistyped, or the first after a year of none
_VIEWS_AT_ONCE = 500  # their windows should stay in the cache


@dataclass(frozen=True)
class DailyFeatureTable:
    names: list[str]
    matrix: Floats  # (row, feature)
    series: Ints
    day: Ints
    lead: Ints  # 0 is the first day that was not known
    scale: Floats  # the usual amount plus the offset
    offset: Floats
    weekday_effect: Floats  # the part of the scale's logarithm that the weekday accounts for
    actual: Floats

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, name: str) -> Floats:
        return self.matrix[:, self.names.index(name)]

    @property
    def cell(self) -> Ints:
        """Equal for the rows of one series and day."""
        return self.day * int(self.series.max() + 1) + self.series

    @property
    def departure(self) -> Floats:
        return np.clip(np.log((self.actual + self.offset) / self.scale), -_FARTHEST, _FARTHEST)

    def amounts(self, departures: Floats) -> Floats:
        return np.maximum(self.scale * np.exp(departures) - self.offset, 0)

    def where(self, wanted: Bools) -> "DailyFeatureTable":
        return DailyFeatureTable(
            self.names, *(getattr(self, part.name)[wanted] for part in fields(self)[1:])
        )


class Features:
    def __init__(
        self, series: Series, days: DayTable, leads: int, without: Collection[str] = ()
    ) -> None:
        """`without` names families to leave out."""
        self.series, self._days, self.leads, self._without = series, days, leads, without
        self._traded = np.pad(np.cumsum(~np.isnan(series.amounts), 1, np.int32), ((0, 0), (1, 0)))
        self._chain = self._of_the_chain()

    def trading_days(self, rows: Ints, origins: Ints) -> Ints:
        """How many days each view has to go on."""
        until = np.clip(origins - self.series.first, 0, self._traded.shape[1] - 1)
        return self._traded[rows, until] - self._traded[rows, np.maximum(until - WINDOW, 0)]

    def table(self, rows: Ints, origins: Ints, wanted: Bools | None = None) -> DailyFeatureTable:
        """A row for every lead or, with `wanted`, for those (series, day) cells only."""
        parts = [
            self._table(rows[at : at + _VIEWS_AT_ONCE], origins[at : at + _VIEWS_AT_ONCE], wanted)
            for at in range(0, len(rows), _VIEWS_AT_ONCE)
        ]
        columns = (
            [getattr(part, field.name) for part in parts] for field in fields(DailyFeatureTable)[1:]
        )
        return DailyFeatureTable(parts[0].names, *map(np.concatenate, columns))

    def _table(self, rows: Ints, origins: Ints, wanted: Bools | None) -> DailyFeatureTable:
        views, days = Views(self.series, self._days, rows, origins, self.leads), self._days
        targets, lead = views.targets, np.arange(self.leads)
        features = {
            **{name: days.at(values, targets) for name, values in days.features.items()},
            "level_lead": lead,
            **views.recent(),
            **views.levels(),
            **views.character(),
            **views.holidays(),
            **views.last_year(),
            **{name: values[origins - self.series.first] for name, values in self._chain.items()},
            **money_features(self.series, rows, origins),
        }
        names = [
            name
            for name in features
            if name.partition("_")[0] not in self._without or name in _FOR_RANGES
        ]
        actual = self.series.at(rows, targets)
        kept = np.ones(actual.shape, bool)
        if wanted is not None:
            places = np.minimum(targets, self.series.end - 1) - self.series.first
            kept = wanted[rows[:, None], places] & ~np.isnan(actual)
        matrix = np.empty((len(names), *actual.shape), np.float32)
        for block, name in zip(matrix, names, strict=True):
            block[...] = features[name]
        others: tuple[np.ndarray, ...] = (
            rows[:, None],
            targets,
            lead,
            views.scale,
            views.offset,
            views.weekday_effect,
            actual,
        )
        return DailyFeatureTable(
            names,
            np.ascontiguousarray(matrix[:, kept].T),
            *(np.broadcast_to(values, actual.shape)[kept] for values in others),
        )

    def _of_the_chain(self) -> dict[str, Floats]:
        """Each (origin, lead), from the first day to the first that is not known."""
        if (index := chain_index(self.series)) is None:
            return {}
        origins = np.arange(index.first, index.end + 1)
        possible = np.convolve(~np.isnan(index.amounts[0]), np.r_[0, np.ones(WINDOW)])
        possible = possible[: len(origins)] > 0
        views = Views(index, self._days, 0 * origins[possible], origins[possible], self.leads)
        found, features = views.levels() | views.last_year(), {}
        for name in _OF_THE_CHAIN:
            features[f"chain_{name}"] = np.full((len(origins), self.leads), np.nan, np.float32)
            features[f"chain_{name}"][possible] = found[name]
        return features
