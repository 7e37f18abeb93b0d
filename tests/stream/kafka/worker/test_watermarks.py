import pytest

from meshcast.stream.kafka.client.records import ReplayWatermark, Watermark
from meshcast.stream.kafka.worker.watermarks import TickTrigger, TriggerState
from meshcast.workspace.settings import new_settings

NOW = 1_800_000_000  # on a step
LIVE = NOW // 60  # that step, in minutes
OLD = 24_000_000  # a step years earlier
FEEDS = ["population", "pos"]


@pytest.fixture
def trigger():
    return TickTrigger(TriggerState(), new_settings("UTC", "GB", 10), settle_seconds=3)


def routed(trigger, seconds, partitions="ab", **steps_seen):
    """Give a watermark from `seconds` after NOW, with the steps that each feed has reached."""
    routed_until = dict.fromkeys(partitions, NOW + seconds)
    trigger.add_watermark(
        Watermark(
            2,
            routed_until,
            NOW + seconds,
            steps_seen,
            {},
            [min(steps) for steps in steps_seen.values()],
        )
    )


def is_due(trigger, incomplete=(), wall=None):
    return trigger.is_due(trigger.next_tick(wall or NOW), lambda: list(incomplete), FEEDS, wall)


def test_live_a_complete_step_settles_and_an_incomplete_one_waits_for_its_deadline(trigger):
    routed(trigger, 20, population=[LIVE])
    assert not is_due(trigger)
    routed(trigger, 23)
    assert is_due(trigger)
    trigger.ticked(LIVE)
    routed(trigger, 719)
    assert not is_due(trigger, ["pos"])
    routed(trigger, 720)
    assert is_due(trigger, ["pos"])


def test_no_deadline_passes_behind_a_dead_router_until_it_is_long_overdue(trigger):
    routed(trigger, 1, population=[LIVE])
    routed(trigger, 230, "a")
    assert not is_due(trigger, ["pos"], NOW + 230)
    assert is_due(trigger, ["pos"], NOW + 240)


def test_playback_waits_for_a_feed_that_is_behind(trigger):
    routed(trigger, 0, population=[OLD, OLD + 10, OLD + 20])
    routed(trigger, 60)
    assert (trigger.next_tick(NOW), is_due(trigger)) == (OLD, False)
    routed(trigger, 61, pos=[OLD])
    assert not is_due(trigger)
    routed(trigger, 64)
    assert is_due(trigger)


def test_a_replay_watermark_ends_the_wait_for_silent_feeds(trigger):
    routed(trigger, 0, population=[OLD])
    trigger.add_replay_watermark(ReplayWatermark(OLD, NOW + 5))
    routed(trigger, 4)
    assert not is_due(trigger)
    routed(trigger, 5)
    assert is_due(trigger)


def test_a_stray_time_neither_starts_nor_moves_playback(trigger):
    routed(trigger, 0, population=[OLD - 500_000, OLD, OLD + 10, OLD + 500_000], pos=[OLD])
    routed(trigger, 200)
    for tick in (OLD, OLD + 10):
        assert (trigger.next_tick(NOW), is_due(trigger)) == (tick, True)
        trigger.ticked(tick)
    assert (trigger.next_tick(NOW), is_due(trigger)) == (OLD + 20, False)
    routed(trigger, 201, population=[OLD + 500_010])
    assert trigger.next_tick(NOW) == OLD + 500_000
    routed(trigger, 202, pos=[LIVE])
    assert (trigger.is_playback, trigger.next_tick(NOW)) == (False, LIVE)
