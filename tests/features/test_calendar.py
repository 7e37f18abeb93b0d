import numpy as np
import pytest

from meshcast.features.calendar import Calendar
from meshcast.workspace.settings import new_settings


@pytest.mark.parametrize(
    ("country", "day", "off"),
    [
        ("JP", "2026-09-22", True),  # between two holidays
        ("JP", "2026-08-14", True),  # Obon
        ("JP", "2026-12-30", True),
        ("JP", "2026-01-02", True),
        ("JP", "2026-01-05", False),
        ("AU-VIC", "2018-11-06", True),  # Melbourne Cup
        ("AU-NSW", "2018-11-06", False),
        ("SA", "2026-01-09", True),  # a Friday
        ("SA", "2026-01-11", False),
    ],
)
def test_days_off(country, day, off):
    days = np.array([day], "datetime64[D]").astype(int)
    assert Calendar(new_settings("UTC", country, 10)).is_day_off(days)[0] == off
