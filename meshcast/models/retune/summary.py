"""A proposal in words, for the terminal and the report alike."""

from typing import NamedTuple

import numpy as np

from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.labels import rule_words, target_words
from meshcast.features.date_rules import picks
from meshcast.i18n import Locale
from meshcast.models.daily.loading import Subject
from meshcast.models.retune.candidates import Candidate
from meshcast.models.retune.proposal import Proposal
from meshcast.workspace.date_rules import parse_rule

_NEXT_DATES = 3


class FeatureRow(NamedTuple):
    name: str
    description: str
    derived_from: str
    state: str  # new, removed or kept
    state_words: str
    later_data: str
    next_dates: list[str]


class PatternRow(NamedTuple):
    number: int
    changes: list[str]
    squared_error: float
    change: float  # from the model as it stands
    best: bool


def subject_words(subject: Subject, t: Locale, names: dict[str, str]) -> str:
    site = t("all sites", "全店") if subject.site is None else names.get(subject.site, subject.site)
    return site if subject.item is None else t("{} at {}", "{1}の{0}", subject.item, site)


def headline(proposal: Proposal, t: Locale, names: dict[str, str]) -> str:
    text = t(
        "{}, {}, from {} to {}.",
        "{1}の{0}、{2}〜{3}。",
        target_words(proposal.target, t),
        subject_words(proposal.subject, t, names),
        proposal.first,
        proposal.last,
    )
    if proposal.source is not None:
        source = subject_words(proposal.source, t, names)
        text += t(" The model is carried from {}.", "{}のモデルを転用しています。", source)
    return text


def feature_rows(proposal: Proposal, calendar: Calendar, t: Locale) -> list[FeatureRow]:
    def row(name: str, text: str, state: str, candidate: Candidate | None = None) -> FeatureRow:
        rule, days = parse_rule(text), day_number(proposal.last) + np.arange(1, 3 * 366)
        coming = days[picks(rule, days, calendar)][: _NEXT_DATES * (state != "removed")]
        words = {"new": ("new", "新規"), "removed": ("removed", "削除"), "kept": ("kept", "継続")}
        origin, verdict = "", ""
        if candidate is not None:
            history = t("peaks in the history", "過去のピーク")
            origin = candidate.derived_from or history * candidate.unnamed
            verdict = (
                t("confirmed", "確認済み") if candidate.confirmed else t("not confirmed", "未確認")
            )
        dates = [day_date(day).isoformat() for day in coming]
        return FeatureRow(
            name, rule_words(rule, calendar, t), origin, state, t(*words[state]), verdict, dates
        )

    return [
        *(row(c.feature, c.rule, "new" if c.add else "removed", c) for c in proposal.candidates),
        *(row(marking.feature, marking.rule, "kept") for marking in proposal.kept),
    ]


def pattern_rows(proposal: Proposal, t: Locale) -> list[PatternRow]:
    standing, rows = proposal.patterns[0].squared_error, []
    for number, pattern in enumerate(proposal.patterns):
        changes = [
            t("add {}", "{} を追加", c.feature) if c.add else t("remove {}", "{} を削除", c.feature)
            for c in (proposal.candidates[place] for place in pattern.changes)
        ]
        plain = t("retrain only", "再学習のみ") if number else t("as it stands", "現状のまま")
        change = pattern.squared_error / standing - 1 if standing else 0.0
        rows.append(
            PatternRow(
                number, changes or [plain], pattern.squared_error, change, number == proposal.best
            )
        )
    return rows
