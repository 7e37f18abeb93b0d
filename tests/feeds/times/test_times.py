"""Property tests of the date and time parser."""

from datetime import date, datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshcast import MeshcastError
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.source import ReadOptions
from meshcast.feeds.times.timezones import parse_times

FULL_WIDTH = str.maketrans("0123456789,.", "０１２３４５６７８９，．")


def source_with(texts):
    """A source with the texts in its only column, x."""
    return source_from_frame(pd.DataFrame({"x": texts}), "test")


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
    source = source_with([time.strftime(style) for time in times])
    found = parse_times(source, "x", "Asia/Tokyo", ReadOptions())
    assert found.utc.tolist() == [pd.Timestamp(time, tz="Asia/Tokyo") for time in times]


def with_hours_past_24(time):
    """A time before 6:00 is written under the day before, as in 25:30."""
    shifted = time - timedelta(hours=6)
    return f"{shifted:%Y/%m/%d} {shifted.hour + 6}:{time:%M}"


SPELLINGS = {
    "serial": lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.4f}",
    "era": lambda t: f"令和{t.year - 2018}年{t.month}月{t.day}日 {t:%H時%M分}".replace(
        "和1年", "和元年"
    ),
    "short era": lambda t: f"R{t.year - 2018}.{t.month}.{t.day} {t:%H:%M}".translate(FULL_WIDTH),
    "month name": lambda t: f"{t:%d-%b-%y %I:%M %p}",
    "words": lambda t: f"{t:%A, %B %d, %Y at %I:%M%p}",
    "night": with_hours_past_24,
    "packed": lambda t: f"{t:%Y%m%d%H%M}",
    "offset": lambda t: f"{t - timedelta(hours=14):%Y-%m-%d %H:%M:%S} -0500",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=20)
@given(st.lists(st.datetimes(datetime(2019, 5, 1), datetime(2070, 1, 1)), min_size=1, max_size=5))
def test_times_as_people_and_spreadsheets_write_them(spelling, times):
    times = [time.replace(second=0, microsecond=0) for time in times]
    found = parse_times(
        source_with(list(map(SPELLINGS[spelling], times))), "x", "Asia/Tokyo", ReadOptions()
    )
    assert found.utc.tolist() == [pd.Timestamp(time, tz="Asia/Tokyo") for time in times]


@given(
    st.lists(st.dates(date(2015, 1, 1), date(2017, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y", "%y/%m/%d"]),
)
def test_the_date_order_is_inferred_correctly_or_asked_for(days, style):
    try:
        found = parse_times(
            source_with([day.strftime(style) for day in days]), "x", "UTC", ReadOptions()
        )
    except MeshcastError as error:
        assert "--date-order" in str(error)
    else:
        assert found.utc.dt.date.tolist() == days


def test_a_caller_can_replace_the_advice_on_ambiguous_dates():
    options = ReadOptions(date_order_advice="write the year first")
    with pytest.raises(MeshcastError, match=r"day or month first; write the year first\.$"):
        parse_times(source_with(["3/4/2025"]), "x", "UTC", options)


@pytest.mark.parametrize("text", ["11-13-2024 noon", "13-Nov-2024 late"])
def test_a_year_is_not_taken_for_an_offset_before_a_zones_name(text):
    with pytest.raises(MeshcastError, match=text):
        parse_times(source_with([text]), "x", "UTC", ReadOptions())
