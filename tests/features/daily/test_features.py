from datetime import date

import numpy as np
import pandas as pd
import pytest

from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.events import EventEffects, event_flags
from meshcast.features.daily.labels import feature_label
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import FAMILIES, DailyFeatureBuilder
from meshcast.models.daily.loading import ForecastSubject, load_series
from meshcast.workspace.events import EventRule
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.daily import Daily
from tests.support.shops import FIRST, shop, stored, with_sale

JAPAN = new_settings("Asia/Tokyo", "JP", 10)
START = day_number(FIRST)
DAYS = DayTable(Calendar(JAPAN), START - 430, START + 800)


def series_of(*tables):
    amounts = np.array([table["visitors"] for table in tables], np.float32)
    return Series(START, amounts, pd.DataFrame({"site": list("abc")[: len(tables)]}))


def feature_on(table, name, day):
    return table.at(table.features[name], np.array(day_number(date.fromisoformat(day))))


@pytest.mark.parametrize(
    ("name", "day", "value"),
    [
        ("flag_year_end", "2023-12-29", 1),
        ("flag_year_end", "2024-01-04", 0),
        ("flag_own_day_off", "2024-08-14", 1),
        ("flag_own_day_off", "2024-01-02", 0),
        ("flag_long_holiday", "2024-05-04", 1),
        ("flag_long_holiday", "2024-05-11", 0),
        ("cycle_days_off", "2024-05-04", 4),
        ("flag_eve", "2024-05-02", 1),
        ("flag_foreign_holiday", "2024-02-14", 1),  # the Spring Festival
        ("flag_foreign_holiday", "2024-03-14", 0),
        ("flag_payday", "2024-02-22", 1),  # the 25th is a Sunday, and the 23rd a holiday
        ("flag_payday", "2024-02-25", 0),
        ("cycle_since_payday", "2024-03-01", 8),
        ("flag_quarter_end", "2024-03-31", 1),
        ("cycle_nth_weekday", "2024-03-15", 3),
    ],
)
def test_the_calendar_of_japan(name, day, value):
    assert feature_on(DAYS, name, day) == value


def test_paydays_and_foreign_holidays_are_settings():
    own = Daily(paydays=(15, 31), foreign_holidays=("03-13..03-15",))
    table = DayTable(Calendar(JAPAN.model_copy(update={"daily": own})), START, START + 800)
    assert [feature_on(table, "flag_payday", f"2024-02-{day}") for day in (15, 22, 29)] == [1, 0, 1]
    assert [feature_on(table, "flag_foreign_holiday", f"2024-0{n}-14") for n in (2, 3)] == [0, 1]


def test_a_moving_holiday_is_compared_with_itself_a_year_before():
    table = DayTable(Calendar(new_settings("UTC", "DE", 10)), START, START + 800)
    maundy_thursday = day_number(date(2024, 3, 28))
    like = table.at(table.year_before, maundy_thursday + np.array([0, 1, 7]))
    assert [str(day_date(day)) for day in like] == ["2023-04-06", "2023-04-07", "2023-04-06"]


def test_past_values_are_those_of_the_right_days_and_only_as_far_as_known():
    rows = shop(500, noise=0.3)
    rows.loc[[470, 479], "visitors"] = np.nan
    table = DailyFeatureBuilder(series_of(rows), DAYS, 28).table(
        np.array([0]), np.array([START + 480])
    )
    logs = np.log(rows["visitors"].to_numpy() + table.offset[0])
    for lead in (0, 3, 4, 6, 7, 27):
        day = 480 + lead
        usual = np.log(table.scale[lead])
        same = pd.Series(logs[480 - 28 + lead % 7 : 480 : 7])
        expected = {
            "recent_week_ago": logs[day - 7] - usual if lead < 7 else np.nan,
            "recent_4_weeks_ago": logs[day - 28] - usual,
            "year_52_weeks_ago": logs[day - 364] - usual,
            "recent_weekday_median": same.median() - usual,
            "recent_weekday_max": same.max() - usual,
            "recent_weekday_std": same.std(),
            "recent_weekday_lift": same.mean() - np.nanmean(logs[452:480]),
            "recent_trend": np.nanmean(logs[473:480]) - np.nanmean(logs[452:480]),
            "recent_4_weeks_std": np.nanstd(logs[452:480], ddof=1),
        }
        found = {name: table[name][lead] for name in expected}
        assert found == pytest.approx(expected, abs=1e-4, nan_ok=True)
    assert np.isnan(table["recent_2_days_ago"]).tolist() == [False] + [True] * 27

    rows.loc[480:, "visitors"] = 1e6
    changed = DailyFeatureBuilder(series_of(rows), DAYS, 28).table(
        np.array([0]), np.array([START + 480])
    )
    np.testing.assert_array_equal(changed.matrix, table.matrix)


def test_money_features_come_from_receipts_and_from_totals(tmp_path):
    noons = pd.date_range("2023-01-01 12:10", periods=30)
    lines = [
        ("1", "tea", "現金", 120, 2, 10, 0, 0),
        ("1", "cake", "現金", 80, 0, 0, 0, 0),
        ("2", "tea", "card", 100, 1, 0, 5, 0),
        ("3", "tea", "card", 100, 1, 0, 0, 5),
        ("4", "tea", "Cash", 200, 2, 0, 0, 0),
    ]
    names = "receipt item payment sales visitors discount promotion takeaway_discount".split()  # noqa: SIM905
    receipts = pd.DataFrame(lines, columns=names).merge(pd.DataFrame({"time": noons}), "cross")
    paid = pd.DataFrame({"payment": ["cash", "card"], "sales": [30, 60], "discount": [10, 0]})
    totals = paid.merge(pd.DataFrame({"date": noons.normalize()}), "cross").assign(site="b")
    others = [shop(30, site) for site in "cd"]
    workspace = stored(tmp_path, receipts.assign(site="a"), totals.assign(visitors=3), *others)
    _, series = load_series(workspace, ForecastSubject(), START, START + 30)
    assert series.money["spend"][0, 0] == 100
    assert series.money["party_size"][0, 0] == 1.5
    table = DailyFeatureBuilder(series, DAYS, 1).table(np.arange(3), np.full(3, series.end))
    shares = [table[f"money_{name}"] for name in ("cash", *names[-3:])]
    np.testing.assert_allclose(np.array(shares)[:, 0], [0.5, 0.25, 0.5, 0.75])
    np.testing.assert_allclose(np.array(shares)[:2, 1], [1 / 3, 0.1], rtol=1e-5)
    assert np.isnan(table["money_cash"][2])
    assert {name.partition("_")[0] for name in table.names} == set(FAMILIES)
    assert all(feature_label(name, JAPAN.locale()) for name in table.names)


def test_event_rules_apply_to_their_own_site_and_item_and_later_ones_win():
    rules = [
        EventRule("sale", "day 5", item="tea"),
        EventRule("sale", "day 5", False, "b", "tea", date(2023, 2, 1)),
    ]
    items = pd.DataFrame({"site": list("aab"), "item": ["tea", "cake", "tea"]})
    for keys, counts in ((items, [3, 0, 1]), (items[["site"]], [3, 3, 3])):
        flags = event_flags(rules, keys, START + np.arange(90), DAYS.calendar)
        assert flags["sale"].sum(axis=1).tolist() == counts


def test_each_site_gets_its_own_effect_and_overlapping_events_share_theirs():
    series = series_of(with_sale(shop(400, noise=0.03), 5, factor=2), shop(400, noise=0.03))
    rules = [EventRule("sale", "day 5"), EventRule("the same", "day 5")]
    events = EventEffects(series, series.amounts > 0, rules, DAYS.calendar, series.end)
    assert sum(events.effects.values()) == pytest.approx([np.log(206 / 106), 0], abs=0.04)
