import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.i18n import Locale
from meshcast.web.charts.axes import category_axis, date_axis, number_axis

ENGLISH = Locale("en", "USD", "UTC")
JAPANESE = Locale("ja", "JPY", "UTC")
VALUES = st.floats(-1e12, 1e12) | st.sampled_from([math.nan, math.inf])


@given(st.lists(VALUES, max_size=5), st.booleans())
def test_a_number_axis_covers_its_values_with_a_few_distinct_labels(values, from_zero):
    axis = number_axis(values, from_zero=from_zero)
    shown = [value for value in values if math.isfinite(value)] + ([0] if from_zero else [])
    assert all(-0.01 <= percent <= 100.01 for percent in axis.percent(shown))
    assert 2 <= len(set(axis.labels.values())) == len(axis.labels) <= 9


@pytest.mark.parametrize(
    ("times", "locale", "first_labels"),
    [
        (pd.date_range("2025-03-03", periods=50), ENGLISH, {0: "3 Mar", 7: "10 Mar"}),
        (pd.date_range("2025-03-03", periods=17, freq="7D"), JAPANESE, {0: "3/3", 4: "3/31"}),
        (pd.date_range("2024-01-30", periods=700), JAPANESE, {2: "2024/2", 92: "2024/5"}),
        (pd.date_range("2025-03-03", periods=1), ENGLISH, {0: "3 Mar"}),
        (  # the second day has 25 hours
            pd.date_range("2024-11-02 22:00", periods=169, freq="h", tz="America/New_York"),
            ENGLISH,
            {2: "3 Nov", 27: "4 Nov"},
        ),
    ],
)
def test_dates_are_labelled_where_a_day_or_month_begins(times, locale, first_labels):
    labels = date_axis(times, locale).labels
    assert dict(list(labels.items())[:2]) == first_labels
    assert len(labels) <= 8


def test_the_last_category_is_always_labelled():
    assert category_axis("abcdef", most_labels=3).labels == {1: "b", 3: "d", 5: "f"}
