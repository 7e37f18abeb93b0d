from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.labels import rule_label
from meshcast.features.date_rules import matching_days, rules_matching
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.settings import new_settings

SETTINGS = new_settings("UTC", "DE-BY", 10)
CALENDAR = Calendar(SETTINGS)


@pytest.mark.parametrize(
    ("text", "first", "count", "english", "japanese"),
    [
        ("day 31", "01-31", 7, "The 31st of every month", "毎月31日"),
        (
            "Day last -1",
            "01-30",
            12,
            "The day before the last day of every month",
            "毎月末日の前日",
        ),
        ("last friday", "01-31", 12, "The last Friday of every month", "毎月の最終金曜日"),
        (
            "2nd Sun of May -1",
            "05-09",
            1,
            "The day before the 2nd Sunday of May",
            "5月の第2日曜日の前日",
        ),
        ("02-29", "02-29", 1, "29 February, every year", "毎年2月29日"),
        (
            "12-30..01-02",
            "01-01",
            4,
            "30 December to 2 January, every year",
            "毎年12月30日〜1月2日",
        ),
        (
            "2020-05-01..2020-05-03",
            "05-01",
            3,
            "2020-05-01 to 2020-05-03",
            "2020-05-01〜2020-05-03",
        ),
        ("holiday Good Friday +2", "04-12", 1, "2 days after Good Friday", None),
    ],
)
def test_the_days_and_label_of_a_rule(text, first, count, english, japanese):
    rule = parse_rule(text)
    days = day_number(date(2020, 1, 1)) + np.arange(366)
    found = days[matching_days(rule, days, CALENDAR)]
    assert (f"{day_date(found[0]):%m-%d}", len(found)) == (first, count)
    assert rule_label(rule, CALENDAR, SETTINGS.locale("en")) == english
    if japanese:
        assert rule_label(rule, CALENDAR, SETTINGS.locale("ja")) == japanese


@pytest.mark.parametrize("text", ["", "day 32", "6th Mon", "2nd Sun of Ma", "02-30", "1st Mon,Tue"])
def test_malformed_rules_are_refused(text):
    with pytest.raises(ValueError, match="is not a date rule like"):
        parse_rule(text)


@given(st.integers(17000, 22000))
def test_the_rules_found_for_a_day_match_it_recur_and_can_be_stored(day):
    later = day + np.arange(4 * 366)
    for rule in rules_matching(day, CALENDAR)[::3]:
        assert parse_rule(str(rule)) == rule
        picked = matching_days(rule, later, CALENDAR)
        assert picked[0]
        assert picked[1:].any() or "Reformation" in rule.text  # a holiday in 2017 alone
