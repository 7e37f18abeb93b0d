"""Forecasts beside actuals over a whole history, each from a model that had not seen its day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import msgspec
import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.features.calendar import Calendar, day_date
from meshcast.features.daily.calendar import YEAR_DAYS, DayTable
from meshcast.features.daily.events import event_flags
from meshcast.features.daily.history import WINDOW
from meshcast.features.daily.series import Series
from meshcast.models.daily.fitted import LONGEST_DAYS, Fitted
from meshcast.models.daily.loading import HISTORY_DAYS, Subject, check_site, load_series
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import EventRule, markings_in_force

FEWEST_DAYS = 120
# Candidates are found before one of these cuts, in days before the end, and verified after it.
CUTS = (YEAR_DAYS, 182, 91, 35)
MOST_SITES = 16  # of a chain, the largest stand for all
_REFITS = (28, 182, *range(YEAR_DAYS, HISTORY_DAYS, YEAR_DAYS))  # days after the first
_FEWEST_TRADING_DAYS = 12  # before a forecast
_FEWEST_DAYS_TO_FIND = 84  # before a cut


@dataclass(frozen=True)
class Comparison:
    """Each (day,), summed over the series that traded; missing where there is no forecast."""

    actual: Floats
    forecast: Floats
    plain: Floats  # the forecast without events, and without what trees make of the date


class RollingForecasts:
    """With a `source`, the model as it stands is the one that learnt from that site or item."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        subject: Subject,
        first: int,
        end: int,
        source: Subject | None = None,
        rounds: int | None = None,
    ) -> None:
        for named in filter(None, (subject, source)):
            check_site(workspace, named.site)
        self.subject, self.source = subject, source
        self.target, series = load_series(workspace, subject, first, end, (source or subject).item)
        own = _members(series, subject)
        teachers = own if source is None else _members(series, source)
        if source is not None and (own & teachers).any():
            raise MeshcastError("A model is carried from another site or item, not from its own.")
        self.series = series.only(own | teachers)
        self.own, self.teachers = own[own | teachers], teachers[own | teachers]
        self.days, self.calendar = series.days, Calendar(workspace.settings)
        self._table = DayTable(self.calendar, series.first - WINDOW, series.end + LONGEST_DAYS)
        self._starts = self._fold_starts()
        self.cuts = [start for start in self._starts[1:] if self.series.end - start in CUTS]
        in_force = markings_in_force(workspace)
        self.carried = self._carried(in_force)
        self.markings = [*in_force, *self.carried]
        self._rounds = dict.fromkeys(self._starts, rounds)
        self._forecasts: dict[tuple[object, ...], Floats] = {}

    @cached_property
    def as_it_stands(self) -> Comparison:
        return self._compare(self.own)

    @cached_property
    def at_the_source(self) -> Comparison:
        return self._compare(self.teachers)

    def flags(self, markings: Sequence[EventRule]) -> dict[str, Bools]:
        """The days on which each feature is on for the subject."""
        grids = event_flags(markings, self.series.keys[self.own], self.days, self.calendar)
        return {name: np.asarray(grid.any(axis=0)) for name, grid in grids.items()}

    def features_on(self) -> list[EventRule]:
        """The markings that are on for the subject and that no later one has turned off."""
        own = [marking for marking in self.markings if applies_to(marking, self.subject)]
        latest = {(marking.feature, marking.rule): marking for marking in own}
        return [marking for marking in latest.values() if marking.on]

    def retrained(self, changes: Sequence[tuple[int, EventRule]], first: int) -> Floats:
        """The subject's forecasts from day `first` on. Each change counts from its own day."""
        forecasts = np.full(self.series.amounts.shape, np.nan)
        for start, stop in self._folds:
            if start >= first:
                markings = tuple(marking for since, marking in changes if since <= start)
                found = self._forecast(start, stop, markings, carried=False)[0]
                forecasts = np.fmax(forecasts, found)
        return _summed(forecasts[self.own])

    def _compare(self, rows: Bools) -> Comparison:
        folds = [self._forecast(*fold, (), carried=self.source is not None) for fold in self._folds]
        forecast, plain = np.fmax.reduce(folds)[:, rows]
        actual = self.series.amounts[rows] + 0 * forecast
        return Comparison(*map(_summed, (actual, forecast, plain)))

    @property
    def _folds(self) -> list[tuple[int, int]]:
        return list(pairwise([*self._starts, self.series.end]))

    def _forecast(
        self, start: int, stop: int, changes: tuple[EventRule, ...], *, carried: bool
    ) -> Floats:
        """(forecast or plain, series, day), four weeks at a time with one model."""
        if (key := (start, changes, carried)) in self._forecasts:
            return self._forecasts[key]
        series, teachers = self.series, self.teachers if carried else self.own
        fitted = Fitted(
            series,
            self._table,
            [*self.markings, *changes],
            taught=teachers[:, None] & (self.days < start),
            rounds=self._rounds[start],
        )
        # Every pattern gets the rounds of the model as it stands, so that only features differ.
        self._rounds[start] = fitted.model.trees.rounds
        rows, origins = (
            grid.ravel()
            for grid in np.meshgrid(np.arange(len(series)), np.arange(start, stop, LONGEST_DAYS))
        )
        seen = fitted.features.trading_days(rows, origins) >= _FEWEST_TRADING_DAYS
        found = np.full((2, *series.amounts.shape), np.nan, np.float32)
        if seen.any():
            wanted = np.broadcast_to(self.days < stop, series.amounts.shape)
            table = fitted.features.table(rows[seen], origins[seen], wanted)
            if len(table):
                found[:, table.series, table.day - series.first] = (
                    fitted.with_events(table, table.amounts(fitted.model.departures(table))),
                    table.amounts(fitted.model.start(table)),
                )
        self._forecasts[key] = found
        return found

    def _fold_starts(self) -> list[int]:
        traded = [
            self.days[~np.isnan(self.series.amounts[rows]).all(axis=0)]
            for rows in (self.own, self.teachers)
        ]
        first, fewest = int(max(days[0] for days in traded)), min(map(len, traded))
        count = max(0, int(traded[0][-1]) + 1 - first)
        ready = max(int(days[:_FEWEST_TRADING_DAYS][-1]) for days in traded) + 1
        earliest = max(first + _FEWEST_DAYS_TO_FIND, ready + LONGEST_DAYS)
        cuts = [cut for back in CUTS if (cut := self.series.end - back) >= earliest]
        if count < FEWEST_DAYS or fewest < FEWEST_DAYS // 3 or not cuts:
            raise TooLittleHistoryError(
                f"A retune needs {FEWEST_DAYS} days of {self.target}, with trading on a third of "
                f"them; and over a year to find a yearly peak. There are {count} from "
                f"{day_date(first)}, with trading on {fewest}. Import older POS."
            )
        early = {max(first + days, ready) for days in _REFITS}
        return sorted({*cuts, *(day for day in early if day <= cuts[0] - LONGEST_DAYS)})

    def _carried(self, in_force: list[EventRule]) -> list[EventRule]:
        """The source's own features, as markings of the subject."""
        source, subject = self.source, self.subject
        if source is None:
            return []
        return [
            msgspec.structs.replace(marking, site=subject.site, item=subject.item)
            for marking in in_force
            if applies_to(marking, source) and not applies_to(marking, subject)
        ]


def applies_to(marking: EventRule, subject: Subject) -> bool:
    return marking.site in (None, subject.site) and marking.item in (None, subject.item)


def source_of(subject: Subject, site: str | None, item: str | None) -> Subject | None:
    if site is None and item is None:
        return None
    for name, given, own in (("site", site, subject.site), ("item", item, subject.item)):
        if given is not None and own is None:
            raise MeshcastError(f"--from-{name} needs --{name}, the {name} to carry the model to.")
    return replace(subject, site=site or subject.site, item=item or subject.item)


def _members(series: Series, subject: Subject) -> Bools:
    rows = np.ones(len(series), bool)
    for column, name in (("site", subject.site), ("item", subject.item)):
        if name is not None:
            rows &= (series.keys[column] == name).to_numpy()
    if not rows.any():
        what = " at ".join(filter(None, (subject.item, subject.site)))
        raise TooLittleHistoryError(f"There is no POS of {what}: `meshcast import pos FILE`.")
    sizes = np.where(rows, np.nansum(series.amounts, axis=1), -1)
    largest: Ints = np.argsort(-sizes, kind="stable")[:MOST_SITES]
    return rows & np.isin(np.arange(len(rows)), largest)


def _summed(values: Floats) -> Floats:
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0, dtype=float))
