"""From missed peaks to features to add and features to remove."""

from collections.abc import Iterator, Sequence
from datetime import date

import msgspec
import numpy as np
from msgspec.structs import replace

from meshcast.arrays import Bools, Ints
from meshcast.features.calendar import day_date, day_number
from meshcast.features.date_rules import picks, rules_through
from meshcast.models.retune.evidence import Evidence
from meshcast.models.retune.peaks import IN_THE_ACTUALS, IN_THE_FORECAST, ErrorWindow, surprises
from meshcast.models.retune.rolling_forecasts import RollingForecasts
from meshcast.workspace.date_rules import DateRule, parse_rule
from meshcast.workspace.events import EventRule

MOST_CANDIDATES, MOST_UNCONFIRMED = 8, 2


class Candidate(msgspec.Struct, frozen=True):
    feature: str
    rule: str
    add: bool  # or else remove
    found_by: date  # only days before this one suggested it
    confirmed: bool  # by the days since
    days: list[date]  # on which it peaked: the new dates of an addition, the old of a removal
    markings: list[EventRule]
    derived_from: str | None = None  # the feature of an event that has moved
    unnamed: bool = False  # a removal of a peak that only the calendar and the lags carried


def find_candidates(study: RollingForecasts, windows: list[ErrorWindow]) -> list[Candidate]:
    """Removals first. Those that later days confirm come before those they do not."""
    search = _Search(study, windows)
    removals = _distinct([*search.named_removals(), *search.unnamed_removals()])
    additions = _distinct(list(search.additions()), [old for old in removals if old.confirmed])
    sources = {removal.feature: removal for removal in removals}
    additions = [_derived(addition, sources) for addition in additions]
    moved = {addition.derived_from for addition in additions}
    # An unnamed peak that has ended matters only if it is still forecast, or if it has moved.
    removals = [r for r in removals if not r.unnamed or r.feature in moved or search.is_forecast(r)]
    found = [*removals, *additions]
    unconfirmed = [c for c in found if not c.confirmed and (len(c.days) > 1 or not c.add)]
    return [*(c for c in found if c.confirmed), *unconfirmed[:MOST_UNCONFIRMED]][:MOST_CANDIDATES]


class _Search:
    """Days are places in the study. Candidates come with the strength of their evidence."""

    def __init__(self, study: RollingForecasts, windows: list[ErrorWindow]) -> None:
        self._study, first, compared = study, study.series.first, study.as_it_stands
        self._evidence = Evidence(surprises(compared.actual, compared.plain))
        self._cuts = [cut - first for cut in study.cuts]
        self._peaks = {
            kind: np.array(
                [day_number(p.day) - first for w in windows for p in w.peaks if p.type == kind], int
            )
            for kind in (IN_THE_FORECAST, IN_THE_ACTUALS)
        }
        self._flags = study.flags(study.markings)
        self._marked = np.any([np.zeros(len(study.days), bool), *self._flags.values()], axis=0)
        self._rules = {
            rule: picks(rule, study.days, study.calendar)
            for rule in dict.fromkeys(
                rule
                for place in np.concatenate(list(self._peaks.values())).tolist()
                for rule in rules_through(first + place, study.calendar)
            )
        }

    def additions(self) -> Iterator[tuple[float, Candidate]]:
        evidence, peaks = self._evidence, self._peaks[IN_THE_ACTUALS]
        for rule, picked in self._rules.items():
            places = np.flatnonzero(picked & evidence.known & ~self._marked)
            for cut in self._cuts:
                earlier, later = places[places < cut], places[places >= cut]
                if not len(earlier) or not len(later):
                    continue
                run = earlier[evidence.onset(earlier) :]
                hits = run[evidence.support(run) > 0]
                # One peak may suggest a yearly rule, but only if that was its only chance.
                fewest = 1 if len(earlier) == 1 and not rule.monthly else 2
                if len(hits) < fewest or not np.isin(run, peaks).any():
                    continue
                whole = np.concatenate([run, later])
                confirmed = evidence.holds(later) and evidence.is_no_accident(whole, rule)
                name, since = str(rule), None if len(run) == len(earlier) else self._date(run[0])
                peaked = self._dates(whole[evidence.support(whole) > 0] if confirmed else hits)
                markings = [self._marking(name, rule, True, since)]
                candidate = Candidate(
                    name, name, True, self._date(cut), confirmed, peaked, markings
                )
                yield float(evidence.support(whole).sum()), candidate

    def named_removals(self) -> Iterator[tuple[float, Candidate]]:
        """Of the features that were on when a forecast peak did not come, or whose peaks ended."""
        study = self._study
        for feature, text in dict.fromkeys((m.feature, m.rule) for m in study.markings if m.on):
            rule = parse_rule(text)
            picked = picks(rule, study.days, study.calendar) & self._flags[feature]
            for cut, lapse, confirmed in self._lapses(rule, picked):
                in_vain = np.isin(lapse[lapse < cut], self._peaks[IN_THE_FORECAST]).any()
                before = np.flatnonzero((picked & self._evidence.known)[: lapse[0]])
                if in_vain or self._evidence.stood_out(before, rule):
                    yield self._removal(feature, rule, picked, cut, lapse, confirmed, [])

    def unnamed_removals(self) -> Iterator[tuple[float, Candidate]]:
        """Of peaks that no feature names, which recurred here or at the source and have ended."""
        study, before = self._study, self._evidence
        if study.source is not None:
            before = Evidence(surprises(study.at_the_source.actual, study.at_the_source.plain))
        origin = study.source or study.subject
        for rule, all_picked in self._rules.items():
            picked = all_picked & ~self._marked
            for cut, lapse, confirmed in self._lapses(rule, picked):
                places = np.flatnonzero(picked & before.known)
                run = places[places < (cut if study.source else lapse[0])]
                if before.stood_out(run, rule):
                    named = EventRule(str(rule), str(rule), True, origin.site, origin.item)
                    yield self._removal(str(rule), rule, picked, cut, lapse, confirmed, [named])

    def is_forecast(self, removal: Candidate) -> bool:
        return bool(self._rules[parse_rule(removal.rule)][self._peaks[IN_THE_FORECAST]].any())

    def _lapses(self, rule: DateRule, picked: Bools) -> Iterator[tuple[int, Ints, bool]]:
        """For each cut: the rule's days since it last stood out, and whether later ones agree."""
        evidence, places = self._evidence, np.flatnonzero(picked & self._evidence.known)
        for cut in self._cuts:
            earlier, later = places[places < cut], places[places >= cut]
            if len(earlier) and len(later):
                run = earlier[evidence.onset(earlier, -1) :]
                if (evidence.support(run) < 0).sum() >= 1 + rule.monthly:
                    confirmed = bool(evidence.support(later).mean() < -0.75)
                    yield cut, np.concatenate([run, later]), confirmed

    def _removal(
        self,
        feature: str,
        rule: DateRule,
        picked: Bools,
        cut: int,
        lapse: Ints,
        confirmed: bool,
        naming: list[EventRule],
    ) -> tuple[float, Candidate]:
        places = np.flatnonzero(picked & self._evidence.known)
        before = places[places < lapse[0]]
        since = self._date(lapse[0]) if len(before) else None
        markings = [*naming, self._marking(feature, rule, False, since)]
        old = self._dates(before if len(before) else lapse)
        strength = float(self._evidence.support(before).sum() - self._evidence.support(lapse).sum())
        return strength, Candidate(
            feature,
            str(rule),
            False,
            self._date(cut),
            confirmed,
            old,
            markings,
            unnamed=bool(naming),
        )

    def _marking(self, feature: str, rule: DateRule, on: bool, since: date | None) -> EventRule:
        return EventRule(
            feature, str(rule), on, self._study.subject.site, self._study.subject.item, since
        )

    def _date(self, place: int) -> date:
        return day_date(self._study.series.first + place)

    def _dates(self, places: Ints) -> list[date]:
        return [self._date(place) for place in places.tolist()]


def _distinct(
    found: list[tuple[float, Candidate]], ended: Sequence[Candidate] = ()
) -> list[Candidate]:
    """Of rules that explain the same peaks, the best; of equals, the plainest and earliest.

    The peaks of an event that has `ended` are explained already.
    """
    kept: list[Candidate] = []
    for _, candidate in sorted(found, key=lambda pair: (not pair[1].confirmed, -round(pair[0], 3))):
        explained = {day for other in (*ended, *kept) for day in other.days}
        if 2 * len(explained.intersection(candidate.days)) < len(candidate.days) and all(
            (other.feature, other.rule) != (candidate.feature, candidate.rule) for other in kept
        ):
            kept.append(candidate)
    return kept


def _derived(addition: Candidate, removals: dict[str, Candidate]) -> Candidate:
    """A peak that began when a like one ended is that event, moved. Each removal moves once."""
    monthly = parse_rule(addition.rule).monthly
    for removal in removals.values():
        ended = removal.markings[-1].since or removal.days[0]
        if (
            parse_rule(removal.rule).monthly == monthly
            and removal.confirmed == addition.confirmed
            and abs((addition.days[0] - ended).days) <= (75 if monthly else 45)
        ):
            del removals[removal.feature]
            if removal.feature.endswith(removal.rule):
                name = removal.feature.removesuffix(removal.rule) + addition.rule
            else:
                name = f"{removal.feature}: {addition.rule}"
            markings = [replace(marking, feature=name) for marking in addition.markings]
            return replace(addition, feature=name, markings=markings, derived_from=removal.feature)
    return addition
