"""Property tests of the number parser."""

import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast import MeshcastError
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.source import ReadOptions
from meshcast.feeds.values.numbers import parse_numbers

SWAP_MARKS = str.maketrans(",.", ".,")
FULL_WIDTH = str.maketrans("0123456789,.", "０１２３４５６７８９，．")


def source_with(texts):
    """A source with the texts in its only column, x."""
    return source_from_frame(pd.DataFrame({"x": texts}), "test")


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1),
    st.sampled_from(["{:.2f}", "{:,.2f}", "${:,.2f}", "{:,.2f} €"]),
    st.booleans(),
)
def test_amounts_in_any_usual_style(cents, style, decimal_comma):
    texts = [style.format(value / 100) for value in cents]
    texts = [text.translate(SWAP_MARKS) for text in texts] if decimal_comma else texts
    found = parse_numbers(source_with(texts), "x", ReadOptions(), small=False)
    assert found.tolist() == pytest.approx([value / 100 for value in cents])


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
    texts = [text.translate(FULL_WIDTH) for text in texts] if wide else texts
    assert parse_numbers(source_with(texts), "x", ReadOptions(), small=False).tolist() == amounts


@given(st.text("0123456789,.-+ ()e¥▲x", max_size=8))
def test_any_text_keeps_its_digits_or_is_refused(text):
    try:
        (number,) = parse_numbers(source_with([text]), "x", ReadOptions(), small=False)
    except MeshcastError as error:
        assert "is not a number" in str(error)
    else:
        digits = re.sub(r"\D", "", text).strip("0")
        assert "e" in text or digits == re.sub(r"\D", "", f"{number:.8f}").strip("0")
