"""Out-of-sample forecasts over a whole history.

The history is cut into folds. Each is forecast by a model trained only on the days before it.
"""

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
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import Series
from meshcast.models.daily.fitted import LONGEST_PLAN_DAYS, FittedDailyModel
from meshcast.models.daily.loading import HISTORY_DAYS, ForecastSubject, check_site, load_series
from meshcast.models.daily.planner import trainable
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import EventRule, event_rules_in_force

FEWEST_DAYS = 120  # of history; enough to find candidates before the last cut
# Candidates are found before one of these cuts, in days before the end, and verified after it.
CUTS = (YEAR_DAYS, 182, 91, 35)
MOST_SITES = 16  # of a chain only the largest are used, to bound the time
# Where the folds before the first cut start, in days after the first day of history.
_EARLY_FOLDS = (28, 182, *range(YEAR_DAYS, HISTORY_DAYS, YEAR_DAYS))
_FEWEST_TRADING_DAYS = 12  # of a series, before it is forecast
_FEWEST_DAYS_TO_FIND = 84  # of history before a cut: twelve weeks


@dataclass(frozen=True)
class Comparison:
    """Actuals beside forecasts: (day,) sums over the series that traded, or NaN if none did."""

    actual: Floats
    forecast: Floats
    plain: Floats  # the regression alone: no events, and no peaks that the trees learnt by date


class RollingForecasts:
    """A subject's forecasts on the days from `first` to before `end`, with and without changes.

    With a `source`, the current model is the one trained on that site or item, and the source's
    event rules are carried over to the subject. `rounds` fixes the number of trees.
    """

    def __init__(
        self,
        workspace: WorkspaceDir,
        subject: ForecastSubject,
        first: int,
        end: int,
        source: ForecastSubject | None = None,
        rounds: int | None = None,
    ) -> None:
        for named in filter(None, (subject, source)):
            check_site(workspace, named.site)
        self.subject = subject
        self.source = source
        self.target, series = load_series(workspace, subject, first, end, (source or subject).item)
        of_subject = _series_of(series, subject)
        of_source = of_subject if source is None else _series_of(series, source)
        if source is not None and (of_subject & of_source).any():
            raise MeshcastError("A model is carried from another site or item, not from its own.")
        used = of_subject | of_source
        self.series = trainable(workspace, series.only(used))[0]
        # Both (series,). Without a source they are equal.
        self._of_subject = of_subject[used]
        self._of_source = of_source[used]
        self.days = series.days
        self.calendar = Calendar(workspace.settings)
        self._table = DayTable(
            self.calendar, series.first - WINDOW_DAYS, series.end + LONGEST_PLAN_DAYS
        )
        self._starts = self._fold_starts()
        self.cuts = [start for start in self._starts[1:] if self.series.end - start in CUTS]
        in_force = event_rules_in_force(workspace)
        self.carried = self._carried(in_force)
        self.event_rules = [*in_force, *self.carried]
        self._rounds = dict.fromkeys(self._starts, rounds)
        self._cache: dict[tuple[object, ...], Floats] = {}

    @cached_property
    def current(self) -> Comparison:
        """The subject under the current model."""
        return self._compare(self._of_subject)

    @cached_property
    def at_source(self) -> Comparison:
        """The source under the current model."""
        return self._compare(self._of_source)

    def flags(self, event_rules: Sequence[EventRule]) -> dict[str, Bools]:
        """For each event feature, (day,): whether it is on for the subject."""
        grids = event_flags(
            event_rules, self.series.keys[self._of_subject], self.days, self.calendar
        )
        return {name: np.asarray(grid.any(axis=0)) for name, grid in grids.items()}

    def features_on(self) -> list[EventRule]:
        """The event rules that are on for the subject and that no later one has turned off."""
        own = [rule for rule in self.event_rules if applies_to(rule, self.subject)]
        latest = {(rule.feature, rule.rule): rule for rule in own}
        return [rule for rule in latest.values() if rule.on]

    def retrained(self, changes: Sequence[tuple[int, EventRule]], first: int) -> Floats:
        """(day,): the subject's forecasts from day `first` on, retrained on its own history.

        Each change is a day and an event rule, which only the folds from that day on may use.
        """
        forecasts = np.full(self.series.amounts.shape, np.nan)
        for start, stop in self._folds:
            if start >= first:
                event_rules = tuple(rule for since, rule in changes if since <= start)
                fold = self._forecast(start, stop, event_rules, carried=False)[0]
                forecasts = np.fmax(forecasts, fold)  # each is NaN outside its own days
        return _summed(forecasts[self._of_subject])

    def _compare(self, rows: Bools) -> Comparison:
        folds = [self._forecast(*fold, (), carried=self.source is not None) for fold in self._folds]
        forecast, plain = np.fmax.reduce(folds)[:, rows]
        actual = np.where(np.isnan(forecast), np.nan, self.series.amounts[rows])
        return Comparison(*map(_summed, (actual, forecast, plain)))

    @property
    def _folds(self) -> list[tuple[int, int]]:
        return list(pairwise([*self._starts, self.series.end]))

    def _forecast(
        self, start: int, stop: int, changes: tuple[EventRule, ...], *, carried: bool
    ) -> Floats:
        """One fold's forecast and plain forecast, as (2, series, day) and NaN outside the fold.

        With `carried` the model is trained on the source.
        """
        key = (start, changes, carried)
        if key in self._cache:
            return self._cache[key]
        series = self.series
        trained = self._of_source if carried else self._of_subject
        fitted = FittedDailyModel(
            series,
            self._table,
            [*self.event_rules, *changes],
            train_on=trained[:, None] & (self.days < start),
            rounds=self._rounds[start],
        )
        # Every pattern gets the rounds of the current model, so that only features differ.
        self._rounds[start] = fitted.model.trees.rounds
        self._cache[key] = self._predict(fitted, start, stop)
        return self._cache[key]

    def _predict(self, fitted: FittedDailyModel, start: int, stop: int) -> Floats:
        """Forecast the days from `start` to before `stop`, from an origin every four weeks."""
        series = self.series
        grids = np.meshgrid(np.arange(len(series)), np.arange(start, stop, LONGEST_PLAN_DAYS))
        rows, origins = (grid.ravel() for grid in grids)
        ready = fitted.features.trading_days(rows, origins) >= _FEWEST_TRADING_DAYS
        forecasts = np.full((2, *series.amounts.shape), np.nan, np.float32)
        if ready.any():
            wanted = np.broadcast_to(self.days < stop, series.amounts.shape)
            table = fitted.features.table(rows[ready], origins[ready], wanted)
            if len(table):
                forecasts[:, table.series, table.day - series.first] = (
                    fitted.with_effects(table, table.amounts(fitted.departures(table))),
                    table.amounts(fitted.model.linear_departures(table)),
                )
        return forecasts

    def _fold_starts(self) -> list[int]:
        """The first day of each fold: the `CUTS` that the history allows, and some before them."""
        subject_days = self._trading_days(self._of_subject)
        both = (subject_days, self._trading_days(self._of_source))
        first = int(max(days[0] for days in both))
        trading = min(len(days) for days in both)
        count = max(0, int(subject_days[-1]) + 1 - first)
        ready = max(int(days[:_FEWEST_TRADING_DAYS][-1]) for days in both) + 1
        earliest = max(first + _FEWEST_DAYS_TO_FIND, ready + LONGEST_PLAN_DAYS)
        cuts = [self.series.end - back for back in CUTS if self.series.end - back >= earliest]
        if count < FEWEST_DAYS or trading < FEWEST_DAYS // 3 or not cuts:
            raise TooLittleHistoryError(
                f"A retune needs {FEWEST_DAYS} days of {self.target}, with trading on a third of "
                f"them; and over a year to find a yearly peak. There are {count} from "
                f"{day_date(first)}, with trading on {trading}. Import older POS."
            )
        early = {max(first + days, ready) for days in _EARLY_FOLDS}
        return sorted({*cuts, *(day for day in early if day <= cuts[0] - LONGEST_PLAN_DAYS)})

    def _trading_days(self, rows: Bools) -> Ints:
        return self.days[~np.isnan(self.series.amounts[rows]).all(axis=0)]

    def _carried(self, in_force: list[EventRule]) -> list[EventRule]:
        """The event rules that only the source has, rewritten for the subject."""
        source = self.source
        subject = self.subject
        if source is None:
            return []
        return [
            msgspec.structs.replace(rule, site=subject.site, item=subject.item)
            for rule in in_force
            if applies_to(rule, source) and not applies_to(rule, subject)
        ]


def applies_to(rule: EventRule, subject: ForecastSubject) -> bool:
    return rule.site in (None, subject.site) and rule.item in (None, subject.item)


def source_of(
    subject: ForecastSubject, site: str | None, item: str | None
) -> ForecastSubject | None:
    """The subject with the site or item of `--from-site` and `--from-item`, if either is given."""
    if site is None and item is None:
        return None
    for name, given, own in (("site", site, subject.site), ("item", item, subject.item)):
        if given is not None and own is None:
            raise MeshcastError(f"--from-{name} needs --{name}, the {name} to carry the model to.")
    return replace(subject, site=site or subject.site, item=item or subject.item)


def _series_of(series: Series, subject: ForecastSubject) -> Bools:
    """(series,): those of the subject, or its `MOST_SITES` largest."""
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
