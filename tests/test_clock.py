from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from meshcast.clock import NO_SUCH_HOUR, Clock

ZONES = ["Asia/Tokyo", "America/New_York", "Australia/Adelaide", "Asia/Kolkata", "Europe/London"]


@pytest.mark.parametrize("zone", ZONES)
def test_same_hour_on_earlier_days_follows_the_wall_clock(zone):
    clock = Clock(zone)
    days = np.array([1, 7])
    times = pd.date_range("2024-01-01", "2024-12-31", freq="h", tz=zone)
    found = clock.days_before(clock.minutes(times) // 60, days)
    for back, hours in zip(days.tolist(), found, strict=True):
        for time, minute in zip(times.to_pydatetime(), (hours * 60).tolist(), strict=True):
            wanted = (time.replace(tzinfo=None) - timedelta(back)).replace(tzinfo=ZoneInfo(zone))
            exists = wanted.astimezone(UTC).astimezone(ZoneInfo(zone)).hour == wanted.hour
            phase = wanted.utcoffset().seconds // 60 % 60
            assert minute == (wanted.timestamp() / 60 + phase if exists else NO_SUCH_HOUR * 60)


@pytest.mark.parametrize("zone", ZONES)
def test_whole_hours_are_the_local_ones(zone):
    clock = Clock(zone)
    noon = pd.Timestamp("2025-07-01 12:00", tz=zone)
    assert clock.minute(noon) % 60 == 0
    assert clock.timestamp(clock.minute(noon)) == noon
    day, hour = divmod(int(clock.wall(np.array([clock.minute(noon) // 60]))[0]), 24)
    assert datetime(1970, 1, 1) + timedelta(day, hours=hour) == datetime(2025, 7, 1, 12)


def test_an_instant_inside_a_minute_is_known_only_from_the_next():
    clock = Clock("UTC")
    time = pd.Timestamp("2025-01-01 00:00:01", tz="UTC")
    assert clock.minute(time, round_up=True) == clock.minute(time) + 1
