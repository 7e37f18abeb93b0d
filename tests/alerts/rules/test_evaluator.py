import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as settings_of_tests
from hypothesis import strategies as st

from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.clock import Clock
from meshcast.errors import MeshcastError
from meshcast.features.crowd_state import ZoneCrowd
from meshcast.workspace.schema import SITES
from meshcast.workspace.settings import settings_from

CLOCK = Clock("Asia/Tokyo")
MIDNIGHT = CLOCK.minute(pd.Timestamp("2026-04-01", tz="Asia/Tokyo"))
RICE = '[[alerts.prep]]\nitem = "rice"\nunits_per_sales = 0.0005\nbatch_size = 25\nminutes = 40\n'


def settings(alerts=""):
    return settings_from(f'timezone = "Asia/Tokyo"\ncountry = "JP"\n[alerts]\n{alerts}', "test")


def watch(alerts="", capacity=np.nan, **site):
    sites = SITES.conform(pd.DataFrame([{"site": "s", "name": "Suidobashi", **site}]))
    return AlertEvaluator(
        settings(alerts), sites.set_index("site"), pd.DataFrame({"capacity": [capacity]}, ["z"])
    )


def tick(watch, minute, busy, is_open=True):
    """`busy` maps hours to the sales that they are expected to have."""
    hours = -(-minute // 60) + np.arange(3)
    forecast = np.array([busy.get(hour, 58_000) for hour in hours], float)
    rows = {
        "site": "s",
        "time": CLOCK.timestamps(MIDNIGHT + hours * 60),
        "forecast": forecast,
        "lower": forecast - 13_000,
        "raw_lower": forecast - 13_000,
        "upper": forecast + 13_000,
        "usual": 58_000.0,
        "surge_probability": np.where(forecast > 60_000, 0.9, 0.05),
        "degraded": False,
        "extra_people": 3163.0,
    }
    return list(watch.of_sites(MIDNIGHT + minute, pd.DataFrame(rows), np.array([is_open]), "sales"))


def day(watch, busy, start=14, end=24, is_open=lambda _: True):
    return [
        (f"{alert.issued:%H:%M}", alert.kind)
        for minute in range(start * 60, end * 60, 10)
        for alert in tick(watch, minute, busy(minute / 60), is_open(minute / 60))
    ]


def test_the_words():
    (alert,) = tick(watch(RICE, sales_per_staff_hour=15_000, minimum_crew=2), 17 * 60, {18: 84_000})
    assert alert.text["en"] == (
        "Suidobashi 18:00-19:00: busy. Expect ¥84,000 (usual ¥58,000; likely ¥71,000 to ¥97,000). "
        "About 3,200 more people nearby than usual. Plan 6 staff, 2 more than usual. "
        "Start 2 batches of rice by 17:20."
    )
    assert "18:00〜19:00: 混雑。予測 ¥84,000" in alert.text["ja"]
    assert (alert.id, f"{alert.expires:%H:%M}") == ("site|s|surge|2026-04-01T08:00Z", "19:00")
    (late,) = tick(watch(RICE), 17 * 60 + 30, {18: 84_000})
    assert late.text["en"].endswith("than usual. Start 2 batches of rice now.")
    (plain,) = tick(watch(), 17 * 60, {18: 84_000})
    assert plain.text["en"].endswith("more people nearby than usual.")


def test_one_alert_and_one_all_clear_for_an_episode():
    assert day(watch(), lambda now: {18: 84_000 + 500 * now, 19: 90_000}) == [
        ("15:10", "surge"),
        ("20:00", "clear"),
    ]


def test_an_update_only_if_it_changes_much():
    found = day(watch(), lambda now: {18: 80_000 if now < 17 else 120_000})
    assert found == [("15:10", "surge"), ("17:00", "update"), ("19:00", "clear")]


def test_a_surge_that_is_called_off():
    watching = watch()
    tick(watching, 16 * 60, {18: 84_000})
    assert tick(watching, 16 * 60 + 10, {}) == []  # one doubt is no all-clear
    (clear,) = tick(watching, 16 * 60 + 40, {})
    assert "no longer expected" in clear.text["en"]


def test_nothing_while_closed_or_in_quiet_hours():
    assert day(watch(), lambda _: {18: 84_000}, is_open=lambda now: 17 <= now < 19) == [
        ("17:00", "surge")
    ]
    quiet = watch('quiet_hours = "03:00-04:00"\n[alerts.sites.s]\nquiet_hours = "18:30-16:30"')
    assert day(quiet, lambda _: {18: 84_000}) == [("16:30", "surge")]


def test_briefs_come_hourly_for_sites_whose_channel_wants_them():
    channel = '[[alerts.channels]]\nname = "c"\ntype = "slack"\nurl_env = "U"\nbriefs = true\n'
    assert day(watch(channel), lambda _: {}, end=16) == [("14:30", "brief"), ("15:30", "brief")]
    assert day(watch(f'{channel}sites = ["other"]'), lambda _: {}, end=16) == []


@given(
    st.lists(st.sampled_from([58_000, 80_000, 150_000]), min_size=30, max_size=30),
    st.integers(0, 3),
)
@settings_of_tests(max_examples=15)
def test_any_day_keeps_its_manners_across_restarts(levels, cap):
    rules, said, state = f"daily_cap = {cap}", [], None
    steady = watch(rules)
    for number, level in enumerate(levels):
        minute = 600 + 20 * number
        if number % 10 == 0:
            restarted = watch(rules)
            restarted.state = state or restarted.state
        busy = {minute // 60 + 1: level}
        said += (alerts := tick(steady, minute, busy))
        assert tick(restarted, minute, busy) == alerts
        state = restarted.state
    kinds = "".join(alert.kind[0] for alert in said)
    assert re.fullmatch("(su*c)*(su*)?", kinds)
    assert len(kinds.replace("c", "")) <= cap


def zone_day(watch, counts):
    said = []
    for number, people in enumerate(counts):
        values = people, 1000, people, 1000, 0, 1, 2000
        crowd = ZoneCrowd(*(np.array([[value]], np.float32) for value in values))
        said += [(number, alert.kind) for alert in watch.of_zones(MIDNIGHT + 10 * number, crowd)]
    return said


def test_a_zone_rises_fills_and_clears_and_silence_is_no_all_clear():
    counts = [1100, 1700, 1750, 1800, 2700, 4600, 4700, *[np.nan] * 5, 4000, 1000, 1000, 1000, 1000]
    assert zone_day(watch(capacity=5000), counts) == [
        (1, "rise"),
        (4, "update"),
        (5, "capacity"),
        (15, "clear"),
    ]
    assert zone_day(watch("daily_cap = 0", 5000), counts[:7]) == [(5, "capacity")]
    assert zone_day(watch('[alerts.zones.z]\nsensitivity = "low"'), counts[:5]) == [(4, "rise")]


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
