import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.stream.kafka.client.inputs import encode_messages
from meshcast.stream.kafka.router.decoding import BatchDecoder
from meshcast.workspace.schema import POPULATION, POS, WEATHER


@pytest.mark.parametrize("kind", [POPULATION, WEATHER, POS])
def test_messages_fit_any_limit_and_lose_no_row(town_workspace, kind):
    rows = town_workspace.history.read(kind).tail(300).reset_index(drop=True)
    decoder = BatchDecoder(town_workspace)
    whole = decoder.decode(kind, list(encode_messages(kind.name, rows, "UTC"))).rows

    @given(st.integers(250, 5000))
    def check(most_bytes):
        bodies = list(encode_messages(kind.name, rows, "UTC", most_bytes))
        assert max(map(len, bodies)) <= most_bytes
        pd.testing.assert_frame_equal(decoder.decode(kind, bodies).rows, whole)

    check()
    assert len(whole) == len(rows)


def test_a_receipt_stays_in_one_message_even_if_that_is_too_large():
    lines = {"site": ["a", "a", "b"], "item": ["tea", "bun", "tea"], "receipt": "1", "sales": 1}
    rows = pd.DataFrame(lines).assign(time=pd.Timestamp("2025-01-01 12:05Z"), grain="receipt")
    bodies = encode_messages("pos", POS.conform(rows), "UTC", most_bytes=10)
    assert [body.count(b"item") for body in bodies] == [2, 1]
