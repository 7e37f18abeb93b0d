"""Whatever the short path accepts, the decoder accepts too, with the same rows and notes."""

import json

import numpy as np
import pandas as pd
import pytest

from meshcast.clock import Clock
from meshcast.feeds.cleaning.validation import ValidationContext
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.feeds.messages.plain_receipts import (
    LONGEST_BODY_BYTES,
    MOST_LINES,
    read_plain_receipts,
)
from meshcast.workspace.history.logs.journal import entry_of, entry_of_lines
from meshcast.workspace.schema import POS
from meshcast.workspace.storage.packing import unpack_table
from tests.support.till_messages import ODD_VALUES, random_message

ZONE = "America/New_York"
START = pd.Timestamp("2025-01-31 12:00", tz=ZONE)
NOW = pd.Timestamp("2025-02-02", tz="UTC")
RECEIPT = {"site": "a", "time": "2025-01-31 12:10", "receipt": "r1", "sales": 5}


def is_taken_as_the_decoder_would(body, only_site=None):
    plain = read_plain_receipts(body, ZONE, NOW, only_site)
    if plain is None:
        return False
    sites = {line["site"] for line in plain.lines if "receipt" not in line}
    context = ValidationContext(Clock(ZONE), NOW, 10, set(), None, sites)
    decoded = decode_messages(POS, [body], context, default_site=only_site)
    assert not decoded.errors, body
    assert (plain.notes, plain.complete_until) == (decoded.notes.get(0, []), decoded.complete_until)
    *contents, packed = entry_of_lines(plain.lines)
    *expected_contents, expected = entry_of(POS, decoded.rows)
    assert contents == expected_contents, body
    assert unpack_table(packed).equals(unpack_table(expected)), body
    return True


def test_random_messages():
    random = np.random.default_rng(0)
    taken = [is_taken_as_the_decoder_would(random_message(random, START, 1)) for _ in range(400)]
    assert 0.3 < np.mean(taken) < 0.9


@pytest.mark.parametrize("name", ODD_VALUES)
def test_each_odd_value_alone_and_beside_a_plain_line(name):
    for value in ODD_VALUES[name]:
        odd = RECEIPT | {"quantity": 2, name: value}
        for message in (odd, [RECEIPT, odd]):
            is_taken_as_the_decoder_would(json.dumps(message).encode())


@pytest.mark.parametrize(
    ("message", "is_taken"),
    [
        (RECEIPT, True),
        (RECEIPT | {"time": "31.01.2025 12:10", "sales": ["1,50 €", "(2)"]}, True),
        ({"time": "2025-01-31 12:10", "sales": "5.50", "waiter": "Ann", "void": False}, True),
        (RECEIPT | {"sales": [1, 2], "updated": "2025-01-31T17:20:00Z"}, True),
        (RECEIPT | {"site": "b"}, False),
        ([RECEIPT, {"site": "b", "complete_until": "2025-01-31 12:10"}], False),
        (RECEIPT | {"item": "x" * LONGEST_BODY_BYTES}, False),
        (RECEIPT | {"sales": [1] * (MOST_LINES + 1)}, False),
        (RECEIPT | {"sales": []}, False),
        ([], False),
    ],
)
def test_messages_with_a_sites_token(message, is_taken):
    assert is_taken_as_the_decoder_would(json.dumps(message).encode(), "a") == is_taken
