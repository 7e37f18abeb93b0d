from datetime import date

import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.features.calendar import Calendar, day_number
from meshcast.models.daily.loading import HISTORY_DAYS, ForecastSubject, load_series
from meshcast.models.daily.plan_store import refresh_plan
from meshcast.models.daily.planning import make_plan, plan_from
from meshcast.models.daily.totals import Grouping, totals
from meshcast.models.retune import drift
from meshcast.models.retune.applying import apply_pattern
from meshcast.models.retune.evidence import Evidence
from meshcast.models.retune.proposal import propose
from meshcast.models.retune.rolling_forecasts import source_of
from meshcast.models.retune.summary import feature_rows
from meshcast.models.status import status
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import EventRule, event_rules_in_force, pop_pattern, push_pattern
from tests.support.shops import FIRST, moved_sale, shop, stored, with_sale


def changes_of(proposal):
    chosen = (proposal.candidates[index] for index in proposal.patterns[proposal.best].changes)
    return [(c.rule, c.add, c.derived_from) for c in chosen]


def lifts(workspace, site=None):
    """The forecasts for the 5th and the 20th, each over that of the same weekday a week later."""
    plan = make_plan(workspace, ForecastSubject(site=site), date(2024, 2, 1))
    return (plan.forecast[0, [4, 19]] / plan.forecast[0, [11, 26]]).tolist()


def suggests_retune(workspace):
    return any("meshcast retune" in advice for advice in status(workspace).advice)


@pytest.mark.parametrize(("events", "old"), [('Sale = "day 5"', "Sale"), (None, "day 5")])
def test_a_sale_that_moved_from_the_5th_to_the_20th(tmp_path, events, old):
    workspace = stored(tmp_path, moved_sale(), events=events)
    before = lifts(workspace)
    in_force = event_rules_in_force(workspace)
    assert suggests_retune(workspace)
    proposal = propose(workspace, ForecastSubject())
    assert changes_of(proposal) == [("day 5", False, None), ("day 20", True, old)]
    assert event_rules_in_force(workspace) == in_force
    if events:
        types = {(peak.day.day, peak.type) for window in proposal.windows for peak in window.peaks}
        assert {(5, 1), (20, 2)} <= types

    assert apply_pattern(workspace, proposal) == proposal.best
    assert lifts(workspace) == pytest.approx([1, 2.5], rel=0.2)
    assert not suggests_retune(workspace)
    with pytest.raises(MeshcastError, match="changed since this proposal"):
        apply_pattern(workspace, proposal)
    pop_pattern(workspace)
    assert lifts(workspace) == before


def test_the_old_dates_of_a_moved_sale_are_not_taken_for_yearly_peaks(tmp_path):
    proposal = propose(stored(tmp_path, moved_sale(640, "2024-06-01")), ForecastSubject())
    assert [c.rule for c in proposal.candidates if c.confirmed] == ["day 5", "day 20"]


def test_a_model_carried_to_another_site(tmp_path):
    a = with_sale(with_sale(shop(396), 5), 14)
    workspace = stored(tmp_path, a, with_sale(with_sale(shop(396, "b", seed=1, level=40), 20), 14))
    push_pattern(
        workspace, [EventRule("Sale", "day 5", site="a"), EventRule("Market", "day 14", site="a")]
    )
    subject = ForecastSubject(site="b")
    proposal = propose(workspace, subject, source_of(subject, "a", None))
    assert changes_of(proposal) == [("day 5", False, None), ("day 20", True, "Sale")]
    rows = feature_rows(proposal, Calendar(workspace.settings), workspace.settings.locale("en"))
    assert ("Market", "kept") in [(row.name, row.state) for row in rows]
    apply_pattern(workspace, proposal)
    assert lifts(workspace, "b") == pytest.approx([1, 2.5], rel=0.2)
    assert lifts(workspace, "a") == pytest.approx([2.5, 1], rel=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_noise_and_a_single_spike_change_nothing(tmp_path, seed):
    rows = shop((200, 460, 300)[seed % 3], seed=seed, noise=0.1 if seed % 2 else 0.4)
    rows.loc[30 * seed + 40, "visitors"] *= 1 + 7 * (seed % 2)
    workspace = stored(tmp_path, rows)
    assert apply_pattern(workspace, propose(workspace, ForecastSubject())) == 0
    assert event_rules_in_force(workspace) == []


def test_a_single_spike_is_seldom_significant_however_large():
    rule = parse_rule("05-09")
    passed = 0
    for seed in range(300):
        noise = np.random.default_rng(seed).standard_t(2, 1095)
        noise[100] = 1e6
        passed += Evidence(noise).is_significant(np.array([100, 465, 830]), rule)
    assert passed <= 6  # only where a second day ranks among the very highest too
    noise[[465, 830]] = 30
    assert Evidence(noise).is_significant(np.array([100, 465, 830]), rule)


def test_status_notices_errors_that_have_grown(tmp_path):
    rows = shop(240, noise=0.08)
    assert not suggests_retune(stored(tmp_path / "calm", rows))
    rows[200:] = shop(240, noise=0.3)[200:]
    assert suggests_retune(stored(tmp_path / "rough", rows))


def test_too_little_history(tmp_path):
    with pytest.raises(MeshcastError, match=r"needs 120 days of visitors.* There are 100"):
        propose(stored(tmp_path, shop(100)), ForecastSubject())


@pytest.mark.real_data
def test_the_flower_shop_learns_the_eve_of_mothers_day(real_data, tmp_path):
    api = Workspace.init(tmp_path, timezone="Europe/Berlin", country="DE")
    api.import_data("pos", real_data / "daily" / "flower_shop_pos.csv")
    workspace = WorkspaceDir(tmp_path)
    subject = ForecastSubject(item="CutFlowers")

    start = day_number(date(2020, 5, 4))
    target, series = load_series(workspace, subject, start - HISTORY_DAYS, start + 7)

    def error():
        """Without last year's features, so that only the event can supply the peak."""
        plan = plan_from(workspace, subject, target, series, start, 7, without=["year"])
        rows = totals(plan, Grouping.of(plan.keys, "day", chain=False))
        return (rows["forecast"] - rows["actual"]).abs().sum()

    before = error()
    proposal = propose(workspace, subject, at=date(2020, 1, 1))
    rows = feature_rows(proposal, Calendar(workspace.settings), workspace.settings.locale("en"))
    assert any("2020-05-09" in row.next_dates for row in rows)
    apply_pattern(workspace, proposal)
    assert error() < 0.8 * before


def test_drift_in_a_large_workspace_is_measured_on_its_stored_plans(tmp_path, monkeypatch):
    monkeypatch.setattr(drift, "MOST_POS_ROWS", 0)
    rows = shop(240, noise=0.08)
    rows[200:] = shop(240, noise=0.4)[200:]
    workspace = stored(tmp_path, rows)
    assert not suggests_retune(workspace)
    for day in range(128, 241, 28):
        refresh_plan(workspace, (FIRST + pd.Timedelta(days=day)).tz_localize("Asia/Tokyo"))
    assert suggests_retune(workspace)
