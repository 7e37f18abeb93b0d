"""Plans that a manager would believe, each tested on several inputs of its kind."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.models.daily.loading import ForecastSubject
from meshcast.models.daily.planning import make_plan
from meshcast.models.daily.totals import Grouping, totals
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from tests.support.shops import WEEK, shop, stored

MONDAY = date(2024, 6, 3)  # with no holiday in the weeks around
DAYS = 519  # of `shop`, to the day before


def planned(workspace, at=MONDAY, days=7):
    plan = make_plan(workspace, ForecastSubject(), at, days)
    rows = totals(plan, Grouping.of(plan.keys, "day", chain=False)).set_index("date")
    return rows.assign(lift=rows["forecast"] / (100 * WEEK[rows.index.day_of_week]))


def days_ago(rows):
    return (pd.Timestamp(MONDAY) - rows["date"]).dt.days


@pytest.mark.parametrize(("closed", "back"), [(42, 14), (63, 3), (150, 7), (14, 1)])
def test_a_shop_that_has_reopened_is_open_on_its_old_days(tmp_path, closed, back):
    rows = shop(DAYS)
    rows = rows[
        (rows["date"].dt.day_of_week < 5) & ~days_ago(rows).between(back + 3, back + closed)
    ]
    week = planned(stored(tmp_path, rows))
    assert week["closed"].tolist() == [False] * 5 + [True] * 2
    assert week["lift"][:5].mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("share_of_days", [0.3, 1])
def test_a_canteen_is_back_after_a_holiday_with_a_trickle_of_sales(tmp_path, share_of_days):
    rows = shop(DAYS)
    holiday = days_ago(rows).between(15, 63)
    rows.loc[holiday, "visitors"] = 4
    dropped = holiday & (np.random.default_rng(0).random(DAYS) > share_of_days)
    week = planned(stored(tmp_path, rows[~dropped & (rows["date"].dt.day_of_week < 5)]))
    assert not week["closed"][:5].any()
    assert week["lift"][:5].mean() == pytest.approx(1, abs=0.2)


def test_a_market_every_other_saturday_is_not_taken_for_a_shop_with_breaks(tmp_path):
    rows = shop(DAYS)
    week = planned(stored(tmp_path, rows[days_ago(rows) % 14 == 2]))
    assert week["closed"].drop(pd.Timestamp(2024, 6, 8)).all()


def test_a_weekday_that_has_traded_twice_running_is_open(tmp_path):
    rows = shop(DAYS)
    week = planned(
        stored(tmp_path, rows[(rows["date"].dt.day_of_week != 2) | (days_ago(rows) < 14)])
    )
    assert not week["closed"].any()


@pytest.mark.parametrize(("factor", "days"), [(2, 21), (0.5, 21), (1.5, 15), (0.3, 14), (3, 45)])
def test_a_lasting_change_of_level_is_followed(tmp_path, factor, days):
    rows = shop(DAYS, seed=days)
    rows.loc[days_ago(rows) <= days, "visitors"] *= factor
    week = planned(stored(tmp_path, rows))
    assert week["lift"].mean() == pytest.approx(factor, rel=0.12)


@pytest.mark.parametrize(("first", "last"), [(5, 1), (16, 8)])
def test_a_few_busy_days_are_no_new_level(tmp_path, first, last):
    rows = shop(DAYS)
    rows.loc[days_ago(rows).between(last, first), "visitors"] *= 2
    assert planned(stored(tmp_path, rows), days=14)["lift"][7:].mean() < 1.25


@pytest.mark.parametrize(
    ("dates", "amount"),
    [
        (["2023-12-24", "2024-12-24", "2025-12-24"], 4),
        (["2023-02-14", "2024-02-14", "2025-02-14"], 400),
        (["2023-05-14", "2024-05-12", "2025-05-11"], 500),  # the second Sunday of May
        (["2023-04-06", "2024-03-28", "2025-04-17"], 300),  # the day before Good Friday
    ],
)
def test_a_date_that_was_unusual_in_each_earlier_year_is_so_again(tmp_path, dates, amount):
    rows = shop(1100)
    rows.loc[rows["date"].isin(pd.to_datetime(dates)), "visitors"] = amount
    at = date.fromisoformat(dates[-1]) - timedelta(3)
    week = planned(stored(tmp_path, rows, country="DE"), at)
    assert week.loc[dates[-1], "forecast"] == pytest.approx(amount, rel=0.2, abs=2)
    assert week["lift"][:3].between(0.8, 1.25).all()


@pytest.mark.parametrize("amounts", [(500, None), (None, 500), (500, 10)])
def test_a_date_that_was_unusual_in_one_year_only_is_ordinary(tmp_path, amounts):
    rows = shop(1100).set_index("date")
    for year, amount in zip((2023, 2024), amounts, strict=True):
        if amount:
            rows.loc[f"{year}-09-10", "visitors"] = amount
    week = planned(stored(tmp_path, rows.reset_index(), country="DE"), date(2025, 9, 8))
    assert week["lift"].between(0.8, 1.25).all()


def test_a_date_that_was_closed_in_each_earlier_year_is_closed(tmp_path):
    rows = shop(1100)
    rows = rows[rows["date"].dt.strftime("%m-%d") != "09-10"]
    week = planned(stored(tmp_path, rows, country="DE"), date(2025, 9, 8))
    assert week.index[week["closed"]].tolist() == [pd.Timestamp(2025, 9, 10)]


@pytest.mark.parametrize("own_level", [True, False])
@pytest.mark.parametrize(("rule", "day"), [("day 8", "2024-06-08"), ("day 3", "2024-06-03")])
def test_an_event_sets_its_own_level_or_multiplies_the_weekday(tmp_path, own_level, rule, day):
    rows = shop(DAYS, noise=0.05)
    on = rows["date"].dt.day == pd.Timestamp(day).day
    rows.loc[on, "visitors"] = 300 if own_level else rows["visitors"] * 3
    week = planned(stored(tmp_path, rows, events=f'Fair = "{rule}"'))
    expected = 300 if own_level else 300 * WEEK[pd.Timestamp(day).day_of_week]
    assert week.loc[day, "forecast"] == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.55])
def test_stray_sales_on_a_closed_weekday_stretch_no_range(tmp_path, share):
    rows = shop(DAYS, level=1000)
    sunday = rows["date"].dt.day_of_week == 6
    rows.loc[sunday, "visitors"] = 3
    rows = rows[~sunday | (np.random.default_rng(1).random(DAYS) < share)]
    week = planned(stored(tmp_path, rows))
    assert week["closed"].tolist() == [False] * 6 + [True]
    assert week["upper"].max() < rows["visitors"].max()
    assert (week["upper"] < 1.35 * week["forecast"])[:6].all()


def test_stray_sales_on_some_holidays_stretch_no_range(tmp_path):
    rows = shop(DAYS, level=1000)
    holidays = pd.to_datetime(
        ["2023-04-07", "2023-05-01", "2023-10-03", "2023-12-25", "2024-01-01"]
    )
    rows.loc[rows["date"].isin(holidays), "visitors"] = 2
    weeks = planned(stored(tmp_path, rows, country="DE"), date(2024, 4, 25), 28)
    assert weeks["upper"].max() < 1.5 * rows["visitors"].max()


def test_pos_of_nothing_but_zeros_is_called_that(tmp_path):
    workspace = stored(tmp_path, shop(60).assign(visitors=0))
    with pytest.raises(MeshcastError, match=r"Every day of POS before .* is zero"):
        make_plan(workspace, ForecastSubject())


@pytest.mark.parametrize("amount", [900, None])
def test_days_that_are_kept_out_teach_neither_a_level_nor_a_closure(tmp_path, amount):
    rows = shop(DAYS)
    rows.loc[days_ago(rows) <= 35, "visitors"] = amount
    rows.loc[DAYS - 1, "visitors"] = amount or 120
    workspace = stored(tmp_path, rows.dropna())
    first = MONDAY - timedelta(35)
    add_adjustment(workspace, Adjustment("a", first, MONDAY - timedelta(1), train=False))
    week = planned(workspace)
    assert not week["closed"].any()
    assert week["lift"].mean() == pytest.approx(1, abs=0.1)


def test_only_weather_forecasts_that_were_issued_in_time_count(tmp_path):
    rows = shop(DAYS, noise=0.03)
    wet = np.random.default_rng(2).random(DAYS) < 0.3
    rows.loc[wet, "visitors"] *= 0.6
    workspace = stored(tmp_path, rows)
    api = Workspace(tmp_path)
    hours = pd.date_range(rows["date"][0], periods=24 * (DAYS + 2), freq="h")
    rain = np.r_[wet, True, False].repeat(24) * 1.0
    weather = pd.DataFrame({"time": hours, "lat": 35, "lon": 139, "precipitation": rain})
    api.import_data("weather", weather[:-48])
    before = planned(workspace, days=2)

    api.import_data("weather", weather)  # what was observed, the coming days too
    api.import_data("weather", weather[-48:].assign(issued=pd.Timestamp("2024-06-03 06:00")))
    pd.testing.assert_frame_equal(planned(workspace, days=2), before)

    api.import_data("weather", weather[-48:].assign(issued=pd.Timestamp("2024-06-02 18:00")))
    wet_day, dry_day = planned(workspace, days=2)["lift"]
    assert (wet_day, dry_day) == pytest.approx((0.6, 1), abs=0.13)
    plan = make_plan(workspace, ForecastSubject(), MONDAY, 2)
    assert plan.importance[0, plan.features.index("weather")] > 0.1


def test_a_wet_fortnight_is_no_new_level(tmp_path):
    rows = shop(DAYS, noise=0.03)
    wet = (np.random.default_rng(2).random(DAYS) < 0.15) | (days_ago(rows) <= 14)
    rows.loc[wet, "visitors"] *= 0.7
    workspace = stored(tmp_path, rows)
    without_weather = planned(workspace)["lift"].mean()
    hours = pd.date_range(rows["date"][0], periods=24 * DAYS, freq="h")
    rain = {"time": hours, "lat": 35, "lon": 139, "precipitation": wet.to_numpy(float).repeat(24)}
    Workspace(tmp_path).import_data("weather", pd.DataFrame(rain))
    assert without_weather + 0.05 < planned(workspace)["lift"].mean() < 1
