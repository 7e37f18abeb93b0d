import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.backtest import Scenario, backtest
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import usual_level_model
from meshcast.models.hourly.rush import is_busy, rush_and_quiet_probabilities
from meshcast.models.hourly.walk_forward import walk_forward
from tests.support.receipts import at, make_receipts, workspace_with

FIRST = at("2025-01-06")
SPLIT = at("2025-03-03")
END = at("2025-05-05")
amounts = st.floats(0, 1e6)


def chances(forecast, width, mean, peak):
    values = (np.array([value]) for value in (forecast, width / 2, width / 2, mean, peak))
    return [chance.item() for chance in rush_and_quiet_probabilities(*values)]


def test_double_the_usual_is_busy_at_lunch_and_not_in_a_slack_hour():
    for mean, expected in ((200, True), (12, False)):
        rush, _ = chances(2 * mean, width=mean, mean=mean, peak=200)
        assert is_busy(np.array(rush), np.array(2 * mean), np.array(mean)) == expected


@given(amounts, amounts, amounts, amounts, amounts)
def test_a_higher_forecast_makes_a_rush_likelier_and_quiet_less(forecast, more, width, mean, peak):
    rush, quiet = chances(forecast, width, mean, peak)
    higher_rush, higher_quiet = chances(forecast + more, width, mean, peak)
    assert 0 <= rush <= higher_rush <= 1
    assert 0 <= higher_quiet <= quiet <= 1


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return workspace_with(tmp_path_factory.mktemp("shop"), make_receipts(FIRST, END, per_hour=15))


@pytest.mark.parametrize("is_trained", [True, False])
def test_rushes_come_about_as_often_as_stated(shop, is_trained):
    model = backtest(shop, Live, Scenario(SPLIT)).model if is_trained else usual_level_model(shop)
    rows = walk_forward(shop, model, SPLIT, END).merge(actuals(shop, "sales", SPLIT, END))
    rows = rows[~rows["closed"]]
    np.testing.assert_allclose(rows["rush_mean"], rows["four_week_mean"], rtol=1e-5)
    assert rows["rush_probability"].mean() == pytest.approx(rows["rush"].mean(), rel=0.25)
    likeliest = rows.nlargest(len(rows) // 5, "rush_probability")
    assert likeliest["rush"].mean() > 1.3 * rows["rush"].mean()


def test_a_quiet_shops_range_takes_in_its_empty_hours(tmp_path):
    workspace = workspace_with(tmp_path, make_receipts(FIRST, END, per_hour=0.7))
    rows = backtest(workspace, Live, Scenario(SPLIT)).rows.query("not closed")
    assert rows["actual"].between(rows["lower"], rows["upper"]).mean() > 0.8
    assert rows["upper"].quantile(0.95) < rows["actual"].max()
