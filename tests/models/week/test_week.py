from datetime import date

import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.models.hourly.forecaster import public_columns
from meshcast.models.week.backtest import week_backtest
from meshcast.models.week.current import current_rows
from meshcast.models.week.planning import make_week
from meshcast.models.week.store import refresh_week, stored_week, week_cache_key
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from meshcast.workspace.results import REASONS
from tests.support.cafes import cafe, stored_cafes
from tests.support.shops import shop

AT = date(2023, 7, 3)  # a Monday, 183 days in, with no holiday in the weeks around


def berlin(text):
    return pd.Timestamp(text, tz="Europe/Berlin")


def three_cafes():
    return pd.concat([cafe(230, site, seed=seed) for seed, site in enumerate("abc")])


def by_hour(week, day):
    rows = week.rows[week.rows["date"] == day]
    return rows.set_index(rows["time"].dt.hour)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return stored_cafes(tmp_path_factory.mktemp("cafes"), three_cafes())


@pytest.fixture(scope="module")
def week(workspace):
    return make_week(workspace, AT)


def test_hours_follow_each_weekday_and_add_up_to_the_plan(workspace, week):
    rows = week.rows.assign(time=week.rows["time"].dt.tz_localize(None))
    rows = rows.merge(three_cafes(), "left", ["time", "site"])
    assert len(rows) == 3 * 14 * 24
    assert rows["closed"].eq(rows["rate"].isna()).all()
    assert rows.loc[rows["closed"], ["forecast", "lower", "upper"]].eq(0).all(axis=None)
    assert (rows["forecast"] - rows["rate"]).abs().sum() < 0.05 * rows["rate"].sum()
    assert rows.eval("0 <= lower <= forecast <= upper").all()
    plan = Workspace(workspace.folder).daily(at=AT, days=14).sort_values(["site", "date"])
    sums = rows.groupby(["site", "date"])["forecast"].sum()
    np.testing.assert_allclose(sums, plan["forecast"] * ~plan["closed"], atol=0.002)


def test_one_site_and_fewer_days_are_part_of_the_whole(workspace, week):
    part = make_week(workspace, AT, 3, "b").rows
    pd.testing.assert_frame_equal(part, week.of_site("b").rows[:72], rtol=1e-5)


def test_the_backtest_is_the_week_as_it_was_made_then(workspace, week):
    rows = week_backtest(workspace, berlin("2023-07-09"), None, 7)
    assert len(rows) == (three_cafes()["time"] >= "2023-07-09").sum()
    first_day = rows[rows["time"] < berlin("2023-07-10")].merge(week.rows, on=["time", "site"])
    assert len(first_day) == 12
    for name in ("forecast", "lower", "upper"):
        np.testing.assert_allclose(first_day[f"{name}_x"], first_day[f"{name}_y"], rtol=1e-5)
    assert 0.74 < rows["actual"].between(rows["lower"], rows["upper"]).mean() < 0.87
    assert public_columns(rows, "actual").notna().all(axis=None)
    np.testing.assert_allclose(rows[["usual", *REASONS]].sum(axis=1), rows["forecast"], rtol=1e-5)


@pytest.mark.parametrize("days_ahead", [1, 7, 14])
def test_no_hour_knows_a_day_nearer_than_the_days_ahead(tmp_path, days_ahead):
    """Sales change from one day on, a site opens then, and the weather and an event are there."""
    change = pd.Timestamp("2023-07-06")
    rows = three_cafes()
    later = rows["time"] >= change
    changed = rows.assign(sales=np.where(later, 3 * rows["sales"].to_numpy()[::-1], rows["sales"]))
    hours = pd.date_range("2023-01-01", "2023-08-15", freq="h")
    results = []
    for number, pos in enumerate(
        (rows, pd.concat([changed, rows[later].query("site == 'a'").assign(site="0")]))
    ):
        folder = tmp_path / str(number)
        workspace = stored_cafes(folder, pos, sections='[daily.events]\nFair = "day 6"')
        weather = pd.DataFrame({"time": hours, "lat": 52, "lon": 13})
        weather = weather[hours.hour > 3].assign(temperature=lambda table: table["time"].dt.day % 9)
        # Forecasts are issued two days ahead. Those issued once the change is known differ.
        forecasts = weather.assign(issued=weather["time"] - pd.Timedelta(days=2))
        forecasts.loc[forecasts["issued"] > change, "temperature"] += 9 * number
        weather.loc[weather["time"] > change, "temperature"] -= 9 * number
        for table in (weather, forecasts):
            Workspace(folder).import_data("weather", table)
        found = week_backtest(workspace, berlin("2023-07-01"), berlin("2023-07-22"), days_ahead)
        found = public_columns(found).query("site != '0'")
        results.append(found.sort_values(["time", "site"], ignore_index=True))
    first_to_know = (change + pd.Timedelta(days=days_ahead)).date()
    day = results[0]["time"].dt.date
    unaware = [table[day < first_to_know] for table in results]
    pd.testing.assert_frame_equal(*unaware, atol=1e-3)
    aware = [table.loc[day == first_to_know, "forecast"] for table in results]
    assert (aware[0] - aware[1]).abs().max() > 0.1


def test_a_backtest_has_rows_for_a_new_site_and_after_a_long_closure(tmp_path):
    rows = cafe(300)
    rows = rows[~rows["time"].between("2023-05-01", "2023-08-31")]
    new = cafe(300, "new").query("time >= '2023-09-20'")
    found = week_backtest(stored_cafes(tmp_path, rows, new), berlin("2023-04-20"), None, 7)
    assert len(found) == len(new) + (rows["time"] >= "2023-04-20").sum()
    assert found["forecast"].notna().all()
    assert found.loc[found["degraded"], "closed"].all()
    late = found[found["time"] >= berlin("2023-10-10")]
    assert (late["forecast"] - late["actual"]).abs().sum() < 0.2 * late["actual"].sum()


def test_a_holiday_and_an_event_have_hours_of_their_own(tmp_path):
    rows = cafe(300)
    day = rows["time"].dt.normalize()
    holidays = pd.to_datetime(["2023-04-07", "2023-04-10", "2023-05-01", "2023-05-18"])
    rows.loc[day.isin(holidays) & (rows["time"].dt.hour < 10), "sales"] = 0
    rows.loc[(day.dt.day == 25) & (rows["time"].dt.hour == 13), "sales"] += 200
    evenings = pd.DataFrame({"time": day[day.dt.day == 25].unique() + pd.Timedelta(hours=20)})
    rows = pd.concat([rows, evenings.assign(site="a", sales=50)])
    workspace = stored_cafes(tmp_path, rows, sections='[daily.events]\nMatch = "day 25"')
    week = make_week(workspace, date(2023, 5, 22))
    whit_monday, monday = (by_hour(week, day)["forecast"] for day in ("2023-05-29", "2023-05-22"))
    assert whit_monday[8] < 0.35 * monday[8]
    match, thursday = (by_hour(week, day)["forecast"] for day in ("2023-05-25", "2023-06-01"))
    assert match[13] - thursday[13] == pytest.approx(200, rel=0.3)
    assert (match[20], thursday[20]) == pytest.approx((50, 0), rel=0.3)
    assert match[12] == pytest.approx(thursday[12], rel=0.3)


def test_one_bulk_order_does_not_echo(tmp_path):
    rows = cafe(183)
    rows.loc[rows["time"] == "2023-06-28 09:00", "sales"] = 5000
    wednesday = by_hour(make_week(stored_cafes(tmp_path, rows), AT), "2023-07-05")
    assert wednesday.loc[[9, 12], "forecast"].tolist() == pytest.approx([9, 81], rel=0.3)
    assert wednesday.loc[9, "upper"] < 30


@pytest.mark.parametrize(("at", "hours"), [(date(2023, 3, 25), 23), (date(2023, 10, 28), 25)])
def test_a_bar_past_midnight_when_the_clocks_change(tmp_path, at, hours):
    times = pd.date_range(berlin("2023-01-01"), berlin("2023-11-01"), freq="h")
    rows = pd.DataFrame({"time": times[(times.hour >= 20) | (times.hour < 4)], "site": "a"})
    workspace = stored_cafes(tmp_path, rows.assign(sales=50), settings="day_start_hour = 6")
    night = make_week(workspace, at, 1).rows
    assert (len(night), night["time"].iloc[0].hour) == (hours, 6)
    assert (~night["closed"]).sum() == hours - 16
    assert night["forecast"].sum() == pytest.approx(400, rel=0.03)


def test_receipts_and_stated_hours(tmp_path):
    rows = cafe(60).query("time.dt.hour != 14")
    receipts = rows.assign(time=rows["time"] + pd.Timedelta(minutes=17), receipt=rows.index)
    stray = pd.DataFrame({"time": ["2023-02-22 05:10"], "site": "a", "sales": 2, "receipt": "x"})
    workspace = stored_cafes(tmp_path, receipts, stray)
    Workspace(tmp_path).import_data("sites", pd.DataFrame({"site": ["a"], "closes": "15:00"}))
    wednesday = by_hour(make_week(workspace, date(2023, 3, 1), 1), "2023-03-01")
    assert wednesday.index[~wednesday["closed"]].tolist() == [8, 9, 10, 11, 12, 13]


def test_four_weeks_are_enough_and_daily_totals_are_not(tmp_path):
    daily_only = shop(28, "d").rename(columns={"visitors": "sales"})
    workspace = stored_cafes(tmp_path, cafe(28), daily_only.astype({"date": "str"}))
    rows = make_week(workspace).rows
    assert set(rows["site"]) == {"a"}
    assert rows.eval("0 <= lower <= forecast <= upper < 400").all()
    with pytest.raises(MeshcastError, match=r"POS of d before .* has only daily totals"):
        make_week(workspace, site="d")
    with pytest.raises(MeshcastError, match="1 to 14 days, not 15"):
        make_week(workspace, days=15)
    with pytest.raises(MeshcastError, match="needs 28 days of sales before 2023-01-14"):
        week_backtest(workspace, berlin("2023-01-20"), None, 7)


def test_the_stored_week_is_renewed_daily_and_after_an_import(tmp_path):
    rows = cafe(60)
    workspace = stored_cafes(tmp_path, rows[:-8])
    noon = berlin("2023-03-02 12:00")
    assert stored_week(workspace) is None
    refresh_week(workspace, noon)
    pd.testing.assert_frame_equal(stored_week(workspace).rows, make_week(workspace, now=noon).rows)
    assert "already" in refresh_week(workspace, noon)
    Workspace(tmp_path).import_data("pos", rows.drop(columns="rate"))
    assert "POS to 2023-03-01" in refresh_week(workspace, noon)
    assert "from 2023-03-03" in refresh_week(workspace, noon + pd.Timedelta(days=1))

    key = week_cache_key(workspace)
    add_adjustment(workspace, Adjustment("a", AT, AT, "closed"))
    assert week_cache_key(workspace) != key
    path = tmp_path / "models" / "week" / "week.parquet"
    path.write_bytes(path.read_bytes()[:100])
    assert stored_week(workspace) is None
    assert "already" not in refresh_week(workspace, noon + pd.Timedelta(days=1))


def test_next_hour_forecasts_take_over(workspace, week):
    nearer = week.rows[12:13].assign(forecast=7.0, time=week.rows["time"].dt.tz_convert("UTC"))
    changes = current_rows(workspace, week, nearer)["forecast"].compare(week.rows["forecast"])
    assert changes["self"].to_dict() == {12: 7}
