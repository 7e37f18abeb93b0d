"""Decimal marks, signs and date orders are read as the file reader reads them, but without it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from meshcast.clock import Clock
from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.validation import ValidationContext
from meshcast.feeds.messages import decoder
from meshcast.feeds.messages.compatibility import read_as_file
from meshcast.feeds.messages.readings import parse_readings
from meshcast.workspace.schema import POS, WEATHER
from tests.support.till_messages import pick

PARIS = ValidationContext(Clock("Europe/Paris"), pd.Timestamp("2040", tz="UTC"), 10, set(), 4)
NOON = "2024-11-01 12:00"
NUMBERS = [
    *("1,5", "12,50 €", "1.200", "1,200", "1.234,56", "1,234.56", "1 234,5", "1'234", "12,34,567"),
    *("(5)", "(1,5)", "5-", "▲300", "−2", "¥1,200-", "$ -", "'12", '="3"', "-0,0", "1,5e3"),
    *("1.2.3", "1,2,3", "--5", "5%", "€", "1e", ",", "12.5", "7", "", 3, 2.5, 1e-7, None),
]
DATES = [
    *("13/11/2024", "11/13/2024", "01/02/2024", "02/02/2024", "01.02.2024", "13.11.24"),
    *("13/11/24", "14/11/24", "11-13-2024", "31/11/2024", "13/11/1970", "2024-11-01"),
    *("1 Nov 2024", "soon", "18:00", ""),
]
CLOCKS = ["12:00", "6:30 pm", "25:30", "12:00+09:00", "12:61", "midday"]
SALE = {"site": "a", "receipt": "r", "time": NOON, "sales": 1}


def random_fields(random, form):
    """The kind and the fields of a message of up to three readings."""
    count = random.integers(1, 4)

    def some(values):
        return [pick(random, values) for _ in range(count)]

    # A date alone beside others with a time is a mix of forms, which is for the file reader.
    stamps = [f"{date} {pick(random, CLOCKS)}" for date in some(DATES[:-1])]
    weather = {"time": NOON, "lat": [1, 2, 3][:count], "lon": 2, "wind": 1}
    return {
        "amounts": (POS, SALE | {"sales": some(NUMBERS), "quantity": 1}),
        "small numbers": (WEATHER, weather | {"wind": some(NUMBERS), "cloud": 1}),
        "times": (POS, SALE | {"time": stamps}),
        "days": (POS, SALE | {"time": None, "date": some(DATES), "item": [*"abc"][:count]}),
        "dates and times": (POS, SALE | {"date": some(DATES), "time": some(CLOCKS)}),
        "issue times": (WEATHER, weather | {"issued": stamps}),
    }[form]


def from_file_reader(kind, body):
    readings = parse_readings(kind, [body])
    try:
        return read_as_file(kind, readings, readings.rows_of(0), replace(PARIS)).rows
    except MeshcastError as error:
        return str(error)


@pytest.mark.parametrize(
    "form", ["amounts", "small numbers", "times", "days", "dates and times", "issue times"]
)
def test_verdicts_and_rows_are_the_file_readers(form, monkeypatch):
    monkeypatch.setattr(decoder, "read_with_file_reader", None)
    random = np.random.default_rng(0)
    kinds, messages = zip(*(random_fields(random, form) for _ in range(80)), strict=True)
    bodies = [json.dumps(message).encode() for message in messages]
    decoded = decoder.decode_messages(kinds[0], bodies, PARIS)
    assert 0 < len(decoded.errors) < decoded.count == len(bodies)
    for number, body in enumerate(bodies):
        expected = from_file_reader(kinds[0], body)
        error = decoded.errors.get(number)
        assert "could not be read" not in (error or ""), body
        assert (error is not None) == isinstance(expected, str), (body, error, expected)
        if error is None:
            rows = decoded.rows[decoded.messages == number]
            assert rows.to_csv(index=False) == expected.to_csv(index=False), body


@pytest.mark.parametrize(
    "fields",
    [
        {"sales": "1.2.3"},
        {"sales": ["1,5", "2.5", "3,5"]},
        {"sales": "1.000.000.000.000.000.000,5"},
        {"time": "01/02/2024 12:00"},
        {"time": ["02/02/24 12:00", "13/11/24 12:00"]},
        {"date": "01/02/2024", "time": "12:00"},
        {"date": "31/11/2024", "time": "12:00"},
        {"date": "2024-11-01", "time": "noon"},
    ],
)
def test_errors_are_worded_as_the_file_readers(fields, monkeypatch):
    monkeypatch.setattr(decoder, "read_with_file_reader", None)
    body = json.dumps(SALE | fields).encode()
    assert decoder.decode_messages(POS, [body], PARIS).errors == {0: from_file_reader(POS, body)}


def test_a_voids_amount_has_no_say_in_the_decimal_mark():
    body = json.dumps([SALE | {"sales": "1.200"}, SALE | {"sales": "1,5", "void": True}]).encode()
    assert decoder.decode_messages(POS, [body], PARIS).rows["sales"].dropna().tolist() == [1.2]
