import numpy as np
import pandas as pd
import pytest

HOURS = pd.date_range("2025-01-06", periods=45 * 24, freq="h")
OPEN = (HOURS.hour >= 11) & (HOURS.hour < 22) & (HOURS.day_of_week != 2)
GUESTS = np.random.default_rng(0).poisson(12, len(HOURS))


@pytest.mark.parametrize("recipe", ["live", "paper"])
@pytest.mark.parametrize(
    "sales",
    [
        pytest.param(np.where(OPEN, GUESTS * 9.5, np.nan), id="closed hours absent"),
        pytest.param(np.where(OPEN, GUESTS - 6, 0), id="closed hours zero, with refunds"),
        pytest.param(np.full(len(HOURS), 5e8), id="huge and constant"),
    ],
)
def test_one_site_with_nothing_but_pos(empty, recipe, sales):
    empty.import_data("pos", pd.DataFrame({"time": HOURS, "visitors": sales}), site="shop")
    rows = empty.backtest("2025-02-17", recipe=recipe)
    assert len(rows) == np.isfinite(sales[-72:]).sum()
    assert rows.notna().all().all()
    assert set(rows["missing"]) <= ({""} if recipe == "live" else {"", "pos"})
    busy = rows[rows["actual"] > 0]
    assert busy["forecast"].mean() == pytest.approx(busy["actual"].mean(), rel=0.3)


def test_a_shops_habits_are_its_opening_hours(empty):
    empty.import_data("pos", pd.DataFrame({"time": HOURS, "sales": GUESTS})[OPEN], site="shop")
    closed = {"2025-02-18 09:00": [True, True, False], "2025-02-19 12:00": [True] * 3}
    for time, expected in closed.items():
        assert empty.forecast(at=time)["closed"].tolist() == expected


def test_a_few_hours_of_pos_are_enough_for_a_first_forecast(empty):
    empty.import_data(
        "pos", pd.DataFrame({"time": HOURS[10:13], "sales": [10, 20, 30]}), site="shop"
    )
    assert empty.forecast(at=HOURS[13])["forecast"].tolist() == [20, 20, 20]
