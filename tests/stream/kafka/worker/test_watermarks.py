import pytest

from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.kafka.worker.watermarks import TickTrigger, TriggerState
from meshcast.workspace.settings import new_settings

NOW = 1_800_000_000  # on a step
LIVE, OLD = NOW // 60, 24_000_000
FEEDS = ["population", "pos"]


@pytest.fixture
def pacing():
    return TickTrigger(TriggerState(), new_settings("UTC", "GB", 10), settle_seconds=3)


def routed(pacing, seconds, partitions="ab", **shown):
    drained = dict.fromkeys(partitions, NOW + seconds)
    pacing.note(
        Watermark(2, drained, NOW + seconds, shown, {}, [min(steps) for steps in shown.values()])
    )


def is_due(pacing, awaited=(), wall=None):
    return pacing.is_due(pacing.align(wall or NOW), lambda: list(awaited), FEEDS, wall)


def test_live_a_complete_step_settles_and_an_incomplete_one_waits_for_its_deadline(pacing):
    routed(pacing, 20, population=[LIVE])
    assert not is_due(pacing)
    routed(pacing, 23)
    assert is_due(pacing)
    pacing.ticked(LIVE)
    routed(pacing, 719)
    assert not is_due(pacing, ["pos"])
    routed(pacing, 720)
    assert is_due(pacing, ["pos"])


def test_no_deadline_passes_behind_a_dead_router_until_it_is_long_overdue(pacing):
    routed(pacing, 1, population=[LIVE])
    routed(pacing, 230, "a")
    assert not is_due(pacing, ["pos"], NOW + 230)
    assert is_due(pacing, ["pos"], NOW + 240)


def test_a_recording_waits_for_a_feed_that_is_behind(pacing):
    routed(pacing, 0, population=[OLD, OLD + 10, OLD + 20])
    routed(pacing, 60)
    assert (pacing.align(NOW), is_due(pacing)) == (OLD, False)
    routed(pacing, 61, pos=[OLD])
    assert not is_due(pacing)
    routed(pacing, 64)
    assert is_due(pacing)


def test_replay_vouches_for_its_silent_feeds(pacing):
    routed(pacing, 0, population=[OLD])
    pacing.note_vouch(ReplayWatermark(OLD, NOW + 5))
    routed(pacing, 4)
    assert not is_due(pacing)
    routed(pacing, 5)
    assert is_due(pacing)


def test_a_stray_time_neither_starts_nor_moves_a_recording(pacing):
    routed(pacing, 0, population=[OLD - 500_000, OLD, OLD + 10, OLD + 500_000], pos=[OLD])
    routed(pacing, 200)
    for tick in (OLD, OLD + 10):
        assert (pacing.align(NOW), is_due(pacing)) == (tick, True)
        pacing.ticked(tick)
    assert (pacing.align(NOW), is_due(pacing)) == (OLD + 20, False)
    routed(pacing, 201, population=[OLD + 500_010])
    assert pacing.align(NOW) == OLD + 500_000
    routed(pacing, 202, pos=[LIVE])
    assert (pacing.is_recording, pacing.align(NOW)) == (False, LIVE)
