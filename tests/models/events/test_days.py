"""Events in the daily plan, the week and their pages."""

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import DAY, HOUR
from meshcast.feeds.events.message import EventMessage, source_of
from meshcast.feeds.importer import Importer
from meshcast.models.week.planning import make_week
from meshcast.models.week.store import refresh_week, stored_week
from meshcast.web.pages.events import map_events
from meshcast.web.pages.week import week_report
from tests.support import arena

MATCH = arena.matches().query("start > @arena.SPLIT").iloc[[0]]
NAME, START, END = MATCH.iloc[0][["name", "start", "end"]]


@pytest.fixture
def workspace(tmp_path):
    return arena.make_arena(tmp_path / "workspace", extra=400)


def near_less_far(week):
    rows = week.rows.pivot(index="time", columns="site", values="forecast")
    return rows["near"] - rows["far"]


def test_the_week_and_the_plan_put_a_match_on_its_day_and_hour(workspace):
    week = make_week(workspace, arena.SPLIT.date(), 7)
    extra = near_less_far(week)
    assert extra[END] == pytest.approx(400, rel=0.25)
    assert extra.drop(arena.matches()["end"], errors="ignore").abs().max() < 50
    plan = Workspace(workspace.folder).daily(at=arena.SPLIT.date(), days=7)
    totals = week.rows.groupby(["site", "date"])["forecast"].sum()
    assert plan.sort_values(["site", "date"])["forecast"].tolist() == pytest.approx(
        totals.tolist(), rel=1e-3
    )
    assert week_report(workspace, week.of_site("near")).count(f"{NAME}, Arena") == 1
    assert "Arena" not in week_report(workspace, week.of_site("far"))


def test_a_posted_cancellation_renews_the_week_once_it_is_issued(workspace):
    refresh_week(workspace, arena.SPLIT)
    issued = arena.SPLIT + HOUR
    event = EventMessage(NAME, START.isoformat(), issued=issued.isoformat(), status="cancelled")
    Importer(workspace).add_events(source_of([event]))
    assert near_less_far(make_week(workspace, arena.SPLIT.date(), 7))[END] > 300
    refresh_week(workspace, issued)
    assert abs(near_less_far(stored_week(workspace))[END]) < 50


def test_the_map_shows_a_venue_only_around_its_event(workspace):
    locale = workspace.settings.locale("en")
    ((label, *position),) = map_events(workspace, START - HOUR, locale)
    assert label.endswith(f"{START:%H:%M}-{END:%H:%M}: {NAME}, Arena")
    assert position == [arena.ARENA["lat"], arena.ARENA["lon"]]
    assert map_events(workspace, pd.Timestamp(START - DAY), locale) == []
