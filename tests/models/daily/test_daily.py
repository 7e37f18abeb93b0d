from datetime import date

import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.models.daily import explain
from meshcast.models.daily.backtest import daily_backtest, scores
from meshcast.models.daily.loading import ForecastSubject, end_of_pos, load_series
from meshcast.models.daily.plan_store import plans, refresh_plan, stored_plan
from meshcast.models.daily.planning import make_plan
from meshcast.models.daily.totals import Grouping, totals
from tests.support.shops import FIRST, WEEK, shop, stored, with_sale

AT = date(2023, 6, 5)  # a Monday, with no holiday in the four weeks after


def chain_pos():
    """Site b has no rows on Mondays, and c has zeros on Tuesdays."""
    a, b, c = (shop(190, site, seed=n, level=100 * (n + 1)) for n, site in enumerate("abc"))
    c.loc[c["date"].dt.day_of_week == 1, "visitors"] = 0
    return pd.concat([a, b[b["date"].dt.day_of_week != 0], c])


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("chain"), chain_pos())


@pytest.fixture(scope="module")
def plan(workspace):
    return make_plan(workspace, ForecastSubject(), AT)


def table_of(plan, per="day", *, chain=False):
    return totals(plan, Grouping.of(plan.keys, per, chain=chain))


def test_closed_days_are_marked_and_are_not_zeros(plan):
    rows = table_of(plan)
    weekday = rows["date"].dt.day_of_week
    assert rows["closed"].eq(rows["site"].map({"b": 0, "c": 1}) == weekday).all()
    expected = rows["site"].map({"a": 100, "b": 200, "c": 300}) * WEEK[weekday]
    assert (rows["forecast"] / expected)[~rows["closed"]].between(0.9, 1.1).all()
    assert (rows["forecast"] > expected / 2).all()
    assert (rows["lower"] < rows["forecast"]).all()
    assert (rows["forecast"] < rows["upper"]).all()


def test_later_pos_changes_nothing(plan, tmp_path):
    rows = chain_pos()
    without_later_pos = make_plan(
        stored(tmp_path, rows[rows["date"] < str(AT)]), ForecastSubject(), days=9
    )
    assert without_later_pos.start == plan.start
    for name in ("forecast", "lower", "upper", "mean", "chance_open"):
        np.testing.assert_allclose(
            getattr(without_later_pos, name), getattr(plan, name)[:, :9], rtol=1e-6
        )


def test_weeks_means_and_the_chain_add_up_without_closed_days(plan):
    weeks = table_of(plan, "week")
    chain_weeks = table_of(plan, "week", chain=True)
    assert weeks.groupby("site")["forecast"].mean().tolist() == pytest.approx(
        [750, 1340, 2010], rel=0.04
    )
    assert chain_weeks["forecast"].tolist() == pytest.approx(
        weeks.groupby("date")["forecast"].sum().tolist()
    )
    assert table_of(plan, chain=True)["forecast"].sum() == pytest.approx(
        chain_weeks["forecast"].sum()
    )
    assert (chain_weeks["upper"] < weeks.groupby("date")["upper"].sum().to_numpy()).all()
    means = table_of(plan, "3days").query("site == 'b'")
    assert means["forecast"].iloc[0] == pytest.approx(200 * WEEK[1:3].mean(), rel=0.06)
    assert means["days"].tolist() == [3] * 9 + [1]


@pytest.mark.parametrize("per", ["day", "3days", "week"])
def test_the_backtest_and_its_ranges(workspace, per):
    backtest = daily_backtest(workspace, ForecastSubject(), 3, per=per)
    assert backtest.rows["origin"].nunique() == 3
    assert (backtest.rows["actual"] > 0).all()
    assert 0.65 < scores(backtest.rows).loc["all", "coverage"] < 0.95
    if per == "day":
        row = backtest.rows.iloc[8]
        pos = chain_pos().query("site == 'a'").set_index("date")["visitors"]
        earlier = pos[row["date"] - pd.to_timedelta([14, 21, 28, 35], "D")]
        assert (row["actual"], row["four_week_mean"]) == (pos[row["date"]], earlier.mean())


def test_changes_events_and_reasons(tmp_path):
    rows = with_sale(shop(155, noise=0.02), 20, factor=2)
    rows.loc[:99, "visitors"] /= 2
    workspace = stored(tmp_path, rows, events='"Big <b>" = "day 20"')
    plan = make_plan(workspace, ForecastSubject(), AT)
    ratios = plan.forecast[0] / (100 * np.tile(WEEK, 4))
    assert ratios[15] / np.median(ratios) == pytest.approx(2, abs=0.2)
    changes = explain.overview(plan, Grouping.of(plan.keys, "day", chain=False)).iloc[0]
    assert abs(changes["month"]) < 0.15 < 0.7 < changes["quarter"]
    reasons = explain.reasons(plan, Calendar(workspace.settings), workspace.settings.locale("en"))
    assert reasons.index[0] == "The day of the week"
    assert "Big <b>" in reasons
    assert reasons.min() >= 0.03


def test_an_unsold_item_is_zero_after_its_launch(tmp_path):
    tea = shop(120).assign(item="tea", quantity=lambda rows: rows.pop("visitors"))
    cake = tea.assign(item="cake", quantity=9)[60:]
    workspace = stored(tmp_path, tea, cake[cake["date"].dt.day_of_week >= 5])
    plan = make_plan(workspace, ForecastSubject(by_item=True), date(2023, 5, 1), 7)
    assert (plan.target, plan.keys["item"].tolist()) == ("quantity", ["cake", "tea"])
    assert plan.forecast[0, [0, 1]].max() < 1.5
    assert plan.forecast[0, 5:].min() > 6
    assert plan.chance_open.min() > 0.9
    with pytest.raises(MeshcastError, match=r'no item "taa"\. Did you mean tea'):
        make_plan(workspace, ForecastSubject(item="taa"))


def test_items_that_seldom_sell_have_their_mean_and_a_range_from_zero(tmp_path):
    random = np.random.default_rng(0)
    items = [shop(200).assign(item=f"{n}", sales=500 * random.poisson(0.1, 200)) for n in range(20)]
    rows = pd.concat([*items, shop(200).assign(item="staple", sales=9000)]).drop(columns="visitors")
    plan = make_plan(stored(tmp_path, rows[rows["sales"] > 0]), ForecastSubject(by_item=True))
    weeks = table_of(plan, "week").query("item != 'staple'")
    assert weeks["forecast"].mean() == pytest.approx(7 * 50, rel=0.2)
    assert weeks["lower"].eq(0).all()
    assert 500 < weeks["upper"].median() < 1300


@pytest.mark.parametrize(
    ("subject", "at", "message"),
    [
        (ForecastSubject(site="z"), None, 'no site "z". There are: a, b, c'),
        (ForecastSubject(item="tea"), None, "no items. Import it with an item column"),
        (
            ForecastSubject("parties"),
            None,
            "no parties. Import it with receipts.*--target visitors",
        ),
        (ForecastSubject("guests"), None, "not a target"),
        (
            ForecastSubject(),
            date(2023, 1, 15),
            "needs 28 days of visitors before 2023-01-15.* are 14",
        ),
        (ForecastSubject(), date(2020, 1, 1), "no POS before"),
        (ForecastSubject(), date(2024, 1, 1), "POS ends on 2023-07-09, too long before"),
    ],
)
def test_errors_say_which_data_is_lacking(workspace, subject, at, message):
    with pytest.raises(MeshcastError, match=message):
        make_plan(workspace, subject, at)


@pytest.mark.parametrize("noise", [0, 2])
def test_four_weeks_of_one_site_are_enough(tmp_path, noise):
    plan = make_plan(stored(tmp_path, shop(28, noise=noise).assign(site="007")), ForecastSubject())
    for per in ("day", "week"):
        rows = table_of(plan, per)
        assert rows.eval("0 <= lower <= forecast <= upper < 1e5").all()


def test_an_unfinished_last_day_is_left_out(tmp_path):
    hours = pd.date_range(FIRST, periods=24 * 20 + 13, freq="h")
    hours = hours[(hours.hour >= 10) & (hours.hour <= 21)]
    workspace = stored(tmp_path, pd.DataFrame({"time": hours, "site": "a", "sales": 5}))
    assert end_of_pos(workspace) == day_number(FIRST) + 20
    evening = pd.DataFrame({"time": ["2023-01-21 20:00"], "site": "a", "sales": 5})
    Workspace(tmp_path).import_data("pos", evening)
    assert end_of_pos(workspace) == day_number(FIRST) + 21


def test_the_stored_plan_is_renewed_daily_and_keeps_earlier_forecasts(tmp_path):
    workspace = stored(tmp_path, shop(60))
    noon = pd.Timestamp("2023-02-20 12:00", tz="Asia/Tokyo")
    assert "from POS to 2023-02-19" in refresh_plan(workspace, noon)
    first = stored_plan(workspace)
    assert "already" in refresh_plan(workspace, noon + pd.Timedelta(hours=11))
    (tmp_path / "models" / "daily" / plans(workspace).current / "plan.json").write_text("{")
    assert "already" not in refresh_plan(workspace, noon)
    refresh_plan(workspace, noon + pd.Timedelta(days=14))  # POS stopped five days before
    second = stored_plan(workspace)
    assert (day_date(second.start), second.forecast.shape) == (date(2023, 3, 6), (1, 28))
    assert second.earlier[0, -14:].tolist() == first.mean[0, :14].tolist()
    assert second.forecast[0, :7] / WEEK == pytest.approx(100, rel=0.15)


def test_one_silent_sites_unfinished_day_is_left_out(tmp_path):
    hours = pd.date_range(FIRST, periods=24 * 30, freq="h")
    rows = pd.DataFrame({"time": hours[(hours.hour >= 10) & (hours.hour <= 21)], "sales": 5})
    silent = rows[rows["time"] < "2023-01-28 12:00"].assign(site="a")
    workspace = stored(tmp_path, silent, rows.assign(site="b"))
    _, series = load_series(workspace, ForecastSubject(), 0, end_of_pos(workspace))
    np.testing.assert_array_equal(series.amounts[:, -4:], [[60, *[np.nan] * 3], [60] * 4])
