from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.feeds.numbers import parse_numbers
from meshcast.feeds.source import ReadOptions
from meshcast.feeds.table import from_frame
from meshcast.feeds.times import parse_times

SWAPPED = str.maketrans(",.", ".,")


def column(texts):
    return from_frame(pd.DataFrame({"x": texts}), "test")


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1),
    st.sampled_from(["{:.2f}", "{:,.2f}", "${:,.2f}", "{:,.2f} €"]),
    st.booleans(),
)
def test_amounts_in_any_usual_style(cents, style, decimal_comma):
    texts = [style.format(value / 100) for value in cents]
    texts = [text.translate(SWAPPED) for text in texts] if decimal_comma else texts
    found = parse_numbers(column(texts), "x", ReadOptions(), small=False)
    assert found.tolist() == pytest.approx([value / 100 for value in cents])


@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2090, 1, 1)), max_size=9),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%Y年%m月%d日 %H時%M分%S秒",
        ]
    ),
)
def test_times_in_any_usual_style(times, style):
    times = [time.replace(microsecond=0) for time in [*times, datetime(2020, 1, 31)]]
    source = column([time.strftime(style) for time in times])
    found = parse_times(
        source, "x", "Asia/Tokyo", ReadOptions(), np.zeros(len(times), int), strict=True
    )
    assert found.utc.tolist() == [pd.Timestamp(time, tz="Asia/Tokyo") for time in times]
