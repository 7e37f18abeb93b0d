from datetime import date

import numpy as np
import pytest

from meshcast.features.calendar import Calendar, day_number
from meshcast.features.panel.day_levels import DayLevel, day_levels
from meshcast.workspace.directory import WorkspaceDir

FRIDAY = day_number(date(2025, 7, 11))  # Japan has no holiday in the eight weeks before
DAYS_BACK = np.arange(2, 58)
IS_FRIDAY = DAYS_BACK % 7 == 0


@pytest.fixture
def levels(empty, tmp_path):
    calendar = Calendar(WorkspaceDir(tmp_path / "w").settings)
    return lambda sales: day_levels(sales.astype(np.float32), calendar, FRIDAY, DAYS_BACK)


def test_the_weekday_level_has_a_half_life_of_ten_weeks(levels):
    sales = np.random.default_rng(0).poisson(10, (56, 24, 1))
    expected = np.average(sales[IS_FRIDAY], axis=0, weights=0.5 ** (np.arange(8) / 10))
    np.testing.assert_allclose(levels(sales)[DayLevel.WEEKDAY], expected, rtol=1e-5)


def test_the_pooled_level_keeps_a_weekdays_effect_with_less_chance(levels):
    rate = np.where(IS_FRIDAY, 6, 4)[:, None, None]
    found = levels(np.random.default_rng(0).poisson(rate, (56, 24, 50)))
    assert found[DayLevel.POOLED].mean() == pytest.approx(6, rel=0.1)
    assert found[DayLevel.POOLED].std() < 0.7 * found[DayLevel.WEEKDAY].std()
