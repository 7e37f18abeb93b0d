import json
import re
from datetime import date, datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshcast import MeshcastError
from meshcast.feeds.files.table import from_frame
from meshcast.feeds.importer import Importer
from meshcast.feeds.messages import read_message
from meshcast.feeds.source import ReadOptions
from meshcast.feeds.times.timezones import parse_times
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.workspace.schema import POS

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
    found = parse_times(source, "x", "Asia/Tokyo", ReadOptions())
    assert found.utc.tolist() == [pd.Timestamp(time, tz="Asia/Tokyo") for time in times]


WIDE = str.maketrans("0123456789,.", "０１２３４５６７８９，．")


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1),
    st.sampled_from(["-{}", "▲{}", "△ {}", "({})", "{}-", "−{}", "-¥{}", "\\-{}"]),
    st.sampled_from([",", " ", "\u00a0", "'", ""]),
    st.booleans(),
)
def test_whole_amounts_with_any_sign_and_width(amounts, negative, separator, wide):
    texts = [
        (negative if n < 0 else "{}").format(f"{abs(n):,}".replace(",", separator)) for n in amounts
    ]
    texts = [text.translate(WIDE) for text in texts] if wide else texts
    assert parse_numbers(column(texts), "x", ReadOptions(), small=False).tolist() == amounts


@given(st.text("0123456789,.-+ ()e¥▲x", max_size=8))
def test_any_text_keeps_its_digits_or_is_refused(text):
    try:
        (number,) = parse_numbers(column([text]), "x", ReadOptions(), small=False)
    except MeshcastError as error:
        assert "is not a number" in str(error)
    else:
        digits = re.sub(r"\D", "", text).strip("0")
        assert "e" in text or digits == re.sub(r"\D", "", f"{number:.8f}").strip("0")


SPELLINGS = {
    "serial": lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.4f}",
    "era": lambda t: f"令和{t.year - 2018}年{t.month}月{t.day}日 {t:%H時%M分}".replace(
        "和1年", "和元年"
    ),
    "short era": lambda t: f"R{t.year - 2018}.{t.month}.{t.day} {t:%H:%M}".translate(WIDE),
    "month name": lambda t: f"{t:%d-%b-%y %I:%M %p}",
    "words": lambda t: f"{t:%A, %B %d, %Y at %I:%M%p}",
    "night": lambda t: f"{(day := t - timedelta(hours=6)):%Y/%m/%d} {day.hour + 6}:{t:%M}",
    "packed": lambda t: f"{t:%Y%m%d%H%M}",
    "offset": lambda t: f"{t - timedelta(hours=14):%Y-%m-%d %H:%M:%S} -0500",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=20)
@given(st.lists(st.datetimes(datetime(2019, 5, 1), datetime(2070, 1, 1)), min_size=1, max_size=5))
def test_times_as_people_and_spreadsheets_write_them(spelling, times):
    times = [time.replace(second=0, microsecond=0) for time in times]
    found = parse_times(
        column(list(map(SPELLINGS[spelling], times))), "x", "Asia/Tokyo", ReadOptions()
    )
    assert found.utc.tolist() == [pd.Timestamp(time, tz="Asia/Tokyo") for time in times]


@given(
    st.lists(st.dates(date(2015, 1, 1), date(2017, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y", "%y/%m/%d"]),
)
def test_the_order_of_a_date_is_right_or_is_asked_for(days, style):
    try:
        found = parse_times(
            column([day.strftime(style) for day in days]), "x", "UTC", ReadOptions()
        )
    except MeshcastError as error:
        assert "--date-order" in str(error)
    else:
        assert found.utc.dt.date.tolist() == days


@pytest.mark.parametrize(
    "reading",
    [
        {"time": 45760.5, "site": "a", "sales": 1},
        {"time": 1744502400, "site": "a", "sales": 1},
        {"time": "2025-04-13T09:00+15:00", "site": "a", "sales": 1},
        {"time": "2025-04-13T09:00", "store": "a", "sales": 1},
        {"time": "2025-04-13T09:00", "site": "a", "price": 1},
        {"time": "2025-04-13T09:00", "site": "a", "receipt": "5E+17", "sales": 1},
    ],
)
def test_nothing_about_a_message_is_inferred(tokyo, reading):
    with pytest.raises(MeshcastError):
        Importer(tokyo).check(
            POS, [read_message(json.dumps(reading).encode(), POS)], ReadOptions(), live=True
        )
