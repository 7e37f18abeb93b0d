"""Country codes, and the days off that they give."""

from datetime import date

import numpy as np
import pytest

from meshcast.features.calendar import Calendar, day_number
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.countries import region_advice, standard_code


def is_day_off(country, day):
    calendar = Calendar(new_settings("UTC", country, 10))
    return calendar.is_day_off(np.array([day_number(date.fromisoformat(day))])).item()


@pytest.mark.parametrize(
    ("code", "standard"), [("UK", "GB"), ("jpn", "JP"), ("DEU-by", "DE-BY"), ("MY-03", "MY-03")]
)
def test_a_code_has_one_standard_form(code, standard):
    assert standard_code(code) == standard


@pytest.mark.parametrize(
    ("country", "day", "expected"),
    [
        ("GB", "2026-04-06", True),  # Easter Monday
        ("UK", "2026-08-31", True),  # the summer bank holiday
        ("GB-SCT", "2026-08-31", False),
        ("CA", "2026-10-12", True),  # Thanksgiving
        ("MY-03", "2026-07-10", True),  # a Friday in Kelantan
        ("MY-03", "2026-07-12", False),  # and its Sunday
        ("MY-01", "2023-07-14", True),  # Johor's Fridays were off until 2024
        ("MY-01", "2026-07-10", False),
        ("CN", "2025-09-28", False),  # a Sunday worked for National Day
        ("CN", "2025-09-21", True),
    ],
)
def test_days_off(country, day, expected):
    assert is_day_off(country, day) is expected


def test_a_code_without_a_region_says_whose_holidays_apply():
    assert "those of GB-ENG" in region_advice("GB")
    assert "Only the nationwide" in region_advice("DE")
    assert region_advice("GB-SCT") is None
    assert region_advice("JP") is None
