"""How the router merges the messages of a batch."""

import json

import pandas as pd
import pytest

from meshcast.feeds.messages import decoder
from meshcast.stream.kafka.client.inputs import encode_messages
from meshcast.stream.kafka.router.decoding import BatchDecoder
from meshcast.workspace.schema import POPULATION, POS, WEATHER

NOON = "2024-11-01 12:00"


def decode(workspace, kind, *batch):
    return BatchDecoder(workspace).decode(kind, [json.dumps(message).encode() for message in batch])


def comparable(rows):
    rows = rows.astype({"cell": "str"} if "cell" in rows else {})
    return rows.sort_values(list(rows.columns), ignore_index=True)


@pytest.mark.parametrize("kind", [POPULATION, WEATHER, POS])
def test_stored_rows_come_back_from_their_messages_without_the_file_reader(
    town_workspace, monkeypatch, kind
):
    monkeypatch.setattr(decoder, "read_with_file_reader", None)
    rows = town_workspace.history.read(kind).tail(400).reset_index(drop=True)
    bodies = list(encode_messages(kind.name, rows, "Asia/Tokyo"))
    decoded = BatchDecoder(town_workspace).decode(kind, bodies * 2)
    assert not decoded.errors
    pd.testing.assert_frame_equal(comparable(decoded.rows), comparable(rows))


@pytest.mark.parametrize(
    ("kind", "key", "measure"),
    [(POPULATION, {"cell": "c11"}, "population"), (POS, {"site": "new"}, "sales")],
)
def test_a_later_message_replaces_an_earlier_one(town_workspace, kind, key, measure):
    batch = [{"time": NOON, **key, measure: value} for value in (1, "2,5", 3, "x")]
    decoded = decode(town_workspace, kind, *batch)
    assert decoded.rows[measure].tolist() == [3]
    assert list(decoded.errors) == [3]


def test_a_site_with_receipts_without_ids_has_receipts_at_whole_hours_too(town_workspace):
    sales = [{"time": time, "site": "new", "sales": 1} for time in (NOON, "2024-11-01 12:20")]
    assert decode(town_workspace, POS, *sales).rows["grain"].tolist() == ["receipt"] * 2


def test_a_backfill_is_routed_but_is_not_current(town_workspace):
    backfill = {"time": ["2024-10-01 12:00", NOON], "site": "a", "sales": 1}
    decoded = decode(town_workspace, POS, backfill, {"time": NOON, "site": "b", "sales": 1})
    assert len(decoded.rows) == 3
    assert decoded.current["site"].tolist() == ["b"]


@pytest.mark.parametrize("kind", [POPULATION, WEATHER, POS])
def test_a_flood_of_bad_messages_is_refused_in_one_batch(town_workspace, kind):
    decoded = BatchDecoder(town_workspace).decode(kind, [b"{", None] * 250)
    assert decoded.taken == len(decoded.errors) == 500
    assert decoded.rows.empty
