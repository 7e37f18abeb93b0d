import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.stream.embedded.clock import ServiceClock

WALL = pd.Timestamp("2026-05-01", tz="UTC")
THEN = pd.Timestamp("2020-05-01", tz="UTC")
PLAYING = ServiceClock(may_play_back=True).after([THEN], WALL)


def test_no_reading_moves_the_wall_clock():
    for time in (THEN, WALL + 20 * HOUR):
        assert ServiceClock(may_play_back=False).after([time], WALL).now(WALL) == WALL


def test_playback_follows_the_readings_and_runs_on_when_they_stop():
    clock = PLAYING.after([THEN + HOUR], WALL).after([THEN - DAY], WALL)
    assert clock.now(WALL) == THEN + HOUR
    assert clock.now(WALL + HOUR) == THEN + 2 * HOUR


def test_a_reading_far_ahead_moves_playback_only_once_confirmed():
    clock = PLAYING.after([THEN + 90 * DAY], WALL).after([THEN + 90 * DAY], WALL)
    assert clock.now(WALL) == THEN
    assert clock.after([THEN + 90 * DAY + HOUR], WALL).now(WALL) == THEN + 90 * DAY + HOUR


def test_a_backfill_starts_no_playback():
    assert ServiceClock(may_play_back=True).after([THEN, THEN + 30 * DAY], WALL).playback is None


def test_a_recent_reading_ends_playback_for_good():
    assert PLAYING.after([WALL - HOUR], WALL).after([THEN], WALL).now(WALL) == WALL
