"""A proposal in words, for the terminal and the report alike."""

from typing import NamedTuple

import numpy as np

from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.labels import rule_label, target_label
from meshcast.features.date_rules import matching_days
from meshcast.i18n import Locale
from meshcast.models.daily.loading import ForecastSubject
from meshcast.models.retune.candidates import Candidate
from meshcast.models.retune.proposal import Proposal
from meshcast.workspace.date_rules import parse_rule

_NEXT_DATES = 3  # shown for each feature
_LOOKAHEAD_DAYS = 3 * 366  # enough to find that many of a yearly rule


class FeatureRow(NamedTuple):
    """An event feature as the user sees it. All but `state` are for display."""

    name: str
    description: str  # its date rule in words
    derived_from: str
    state: str  # new, removed or kept
    state_label: str
    later_data: str  # whether later data confirmed the change
    next_dates: list[str]


class PatternRow(NamedTuple):
    """A pattern as the user sees it."""

    number: int
    changes: list[str]
    squared_error: float
    change: float  # in squared error, as a fraction of the current model's
    best: bool


def subject_label(subject: ForecastSubject, locale: Locale, names: dict[str, str]) -> str:
    """The subject's site and item in words. `names` has the sites' display names."""
    site = (
        locale("all sites", "全店")
        if subject.site is None
        else names.get(subject.site, subject.site)
    )
    return site if subject.item is None else locale("{} at {}", "{1}の{0}", subject.item, site)


def headline(proposal: Proposal, locale: Locale, names: dict[str, str]) -> str:
    """A sentence on what was examined, and over which days."""
    text = locale(
        "{}, {}, from {} to {}.",
        "{1}の{0}、{2}〜{3}。",
        target_label(proposal.target, locale),
        subject_label(proposal.subject, locale, names),
        proposal.first,
        proposal.last,
    )
    if proposal.source is not None:
        source = subject_label(proposal.source, locale, names)
        text += locale(" The model is carried from {}.", "{}のモデルを転用しています。", source)
    return text


def feature_rows(proposal: Proposal, calendar: Calendar, locale: Locale) -> list[FeatureRow]:
    """The candidates, and then the features that stay as they are."""
    ahead = day_number(proposal.last) + np.arange(1, _LOOKAHEAD_DAYS)
    state_words = {
        "new": locale("new", "新規"),
        "removed": locale("removed", "削除"),
        "kept": locale("kept", "継続"),
    }

    def row(name: str, text: str, state: str, candidate: Candidate | None = None) -> FeatureRow:
        rule = parse_rule(text)
        picked = matching_days(rule, ahead, calendar)
        begins = picked & ~np.r_[False, picked[:-1]]  # a run of days is listed by its first
        coming = ahead[begins][:_NEXT_DATES].tolist()
        return FeatureRow(
            name=name,
            description=rule_label(rule, calendar, locale),
            derived_from="" if candidate is None else _origin(candidate, locale),
            state=state,
            state_label=state_words[state],
            later_data="" if candidate is None else _verdict(candidate, locale),
            next_dates=[] if state == "removed" else [day_date(day).isoformat() for day in coming],
        )

    changed = [
        row(change.feature, change.rule, "new" if change.add else "removed", change)
        for change in proposal.candidates
    ]
    return [*changed, *(row(event.feature, event.rule, "kept") for event in proposal.kept)]


def pattern_rows(proposal: Proposal, locale: Locale) -> list[PatternRow]:
    """A row for each pattern, starting with the current model."""
    current_error = proposal.patterns[0].squared_error
    rows = []
    for number, pattern in enumerate(proposal.patterns):
        if number == 0:
            changes = [locale("as it stands", "現状のまま")]
        elif not pattern.changes:
            changes = [locale("retrain only", "再学習のみ")]
        else:
            changes = [_change(proposal.candidates[index], locale) for index in pattern.changes]
        growth = pattern.squared_error / current_error - 1 if current_error else 0.0
        is_best = number == proposal.best
        rows.append(PatternRow(number, changes, pattern.squared_error, growth, is_best))
    return rows


def _origin(candidate: Candidate, locale: Locale) -> str:
    if candidate.derived_from:
        return candidate.derived_from
    return locale("peaks in the history", "過去のピーク") if candidate.unnamed else ""


def _verdict(candidate: Candidate, locale: Locale) -> str:
    if candidate.confirmed:
        return locale("confirmed", "確認済み")
    return locale("not confirmed", "未確認")


def _change(candidate: Candidate, locale: Locale) -> str:
    if candidate.add:
        return locale("add {}", "{} を追加", candidate.feature)
    return locale("remove {}", "{} を削除", candidate.feature)
