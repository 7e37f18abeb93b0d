"""Silent feeds, quiet alerts, morning briefs, and advice that follows a manager's adjustments."""

from datetime import date

import msgspec
import numpy as np
import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.alerts.alert import alert_from_json
from meshcast.alerts.delivery.dispatcher import outbox_messages_for
from meshcast.alerts.planned import planned_hours
from meshcast.models.week.store import store_week
from meshcast.models.week.week import Week
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.storage.packing import pack, unpack
from tests.alerts.rules.test_evaluator import RICE, day, new_evaluator, settings, tick

TODAY = date(2026, 4, 1)
MIDNIGHT = pd.Timestamp(TODAY, tz="Asia/Tokyo")
STAFFING = {"sales_per_staff_hour": 15_000, "minimum_crew": 2}


def channel(option):
    return f'[[alerts.channels]]\nname = "c"\ntype = "slack"\nurl_env = "U"\n{option} = true\n'


def planned(folder, *adjustments, days_without_pos=0, has_week=True):
    """For a site that sells ¥58,000 an hour from 11:00 to 21:00, and ¥90,000 at 12:00."""
    api = Workspace.init(folder, timezone="Asia/Tokyo", country="JP")
    api.import_data("sites", pd.DataFrame([{"site": "s", **STAFFING}]))
    with (folder / "meshcast.toml").open("a") as file:
        file.write(f"\n{channel('morning_brief')}")
    workspace = WorkspaceDir(folder)
    times = pd.date_range(MIDNIGHT, periods=48, freq="h")
    usual = np.where((times.hour >= 11) & (times.hour < 21), 58_000.0, 0)
    forecast = np.where(times.hour == 12, 90_000, usual)
    rows = pd.DataFrame({"time": times, "site": "s", "date": times.tz_localize(None).normalize()})
    rows = rows.assign(
        forecast=forecast, lower=forecast, upper=forecast, usual=usual, closed=usual == 0
    )
    start = (TODAY - date(1970, 1, 1)).days
    if has_week:
        store_week(workspace, Week("sales", start, 2, start - days_without_pos, 0, rows))
    for adjustment in adjustments:
        add_adjustment(workspace, adjustment)
    return unpack(pack(planned_hours(workspace, MIDNIGHT)))  # as a Kafka worker gets it


def test_a_silent_feed_raises_no_alert_and_clears_none():
    evaluator = new_evaluator(channel("quiet_alerts"))
    assert tick(evaluator, 15 * 60, {16: 20_000, 17: 90_000}, missing="weather,pos") == []
    assert [a.kind for a in tick(evaluator, 16 * 60, {17: 90_000}, missing="weather")] == ["surge"]
    assert tick(evaluator, 18 * 60, {}, missing="pos") == []
    assert [alert.kind for alert in tick(evaluator, 19 * 60, {})] == ["clear"]


def test_a_brief_on_a_silent_feed_says_so_and_advises_nothing():
    evaluator = new_evaluator(RICE + channel("briefs"), **STAFFING)
    (brief,) = tick(evaluator, 14 * 60 + 30, {15: 20_000}, missing="pos")
    assert brief.text["en"] == (
        "Suidobashi 15:00-16:00: no sales data. Expect ¥20,000 (usual ¥58,000; likely ¥7,000 to "
        "¥33,000). Sales are not arriving, so there is no advice. Check the till and its "
        "connection."
    )
    assert (brief.hour.advice.staff, brief.hour.advice.prep) == (None, ())


def test_a_run_of_quiet_hours_is_announced_once_and_only_on_request():
    slow = dict.fromkeys((15, 16, 17, 18), 25_000)
    assert day(new_evaluator(), lambda _: slow, start=12) == []
    assert day(new_evaluator(channel("quiet_alerts")), lambda _: slow, start=12) == [
        ("12:10", "quiet")
    ]
    (alert,) = tick(new_evaluator(channel("quiet_alerts"), **STAFFING), 15 * 60, slow)
    assert alert.text["en"].startswith("Suidobashi 15:00-16:00: quiet. Expect ¥25,000")
    assert alert.text["en"].endswith(
        "Quiet until at least 18:00. Plan 2 staff, 2 fewer than usual."
    )
    for option, count in (("quiet_alerts", 1), ("briefs", 0)):
        assert len(list(outbox_messages_for(settings(channel(option)).alerts, alert))) == count


def test_quiet_alerts_leave_the_daily_cap_to_rushes():
    hours = {8: 25_000, 11: 25_000, 14: 25_000, 20: 90_000}
    evaluator = new_evaluator(f"daily_cap = 2\n{channel('quiet_alerts')}")
    kinds = [kind for _, kind in day(evaluator, lambda _: hours, start=5)]
    assert kinds == ["quiet", "quiet", "surge", "clear"]


@pytest.mark.parametrize("has_week", [True, False])
def test_an_alert_follows_an_adjustment_and_keeps_the_models_figure(tmp_path, has_week):
    party = Adjustment("s", TODAY, TODAY, "add", 60_000, (18, 19), "Party\nof 40")
    evaluator = new_evaluator(**STAFFING)
    evaluator.planned = planned(tmp_path, party, has_week=has_week)
    (alert,) = tick(evaluator, 17 * 60, {})
    assert (alert.kind, alert.hour.forecast, alert.hour.model_forecast) == ("surge", 118e3, 58e3)
    assert 'Note: "Party of 40". Adjusted from the model\'s ¥58,000.' in alert.text["en"]
    assert alert.text["en"].endswith("Plan 8 staff, 4 more than usual.")


def test_hours_that_the_manager_closed_get_no_alert_and_no_brief(tmp_path):
    evaluator = new_evaluator(channel("briefs") + "morning_brief = true\n")
    evaluator.planned = planned(tmp_path, Adjustment("s", TODAY, TODAY, "closed"))
    assert day(evaluator, lambda _: {18: 90_000}, start=8, end=20) == []


def test_the_morning_brief_goes_out_once_an_hour_before_opening(tmp_path):
    evaluator = new_evaluator(channel("morning_brief"))
    evaluator.planned = planned(tmp_path, Adjustment("s", TODAY, TODAY, "percent", 50, (20, 21)))
    assert tick(evaluator, 9 * 60 + 50, {}, is_open=False) == []
    (brief,) = tick(evaluator, 10 * 60, {}, is_open=False)
    assert brief.text["en"] == (
        "Suidobashi, Wed 1 Apr: expect ¥641,000 today (usual ¥580,000). Busiest 12:00-13:00, with "
        "¥90,000. Adjusted from the model's ¥612,000. Staff: 4 at 11:00-12:00, 6 at 12:00-13:00, "
        "4 at 13:00-20:00, 6 at 20:00-21:00; 44 labour hours."
    )
    assert "スタッフ: 11:00〜12:00 4人、" in brief.text["ja"]
    assert alert_from_json(brief.to_json()) == brief

    restarted = new_evaluator(channel("morning_brief"))
    restarted.state = evaluator.state
    restarted.planned = evaluator.planned
    assert day(restarted, lambda _: {}, start=10, end=16) == []
    assert day(restarted, lambda _: {}, start=33, end=36) == [("10:00", "morning")]


def test_the_morning_brief_waits_out_quiet_hours_and_gives_no_advice_on_old_pos(tmp_path):
    evaluator = new_evaluator(f'quiet_hours = "22:00-10:30"\n{channel("morning_brief")}')
    evaluator.planned = planned(tmp_path, days_without_pos=5)
    assert tick(evaluator, 10 * 60, {}) == []
    (brief,) = tick(evaluator, 10 * 60 + 30, {})
    assert (brief.day.shifts, brief.day.labour_hours) == ((), None)
    assert "no advice" in brief.text["en"]


def test_an_episode_that_the_first_release_stored_is_carried_on():
    minute = int(MIDNIGHT.timestamp()) // 60 + 18 * 60
    episode = [minute, minute, 84_000.0, minute, False]
    evaluator = new_evaluator()
    evaluator.state = msgspec.json.encode([{"s": [20_544, 1, minute - 60, episode]}, {}])
    assert [alert.kind for alert in tick(evaluator, 19 * 60, {})] == ["clear"]
