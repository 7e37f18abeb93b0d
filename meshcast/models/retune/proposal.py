"""Combines candidate changes into patterns, scores each on later data, and picks the best."""

from datetime import date
from itertools import combinations

import msgspec
import numpy as np

from meshcast.arrays import Floats
from meshcast.features.calendar import day_date, day_number
from meshcast.models.daily.loading import HISTORY_DAYS, ForecastSubject, end_of_pos
from meshcast.models.retune.candidates import Candidate, find_candidates
from meshcast.models.retune.peaks import ErrorWindow, error_windows
from meshcast.models.retune.rolling_forecasts import RollingForecasts
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import EventRule, event_rules_in_force

MOST_PATTERNS = 12  # each takes a retraining
LEAST_GAIN = 0.005  # the share by which a pattern must lower the squared error
TIE = 0.01  # of the squared error; among patterns this close, the one with most changes wins


class Pattern(msgspec.Struct, frozen=True):
    """A combination of candidate changes, and the forecast of a model retrained with them."""

    changes: list[int]  # indices into `Proposal.candidates`
    squared_error: float  # the mean, on the days from `verified_from`
    forecast: list[float | None]


class Proposal(msgspec.Struct, frozen=True):
    """The result of a retune. The field names are the keys of the stored proposal.

    Lists of amounts have a value for each day from `first`, or None where it is missing.
    """

    subject: ForecastSubject
    source: ForecastSubject | None  # the site or item that the model is carried from
    at: date | None  # only POS before this day was used
    target: str
    in_force: list[EventRule]  # when the proposal was made
    carried: list[EventRule]  # from the source to the subject
    kept: list[EventRule]  # those that are on and that no candidate touches
    first: date
    verified_from: date  # the first day on which patterns are scored
    actual: list[float | None]
    windows: list[ErrorWindow]
    candidates: list[Candidate]
    patterns: list[Pattern]  # the first is the current model
    best: int  # 0 if nothing should change

    @property
    def last(self) -> date:
        return day_date(day_number(self.first) + len(self.actual) - 1)

    @property
    def proposes_change(self) -> bool:
        """Whether there are event rules to apply. Retraining alone is done by every plan."""
        return bool(self.best and self.event_rules(self.best))

    def event_rules(self, number: int) -> list[EventRule]:
        """The event rules that applying pattern `number` puts in force."""
        changes = (self.candidates[index] for index in self.patterns[number].changes)
        return [*self.carried, *(rule for change in changes for rule in change.markings)]


def propose(
    workspace: WorkspaceDir,
    subject: ForecastSubject,
    source: ForecastSubject | None = None,
    at: date | None = None,
    progress: Progress = quietly,
) -> Proposal:
    """Search the POS before `at` for changes to the event features. Nothing is stored."""
    end = end_of_pos(workspace) if at is None else min(end_of_pos(workspace), day_number(at))
    forecasts = RollingForecasts(workspace, subject, end - HISTORY_DAYS, end, source)
    current = forecasts.current
    windows = error_windows(forecasts.days, current)
    candidates = find_candidates(forecasts, windows)
    first = min((day_number(c.found_by) for c in candidates), default=forecasts.cuts[0])
    later = (forecasts.days >= first) & ~np.isnan(current.actual)

    def scored(changes: tuple[int, ...], forecast: Floats) -> Pattern:
        errors = (forecast - current.actual)[later]
        return Pattern(
            list(changes), float(errors @ errors / max(len(errors), 1)), _listed(forecast)
        )

    patterns = [scored((), current.forecast)]
    to_try = _patterns(candidates)
    if source is not None:
        to_try.insert(0, ())  # retraining on the subject's own history, with no change
    for changes in progress(to_try, "Retraining"):
        dated = [
            (day_number(candidates[index].found_by), rule)
            for index in changes
            for rule in candidates[index].markings
        ]
        patterns.append(scored(changes, forecasts.retrained(dated, first)))
    touched = {(candidate.feature, candidate.rule) for candidate in candidates}
    baseline = 0 if source is None else 1
    return Proposal(
        subject=subject,
        source=source,
        at=at,
        target=forecasts.target,
        in_force=event_rules_in_force(workspace),
        carried=forecasts.carried,
        kept=[rule for rule in forecasts.features_on() if (rule.feature, rule.rule) not in touched],
        first=day_date(forecasts.series.first),
        verified_from=day_date(first),
        actual=_listed(current.actual),
        windows=windows,
        candidates=candidates,
        patterns=patterns,
        best=_best(patterns, candidates, baseline, has_carried_rules=bool(forecasts.carried)),
    )


def _moves(candidates: list[Candidate]) -> list[tuple[int, int]]:
    """Pairs of a removal and the addition that was derived from it."""
    return [
        (old, new)
        for old, new in combinations(range(len(candidates)), 2)
        if not candidates[old].add and candidates[new].derived_from == candidates[old].feature
    ]


def _patterns(candidates: list[Candidate]) -> list[tuple[int, ...]]:
    """All confirmed changes together, each move, each change alone, and all but one."""
    confirmed = tuple(index for index, c in enumerate(candidates) if c.confirmed)
    found = [
        confirmed,
        *_moves(candidates),
        *((index,) for index in range(len(candidates))),
        *combinations(confirmed, max(len(confirmed) - 1, 0)),
    ]
    return [changes for changes in dict.fromkeys(found) if changes][:MOST_PATTERNS]


def _best(
    patterns: list[Pattern], candidates: list[Candidate], baseline: int, *, has_carried_rules: bool
) -> int:
    """The number of the pattern to apply. Pattern `baseline` is retraining without a change."""
    current_error = patterns[0].squared_error
    baseline_error = patterns[baseline].squared_error
    to_beat = (1 - LEAST_GAIN) * min(current_error, baseline_error)
    errors = {
        number: pattern.squared_error
        for number, pattern in enumerate(patterns)
        if _is_eligible(pattern.changes, candidates) and pattern.squared_error < to_beat
    }
    if not errors:
        return baseline if has_carried_rules or baseline_error < current_error else 0
    limit = min(errors.values()) + TIE * baseline_error
    tied = [number for number, error in errors.items() if error <= limit]
    return min(tied, key=lambda number: (-len(patterns[number].changes), errors[number]))


def _is_eligible(changes: list[int], candidates: list[Candidate]) -> bool:
    """Whether there are changes, all are confirmed, and each move is whole or absent."""
    return (
        bool(changes)
        and all(candidates[index].confirmed for index in changes)
        and all((old in changes) == (new in changes) for old, new in _moves(candidates))
    )


def _listed(values: Floats) -> list[float | None]:
    """For JSON: rounded, and None for NaN."""
    return [None if np.isnan(value) else round(value, 2) for value in values.tolist()]
