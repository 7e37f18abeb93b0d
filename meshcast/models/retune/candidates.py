"""Turns the peaks that the forecast missed into event features to add or remove.

Each date rule through a peak is tried at each cut. The days before the cut must suggest the
change, and it is confirmed if the days after the cut agree.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from meshcast.arrays import Bools, Ints
from meshcast.features.calendar import day_date, day_number
from meshcast.features.date_rules import matching_days, rules_matching
from meshcast.models.retune.evidence import Evidence
from meshcast.models.retune.peaks import (
    IN_THE_ACTUALS,
    IN_THE_FORECAST,
    ErrorWindow,
    standardised_errors,
)
from meshcast.models.retune.rolling_forecasts import Comparison, RollingForecasts
from meshcast.models.retune.runs import Run, find_runs, lifts_of
from meshcast.workspace.date_rules import DateRule, parse_rule
from meshcast.workspace.events import EventRule

MOST_CANDIDATES = 8
MOST_UNCONFIRMED = 2  # of them; these are shown, but are never part of the best pattern
_ENDED_SUPPORT = -0.75  # a removal is confirmed if its later days' mean support is below this
# An addition is a moved event if it begins within this many days of the old one's end.
_MONTHLY_MOVE_DAYS = 75
_YEARLY_MOVE_DAYS = 45
_LEAST_RUN_ERROR = 0.75  # standard deviations by which the current model must miss a run's days
_PEAK_IN_A_RUN = 1.75  # a day that passes its run's lift by this factor gets a rule of its own


class Candidate(msgspec.Struct, frozen=True):
    """An event feature to add or remove. The field names are keys of the stored proposal."""

    feature: str
    rule: str  # a date rule, as text
    add: bool  # or else remove
    found_by: date  # the cut: only days before it suggested the change
    confirmed: bool  # by the days from the cut on
    days: list[date]  # on which it peaked: the new dates of an addition, the old of a removal
    markings: list[EventRule]  # the event rules that make the change
    derived_from: str | None = None  # the old feature of an event that has moved
    unnamed: bool = False  # a removal of a peak that was never an event feature


class _Scored(NamedTuple):
    strength: float  # the summed `Evidence.support` for the change
    candidate: Candidate


class _Lapse(NamedTuple):
    """A run of a rule's days that no longer stand out."""

    cut: int
    days: Ints  # from the start of the run to the end of the history
    confirmed: bool  # by those from the cut on


def find_candidates(forecasts: RollingForecasts, windows: list[ErrorWindow]) -> list[Candidate]:
    """The confirmed candidates and then a few others, each with removals before additions."""
    search = _Search(forecasts, windows)
    removals = _distinct([*search.named_removals(), *search.unnamed_removals()])
    additions = _distinct(search.additions(), [old for old in removals if old.confirmed])
    not_yet_moved = {removal.feature: removal for removal in removals}
    additions = [_link_to_removal(addition, not_yet_moved) for addition in additions]
    moved = {addition.derived_from for addition in additions}
    # An unnamed peak that has ended matters only if it is still forecast, or if it has moved.
    removals = [
        removal
        for removal in removals
        if not removal.unnamed or removal.feature in moved or search.is_forecast(removal)
    ]
    changes = [*removals, *additions]
    confirmed = [change for change in changes if change.confirmed]
    unconfirmed = [
        change
        for change in changes
        if not change.confirmed and (len(change.days) > 1 or not change.add)
    ]
    return [*confirmed, *unconfirmed[:MOST_UNCONFIRMED]][:MOST_CANDIDATES]


class _Search:
    """Tries date rules against the errors. Days are positions in `forecasts.days`."""

    def __init__(self, forecasts: RollingForecasts, windows: list[ErrorWindow]) -> None:
        self._forecasts = forecasts
        self._first = forecasts.series.first
        self._evidence = _evidence_of(forecasts.current)
        self._cuts = [cut - self._first for cut in forecasts.cuts]
        self._forecast_peaks = self._peak_days(windows, IN_THE_FORECAST)
        self._actual_peaks = self._peak_days(windows, IN_THE_ACTUALS)
        self._flags = forecasts.flags(forecasts.event_rules)
        no_days = np.zeros(len(forecasts.days), bool)
        self._has_event = np.any([no_days, *self._flags.values()], axis=0)
        rules = dict.fromkeys(
            rule
            for day in [*self._forecast_peaks.tolist(), *self._actual_peaks.tolist()]
            for rule in rules_matching(self._first + day, forecasts.calendar)
        )
        # Every rule through a peak, and the days that it picks.
        self._rules = {
            rule: matching_days(rule, forecasts.days, forecasts.calendar) for rule in rules
        }

    def additions(self) -> list[_Scored]:
        """Rules whose days have no event yet, and stand out: runs of days, and single days."""
        compared = self._forecasts.current
        lifts = np.where(self._has_event, np.nan, lifts_of(compared.actual))
        errors = standardised_errors(compared.actual, compared.forecast)
        runs = [
            run
            for run in find_runs(lifts, self._first, self._cuts, self._forecasts.calendar)
            if run.confirmed and np.sign(run.lift) * errors[run.days].mean() > _LEAST_RUN_ERROR
        ]
        run_lifts = np.zeros(len(lifts))
        for run in runs:
            run_lifts[run.days] = run.lift

        def stands_alone(single: _Scored) -> bool:
            days = [day_number(day) - self._first for day in single.candidate.days]
            in_a_run = np.median(run_lifts[days])
            return bool(in_a_run <= 0 or np.nanmedian(lifts[days]) > _PEAK_IN_A_RUN * in_a_run)

        return [*map(self._run_addition, runs), *filter(stands_alone, self._single_days())]

    def _run_addition(self, run: Run) -> _Scored:
        name = str(run.rule)
        candidate = Candidate(
            feature=name,
            rule=name,
            add=True,
            found_by=self._date(run.cut),
            confirmed=run.confirmed,
            days=self._dates(run.days),
            markings=[self._event_rule(name, run.rule, None, on=True)],
        )
        return _Scored(run.strength, candidate)

    def _single_days(self) -> Iterator[_Scored]:
        evidence = self._evidence
        for rule, picked in self._rules.items():
            for cut, earlier, later in self._splits(picked & ~self._has_event):
                run = earlier[evidence.onset(earlier) :]
                hits = run[evidence.support(run) > 0]
                # One peak may suggest a yearly rule, if the rule had only one day before the cut.
                fewest = 1 if len(earlier) == 1 and not rule.monthly else 2
                if len(hits) < fewest or not np.isin(run, self._actual_peaks).any():
                    continue
                days = np.concatenate([run, later])
                confirmed = evidence.holds(later) and evidence.is_significant(days, rule)
                since = None if len(run) == len(earlier) else self._date(run[0])
                candidate = Candidate(
                    feature=str(rule),
                    rule=str(rule),
                    add=True,
                    found_by=self._date(cut),
                    confirmed=confirmed,
                    days=self._dates(days[evidence.support(days) > 0] if confirmed else hits),
                    markings=[self._event_rule(str(rule), rule, since, on=True)],
                )
                yield _Scored(float(evidence.support(days).sum()), candidate)

    def named_removals(self) -> Iterator[_Scored]:
        """Event features that were on when a forecast peak did not come, or whose peaks ended."""
        forecasts = self._forecasts
        in_force = [(event.feature, event.rule) for event in forecasts.event_rules if event.on]
        for feature, text in dict.fromkeys(in_force):
            rule = parse_rule(text)
            picked = matching_days(rule, forecasts.days, forecasts.calendar) & self._flags[feature]
            for lapse in self._lapses(rule, picked):
                before_cut = lapse.days[lapse.days < lapse.cut]
                wrongly_forecast = np.isin(before_cut, self._forecast_peaks).any()
                before = np.flatnonzero((picked & self._evidence.known)[: lapse.days[0]])
                if wrongly_forecast or self._evidence.stood_out(before, rule):
                    yield self._removal(feature, rule, picked, lapse)

    def unnamed_removals(self) -> Iterator[_Scored]:
        """Peaks without an event feature, which recurred here or at the source and have ended."""
        source = self._forecasts.source
        origin = source or self._forecasts.subject
        evidence = self._evidence if source is None else _evidence_of(self._forecasts.at_source)
        for rule, all_picked in self._rules.items():
            picked = all_picked & ~self._has_event
            days = np.flatnonzero(picked & evidence.known)
            for lapse in self._lapses(rule, picked):
                until = lapse.days[0] if source is None else lapse.cut
                if evidence.stood_out(days[days < until], rule):
                    # The old peaks become an event, so that lags do not bring them back.
                    naming = EventRule(str(rule), str(rule), True, origin.site, origin.item)
                    yield self._removal(str(rule), rule, picked, lapse, naming)

    def is_forecast(self, removal: Candidate) -> bool:
        """Whether a peak that was forecast and did not come falls on the removal's rule."""
        return bool(self._rules[parse_rule(removal.rule)][self._forecast_peaks].any())

    def _peak_days(self, windows: list[ErrorWindow], peak_type: int) -> Ints:
        dates = [peak.day for window in windows for peak in window.peaks if peak.type == peak_type]
        return np.array([day_number(day) - self._first for day in dates], int)

    def _splits(self, picked: Bools) -> Iterator[tuple[int, Ints, Ints]]:
        """Each cut with known `picked` days on both sides, and the days before and after it."""
        days = np.flatnonzero(picked & self._evidence.known)
        for cut in self._cuts:
            earlier, later = days[days < cut], days[days >= cut]
            if len(earlier) and len(later):
                yield cut, earlier, later

    def _lapses(self, rule: DateRule, picked: Bools) -> Iterator[_Lapse]:
        """One for each cut before which the `picked` days had stopped standing out."""
        evidence = self._evidence
        fewest_ordinary = 2 if rule.monthly else 1
        for cut, earlier, later in self._splits(picked):
            run = earlier[evidence.onset(earlier, -1) :]
            if (evidence.support(run) < 0).sum() >= fewest_ordinary:
                confirmed = bool(evidence.support(later).mean() < _ENDED_SUPPORT)
                yield _Lapse(cut, np.concatenate([run, later]), confirmed)

    def _removal(
        self,
        feature: str,
        rule: DateRule,
        picked: Bools,
        lapse: _Lapse,
        naming: EventRule | None = None,
    ) -> _Scored:
        """Turns a feature off from its lapse. `naming` first creates it, for an unnamed peak."""
        evidence = self._evidence
        days = np.flatnonzero(picked & evidence.known)
        before = days[days < lapse.days[0]]
        since = self._date(lapse.days[0]) if len(before) else None
        turning_off = self._event_rule(feature, rule, since, on=False)
        candidate = Candidate(
            feature=feature,
            rule=str(rule),
            add=False,
            found_by=self._date(lapse.cut),
            confirmed=lapse.confirmed,
            days=self._dates(before if len(before) else lapse.days),
            markings=[turning_off] if naming is None else [naming, turning_off],
            unnamed=naming is not None,
        )
        strength = float(evidence.support(before).sum() - evidence.support(lapse.days).sum())
        return _Scored(strength, candidate)

    def _event_rule(
        self, feature: str, rule: DateRule, since: date | None, *, on: bool
    ) -> EventRule:
        subject = self._forecasts.subject
        return EventRule(feature, str(rule), on, subject.site, subject.item, since)

    def _date(self, day: int) -> date:
        return day_date(self._first + day)

    def _dates(self, days: Ints) -> list[date]:
        return [self._date(day) for day in days.tolist()]


def _evidence_of(compared: Comparison) -> Evidence:
    return Evidence(standardised_errors(compared.actual, compared.plain))


def _distinct(found: list[_Scored], ended: Sequence[Candidate] = ()) -> list[Candidate]:
    """Keep the strongest of the rules that explain the same peaks; of equals, the first found.

    The peaks of the events that have `ended` count as explained already.
    """
    ranked = sorted(found, key=lambda one: (not one.candidate.confirmed, -round(one.strength, 3)))
    kept: list[Candidate] = []
    for _, candidate in ranked:
        # Runs and single days are compared apart, since a run may have a peak of its own.
        alike = [other for other in kept if _is_run(other) == _is_run(candidate)]
        explained = {day for other in (*ended, *alike) for day in other.days}
        mostly_new = 2 * len(explained.intersection(candidate.days)) < len(candidate.days)
        repeated = (candidate.feature, candidate.rule) in {(one.feature, one.rule) for one in kept}
        if mostly_new and not repeated:
            kept.append(candidate)
    return kept


def _is_run(candidate: Candidate) -> bool:
    return ".." in candidate.rule


def _link_to_removal(addition: Candidate, removals: dict[str, Candidate]) -> Candidate:
    """Name an addition as a moved event, if it began about when a similar one ended.

    That removal is taken out of `removals`, so that it moves only once.
    """
    monthly = parse_rule(addition.rule).monthly
    furthest = _MONTHLY_MOVE_DAYS if monthly else _YEARLY_MOVE_DAYS
    for removal in removals.values():
        ended = removal.markings[-1].since or removal.days[0]
        if (
            parse_rule(removal.rule).monthly == monthly
            and removal.confirmed == addition.confirmed
            and abs((addition.days[0] - ended).days) <= furthest
        ):
            del removals[removal.feature]
            if removal.feature.endswith(removal.rule):
                name = removal.feature.removesuffix(removal.rule) + addition.rule
            else:
                name = f"{removal.feature}: {addition.rule}"
            renamed = [replace(event, feature=name) for event in addition.markings]
            return replace(addition, feature=name, markings=renamed, derived_from=removal.feature)
    return addition
