"""Responses are learnt where events matter, and borrowed for venues and sites that are new."""

import numpy as np
import pandas as pd
import pytest

from meshcast.features.calendar import Calendar
from meshcast.features.core.schedule import Schedule
from meshcast.models.events.learning import learn_responses
from meshcast.models.events.responses import AppliedResponses, Responses
from meshcast.workspace.schema import EVENTS
from meshcast.workspace.settings import new_settings
from tests.support import arena

CALENDAR = Calendar(new_settings(arena.ZONE, "DE", 60))
CLOCK = CALENDAR.clock
PLACES = arena.SITES.set_index("site")
NEXT = pd.Timestamp("2025-09-02 18:00", tz=arena.ZONE)


def schedule(events):
    return Schedule(CLOCK, EVENTS.conform(events))


def learn(events, sales):
    grid = sales.pivot(index="time", columns="site", values="sales").to_numpy(np.float32)
    return learn_responses(
        grid, CLOCK.minute(arena.FIRST) // 60, PLACES, schedule(events), CALENDAR
    )


def added(responses, hours_from_start, places=PLACES, **event):
    """Each place's extra sales in one hour around a coming event."""
    event = {"id": "x", "name": "Final", "start": NEXT, "end": NEXT + pd.Timedelta("2h")} | event
    effects = AppliedResponses(responses, places, schedule(pd.DataFrame([event])), CLOCK)
    hours = np.full(len(places), CLOCK.minute(NEXT) // 60 + hours_from_start)
    return 70 * effects.at(60 * hours, hours, np.arange(len(places))).amount


@pytest.fixture(scope="module")
def responses():
    learnt = learn(arena.matches().assign(attendance=10_000), arena.sales())
    return Responses.from_json(learnt.to_json())


def test_the_near_site_learns_the_hour_after_the_end(responses):
    assert added(responses, 2, **arena.ARENA) == pytest.approx([0, arena.EXTRA], abs=15)
    assert added(responses, 0, **arena.ARENA) == pytest.approx([0, 0], abs=15)


def test_the_effect_scales_with_attendance(responses):
    half = added(responses, 2, attendance=5000, **arena.ARENA)
    assert half == pytest.approx(added(responses, 2, **arena.ARENA) / 2)


def test_a_new_venue_and_a_new_site_borrow_by_distance(responses):
    next_door = added(responses, 2, venue="Hall", lat=52.504, lon=13.4)[1]
    across_town = added(responses, 2, venue="Hall", lat=52.525, lon=13.4)[1]
    assert across_town < 5 < arena.EXTRA / 2 < next_door < arena.EXTRA
    new_site = PLACES.loc[["near"]].rename(index={"near": "new"})
    assert added(responses, 2, new_site, **arena.ARENA)[0] > arena.EXTRA / 2


def test_events_without_a_place_are_tried_at_every_site():
    learnt = learn(arena.matches().drop(columns=list(arena.ARENA)), arena.sales())
    assert added(learnt, 2) == pytest.approx([0, arena.EXTRA], abs=15)
    assert added(learnt, 2, site="far") == pytest.approx([0, 0], abs=15)


def test_a_whole_day_raises_each_hour_by_a_share():
    days = arena.matches()["start"].dt.normalize()
    fairs = arena.matches().assign(start=days, end=days + pd.Timedelta("1D"))
    sales = arena.sales(extra=0)
    sales["sales"] *= np.where(sales["time"].dt.normalize().isin(days), 1.5, 1)
    fair = {"start": NEXT.normalize(), "end": NEXT.normalize() + pd.Timedelta("1D"), **arena.ARENA}
    learnt = learn(fairs, sales)
    assert added(learnt, -4, **fair)[1] == pytest.approx(55, rel=0.25)
    assert added(learnt, -16, **fair)[1] == pytest.approx(15, rel=0.25)


def test_events_that_do_nothing_are_seldom_believed():
    believed = [learn(arena.matches(), arena.sales(seed, extra=0)).has_effect for seed in range(20)]
    assert sum(believed) <= 1
