import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.arrays import ceil_div
from meshcast.clock import Clock
from meshcast.errors import MeshcastError
from meshcast.features.crowd_state import ZoneForecast
from meshcast.models.hourly.rush import RUSH_THRESHOLDS
from meshcast.workspace.schema import SITES
from meshcast.workspace.settings import settings_from

CLOCK = Clock("Asia/Tokyo")
MIDNIGHT = CLOCK.minute(pd.Timestamp("2026-04-01", tz="Asia/Tokyo"))
RICE = '[[alerts.prep]]\nitem = "rice"\nunits_per_sales = 0.0005\nbatch_size = 25\nminutes = 40\n'


def settings(alerts=""):
    return settings_from(f'timezone = "Asia/Tokyo"\ncountry = "JP"\n[alerts]\n{alerts}', "test")


def new_evaluator(alerts="", capacity=np.nan, **site):
    sites = SITES.conform(pd.DataFrame([{"site": "s", "name": "Suidobashi", **site}]))
    return AlertEvaluator(
        settings(alerts), sites.set_index("site"), pd.DataFrame({"capacity": [capacity]}, ["z"])
    )


def tick(evaluator, minute, busy, is_open=True, missing="", chance=0.9):
    """The alerts at a minute of the day. `busy` maps hours to forecasts; others are as usual."""
    hours = ceil_div(minute, 60) + np.arange(3)
    forecast = np.array([busy.get(hour, 58_000) for hour in hours], float)
    rows = {
        "site": "s",
        "time": CLOCK.timestamps(MIDNIGHT + hours * 60),
        "forecast": forecast,
        "lower": forecast - 13_000,
        "upper": forecast + 13_000,
        "usual": 58_000.0,
        "surge_probability": np.where(forecast > 60_000, 0.9, 0.05),
        "rush_probability": np.where(forecast > 60_000, chance, 0.05),
        "quiet_probability": np.where(forecast < 40_000, 0.9, 0.05),
        "rush_mean": 58_000.0,
        "usual_peak": 58_000.0,
        "closed": False,
        "missing": missing,
        "degraded": bool(missing),
        "extra_people": 3163.0,
    }
    return list(
        evaluator.site_alerts(MIDNIGHT + minute, pd.DataFrame(rows), np.array([is_open]), "sales")
    )


def day(evaluator, busy, start=14, end=24, is_open=lambda _: True):
    """The time and kind of each alert. `busy` and `is_open` are functions of the hour of day."""
    return [
        (f"{alert.issued:%H:%M}", alert.kind)
        for minute in range(start * 60, end * 60, 10)
        for alert in tick(evaluator, minute, busy(minute / 60), is_open(minute / 60))
    ]


def test_the_text_and_id_of_a_surge_alert():
    (alert,) = tick(
        new_evaluator(RICE, sales_per_staff_hour=15_000, minimum_crew=2), 17 * 60, {18: 84_000}
    )
    assert alert.text["en"] == (
        "Suidobashi 18:00-19:00: busy. Expect ¥84,000 (usual ¥58,000; likely ¥71,000 to ¥97,000). "
        "About 3,200 more people nearby than usual. Plan 6 staff, 2 more than usual. "
        "Start 2 batches of rice by 17:20."
    )
    assert "18:00〜19:00: 混雑。予測 ¥84,000" in alert.text["ja"]
    assert (alert.id, f"{alert.expires:%H:%M}") == ("site|s|surge|2026-04-01T08:00Z", "19:00")
    (late,) = tick(new_evaluator(RICE), 17 * 60 + 30, {18: 84_000})
    assert late.text["en"].endswith("than usual. Start 2 batches of rice now.")
    (plain,) = tick(new_evaluator(), 17 * 60, {18: 84_000})
    assert plain.text["en"].endswith("more people nearby than usual.")


def test_one_alert_and_one_all_clear_for_an_episode():
    assert day(new_evaluator(), lambda now: {18: 84_000 + 500 * now, 19: 90_000}) == [
        ("15:10", "surge"),
        ("20:00", "clear"),
    ]


def test_a_barely_likely_rush_is_announced_only_once_it_is_the_next_hour():
    evaluator = new_evaluator()
    barely = RUSH_THRESHOLDS["normal"] + 0.01
    alerts = [tick(evaluator, hour * 60 + 10, {18: 84_000}, chance=barely) for hour in (15, 16, 17)]
    assert [len(raised) for raised in alerts] == [0, 0, 1]


def test_an_update_only_if_it_changes_much():
    found = day(new_evaluator(), lambda now: {18: 80_000 if now < 17 else 120_000})
    assert found == [("15:10", "surge"), ("17:00", "update"), ("19:00", "clear")]


def test_a_surge_that_is_called_off():
    evaluator = new_evaluator()
    tick(evaluator, 16 * 60, {18: 84_000})
    assert tick(evaluator, 16 * 60 + 10, {}) == []  # one low forecast is not enough
    (clear,) = tick(evaluator, 16 * 60 + 40, {})
    assert "no longer expected" in clear.text["en"]


def test_nothing_while_closed_or_in_quiet_hours():
    assert day(new_evaluator(), lambda _: {18: 84_000}, is_open=lambda now: 17 <= now < 19) == [
        ("17:00", "surge")
    ]
    quiet = new_evaluator(
        'quiet_hours = "03:00-04:00"\n[alerts.sites.s]\nquiet_hours = "18:30-16:30"'
    )
    assert day(quiet, lambda _: {18: 84_000}) == [("16:30", "surge")]


def test_briefs_come_hourly_for_sites_whose_channel_wants_them():
    channel = '[[alerts.channels]]\nname = "c"\ntype = "slack"\nurl_env = "U"\nbriefs = true\n'
    assert day(new_evaluator(channel), lambda _: {}, end=16) == [
        ("14:30", "brief"),
        ("15:30", "brief"),
    ]
    assert day(new_evaluator(f'{channel}sites = ["other"]'), lambda _: {}, end=16) == []


@given(
    st.lists(st.sampled_from([58_000, 80_000, 150_000]), min_size=30, max_size=30),
    st.integers(0, 3),
)
@hypothesis_settings(max_examples=15)
def test_restarts_change_no_alert_and_the_daily_cap_holds(levels, cap):
    rules = f"daily_cap = {cap}"
    raised = []
    state = None
    uninterrupted = new_evaluator(rules)
    for number, level in enumerate(levels):
        minute = 600 + 20 * number
        if number % 10 == 0:
            restarted = new_evaluator(rules)
            restarted.state = state or restarted.state
        busy = {minute // 60 + 1: level}
        alerts = tick(uninterrupted, minute, busy)
        raised += alerts
        assert tick(restarted, minute, busy) == alerts
        state = restarted.state
    kinds = "".join(alert.kind[0] for alert in raised)
    # Each episode is a surge, any number of updates, and a clear.
    assert re.fullmatch("(su*c)*(su*)?", kinds)
    assert len(kinds.replace("c", "")) <= cap


def zone_day(evaluator, counts, chances=()):
    """The tick and kind of each alert, for a zone that usually has 1,000 people."""
    raised = []
    for number, people in enumerate(counts):
        values = {
            "people": people,
            "usual": 1000,
            "forecast": people,
            "usual_ahead": 1000,
            "trend": 0,
            "coverage": 1,
            "usual_peak": 2000,
            "lower": 0,
            "upper": 6000,
            "capacity_probability": chances[number] if chances else 0,
        }
        crowd = ZoneForecast(
            **{name: np.array([[value]], np.float32) for name, value in values.items()}
        )
        raised += [
            (number, alert.kind) for alert in evaluator.zone_alerts(MIDNIGHT + 10 * number, crowd)
        ]
    return raised


def test_a_zone_rises_fills_and_clears_and_missing_readings_do_not_clear_it():
    counts = [1100, 1700, 1750, 1800, 2700, 4600, 4700, *[np.nan] * 5, 4000, 1000, 1000, 1000, 1000]
    assert zone_day(new_evaluator(capacity=5000), counts) == [
        (1, "rise"),
        (4, "update"),
        (5, "capacity"),
        (15, "clear"),
    ]
    assert zone_day(new_evaluator("daily_cap = 0", 5000), counts[:7]) == [(5, "capacity")]
    assert zone_day(new_evaluator('[alerts.zones.z]\nsensitivity = "low"'), counts[:5]) == [
        (4, "rise")
    ]


def test_the_chance_of_capacity_raises_an_alert_and_holds_it_open():
    counts = [1000] * 10
    chances = [0.01, 0.07, 0.2, 0.07, 0.07, 0.07, 0.07, 0, 0, 0]
    assert zone_day(new_evaluator(capacity=5000), counts, chances) == [
        (2, "capacity"),
        (9, "clear"),
    ]
    assert zone_day(new_evaluator('sensitivity = "low"', 5000), counts, chances) == []
    assert zone_day(new_evaluator('sensitivity = "high"', 5000), counts, chances)[0][0] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('quiet_hours = "late"', "not a span of hours"),
        ('[[alerts.channels]]\nname = "c"\ntype = "line"', "needs token_env and to"),
        ('[[alerts.channels]]\nname = "c"\ntype = "slack"\nurl_env = "https://S3CRET"', "variable"),
    ],
)
def test_bad_settings_are_named_without_their_secrets(text, cause):
    with pytest.raises(MeshcastError, match=cause) as error:
        settings(text)
    assert "S3CRET" not in str(error.value)
