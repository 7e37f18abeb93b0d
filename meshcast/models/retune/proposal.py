"""Change patterns, their scores on later data, and the best of them."""

from datetime import date
from itertools import combinations

import msgspec
import numpy as np

from meshcast.arrays import Floats
from meshcast.features.calendar import day_date, day_number
from meshcast.models.daily.loading import HISTORY_DAYS, Subject, end_of_pos
from meshcast.models.retune.candidates import Candidate, find_candidates
from meshcast.models.retune.peaks import ErrorWindow, kept_windows
from meshcast.models.retune.rolling_forecasts import RollingForecasts
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import EventRule, markings_in_force

MOST_PATTERNS = 12
LEAST_GAIN = 0.005  # of the squared error, for a pattern to be worth applying
TIE = 0.01  # patterns this close are equal, and the one with more confirmed changes is taken


class Pattern(msgspec.Struct, frozen=True):
    changes: list[int]  # places among the candidates
    squared_error: float  # the mean, on the days from `verified_from`
    forecast: list[float | None]


class Proposal(msgspec.Struct, frozen=True):
    """Lists of amounts have a value for each day from `first`."""

    subject: Subject
    source: Subject | None
    at: date | None
    target: str
    in_force: list[EventRule]  # when it was made
    carried: list[EventRule]
    kept: list[EventRule]  # a marking of each feature that is on and that no candidate touches
    first: date
    verified_from: date
    actual: list[float | None]
    windows: list[ErrorWindow]
    candidates: list[Candidate]
    patterns: list[Pattern]  # the first is the model as it stands
    best: int  # 0 if nothing should change

    @property
    def last(self) -> date:
        return day_date(day_number(self.first) + len(self.actual) - 1)

    @property
    def proposes_change(self) -> bool:
        """A carried model may need only retraining, which every plan does anyway."""
        return bool(self.best and self.markings(self.best))

    def markings(self, number: int) -> list[EventRule]:
        changes = (self.candidates[place] for place in self.patterns[number].changes)
        return [*self.carried, *(marking for change in changes for marking in change.markings)]


def propose(
    workspace: WorkspaceDir,
    subject: Subject,
    source: Subject | None = None,
    at: date | None = None,
    progress: Progress = quietly,
) -> Proposal:
    """From the POS before `at`. Nothing is stored."""
    end = end_of_pos(workspace) if at is None else min(end_of_pos(workspace), day_number(at))
    study = RollingForecasts(workspace, subject, end - HISTORY_DAYS, end, source)
    standing = study.as_it_stands
    windows = kept_windows(study.days, standing)
    candidates = find_candidates(study, windows)
    first = min((day_number(c.found_by) for c in candidates), default=study.cuts[0])
    later = (study.days >= first) & ~np.isnan(standing.actual)

    def scored(changes: tuple[int, ...], forecast: Floats) -> Pattern:
        errors = (forecast - standing.actual)[later]
        return Pattern(
            list(changes), float(errors @ errors / max(len(errors), 1)), _listed(forecast)
        )

    patterns = [scored((), standing.forecast)]
    for changes in progress([*[()] * (source is not None), *_patterns(candidates)], "Retraining"):
        dated = [
            (day_number(candidates[place].found_by), marking)
            for place in changes
            for marking in candidates[place].markings
        ]
        patterns.append(scored(changes, study.retrained(dated, first)))
    touched = {(candidate.feature, candidate.rule) for candidate in candidates}
    return Proposal(
        subject,
        source,
        at,
        study.target,
        markings_in_force(workspace),
        study.carried,
        [m for m in study.features_on() if (m.feature, m.rule) not in touched],
        day_date(study.series.first),
        day_date(first),
        _listed(standing.actual),
        windows,
        candidates,
        patterns,
        _best(patterns, candidates, retrained=int(source is not None), carried=bool(study.carried)),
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
    confirmed = tuple(place for place, c in enumerate(candidates) if c.confirmed)
    found = [
        confirmed,
        *_moves(candidates),
        *((place,) for place in range(len(candidates))),
        *combinations(confirmed, max(len(confirmed) - 1, 0)),
    ]
    return [changes for changes in dict.fromkeys(found) if changes][:MOST_PATTERNS]


def _best(
    patterns: list[Pattern], candidates: list[Candidate], *, retrained: int, carried: bool
) -> int:
    """Only confirmed changes, and no half of a move. They must do better than retraining alone."""
    standing, unchanged = patterns[0].squared_error, patterns[retrained].squared_error
    eligible = [
        number
        for number, pattern in enumerate(patterns)
        if pattern.changes
        and all(candidates[place].confirmed for place in pattern.changes)
        and all(
            (old in pattern.changes) == (new in pattern.changes) for old, new in _moves(candidates)
        )
        and pattern.squared_error < (1 - LEAST_GAIN) * min(standing, unchanged)
    ]
    if not eligible:
        return retrained if carried or unchanged < standing else 0
    least = min(patterns[number].squared_error for number in eligible)
    equals = [n for n in eligible if patterns[n].squared_error <= least + TIE * unchanged]
    return min(equals, key=lambda n: (-len(patterns[n].changes), patterns[n].squared_error))


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 2) for value in values.tolist()]
