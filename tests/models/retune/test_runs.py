from datetime import date

import numpy as np
import pandas as pd
import pytest

from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.labels import rule_label
from meshcast.features.date_rules import matching_days
from meshcast.models.daily.loading import ForecastSubject
from meshcast.models.daily.planning import make_plan
from meshcast.models.retune.applying import apply_pattern
from meshcast.models.retune.proposal import propose
from meshcast.models.retune.runs import find_runs, lifts_of
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.settings import new_settings
from tests.support.shops import FIRST, WEEK, shop, stored

GERMANY = Calendar(new_settings("Europe/Berlin", "DE", 10))
START = day_number(FIRST)


def with_run(rows, rule, factor):
    on = matching_days(parse_rule(rule), START + np.arange(len(rows)), GERMANY)
    return rows.assign(visitors=rows["visitors"] * np.where(on, factor, 1))


def confirmed_rules(rows):
    lifts = lifts_of(rows["visitors"].to_numpy(np.float32))
    cuts = [len(rows) - back for back in (364, 182, 91, 35)]
    return [str(run.rule) for run in find_runs(lifts, START, cuts, GERMANY) if run.confirmed]


def test_a_run_is_read_written_matched_and_put_into_words():
    rule = parse_rule("last sunday of june -8..+0")
    assert parse_rule(str(rule)) == rule
    days = day_number(date(2024, 1, 1)) + np.arange(366)
    picked = [day_date(day) for day in days[matching_days(rule, days, GERMANY)]]
    assert picked == list(pd.date_range("2024-06-22", "2024-06-30").date)
    words = [rule_label(rule, GERMANY, GERMANY.settings.locale(code)) for code in ("en", "ja")]
    assert words == ["The 9 days up to the last Sunday of June", "6月の最終日曜日までの9日間"]
    with pytest.raises(ValueError, match="is not a date rule"):
        parse_rule("last Sun of June 0..-8")


@pytest.mark.parametrize(
    ("rule", "factor"),
    [
        ("last Sun of June -8..0", 1.5),
        ("1st Fri of September 0..+3", 1.8),
        ("holiday Easter Monday -53..-48", 1.6),
        ("08-10..08-16", 0.5),
        ("day 25 0..+3", 1.4),
    ],
)
def test_runs_of_each_kind_are_found(rule, factor):
    rows = with_run(shop(1300, noise=0.08), rule, factor)
    (found,) = confirmed_rules(rows)
    days = START + np.arange(1300 + 365)  # the next year's dates must be right too
    picked, wanted = (matching_days(parse_rule(text), days, GERMANY) for text in (found, rule))
    assert picked.tolist() == wanted.tolist(), found


@pytest.mark.parametrize("seed", range(8))
def test_spells_of_weather_and_a_festival_held_once_make_no_run(seed):
    rows = shop(1100, seed=seed)
    spells = np.convolve(np.random.default_rng(seed).normal(0, 0.05, 1100), np.ones(6), "same")
    rows["visitors"] *= np.exp(spells)
    rows.loc[100 + 30 * seed : 108 + 30 * seed, "visitors"] *= 2
    assert confirmed_rules(rows) == []


def test_retune_applies_a_festival_and_the_plan_follows_it(tmp_path):
    rows = with_run(shop(1257), "last Sun of June -8..0", 1.6)  # to 2026-06-10
    workspace = stored(tmp_path, rows, country="DE")
    proposal = propose(workspace, ForecastSubject())
    applied = proposal.event_rules(apply_pattern(workspace, proposal))
    assert [event.rule for event in applied] == ["last Sun of June -8..0"]
    plan = make_plan(workspace, ForecastSubject(), date(2026, 6, 15), 21)
    lifts = plan.forecast[0] / (100 * np.tile(WEEK, 3))
    assert lifts == pytest.approx([1] * 5 + [1.6] * 9 + [1] * 7, rel=0.12)
