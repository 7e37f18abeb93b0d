"""The batch reader against the general one, which takes a message at a time."""

import json

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from meshcast import MeshcastError, Workspace
from meshcast.feeds.importer import Importer
from meshcast.geo.mesh import Mesh
from meshcast.stream.kafka.publishing import messages
from meshcast.stream.kafka.router import decoding
from meshcast.stream.kafka.router.decoding import Decoder
from meshcast.stream.runtime.service import checked_message
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.merging import merge
from meshcast.workspace.schema import KINDS, POPULATION, POS, WEATHER

PLAIN_TIMES = [
    "2024-11-01T12:00:00-04:00",
    "2024-11-01 12:00",
    "2024-11-01T16:00Z",
    "2024-11-01 12:20:05.5",
]
ODD_TIMES = [
    "2024-11-03 01:00",
    "2024-03-10 02:30",
    "2024-02-30 10:00",
    "2090-01-01 00:00",
    "1970-01-01 00:00",
    "2024/11/01 12:00",
    "2024-11-01",
    5,
    None,
]


def mostly(plain, odd):
    return st.sampled_from(plain * (6 * len(odd) // len(plain) + 1) + odd)


TIME = mostly(PLAIN_TIMES, ODD_TIMES)
NUMBER = mostly([0, 7, 12.5], [-1, -0.005, 1e16, "12", "x", None, True])
CELL = mostly(["533946113", "533946114", 533946113], ["53394611", " 533946113", "533946115", ""])
TEXT = mostly(
    ["a", "007", 7, "親子 丼"], [" a", "7.0", "７", "'=x", "5E+17", "1,234,567", "", None, 7.0]
)
FIELDS = {
    "population": ({"time": TIME, "cell": CELL, "population": NUMBER}, {"vendor": st.just({})}),
    "weather": (
        {"time": TIME, "lat": st.just(35.5), "lon": NUMBER},
        {"precipitation": NUMBER, "wind": NUMBER, "issued": TIME},
    ),
    "pos": (
        {"time": TIME, "site": TEXT},
        dict.fromkeys(("sales", "quantity", "price"), NUMBER) | {"receipt": TEXT, "item": TEXT},
    ),
}


def bodies(feed):
    required, optional = FIELDS[feed]
    one = st.fixed_dictionaries(required, optional=optional)
    grid = st.fixed_dictionaries(
        {
            name: value if name == "time" else st.lists(value, min_size=2, max_size=2)
            for name, value in required.items()
        }
    )
    return st.lists(
        st.one_of(one, one, st.lists(one, max_size=3), grid).map(json.dumps).map(str.encode),
        min_size=1,
        max_size=4,
    )


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decoding")
    api = Workspace.init(folder, timezone="America/New_York", country="US")
    api.import_data(
        "population",
        pd.DataFrame({"time": ["2024-01-01 00:00"], "cell": "533946113", "population": 1}),
    )
    return WorkspaceDir(folder)


def plain(rows, kind):
    rows = rows.drop(columns="grain", errors="ignore").astype(
        {"cell": "str"} if kind is POPULATION else {}
    )
    return rows.sort_values(list(rows.columns), ignore_index=True)


@pytest.mark.parametrize("feed", FIELDS)
@settings(max_examples=50, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_each_message_fares_as_it_would_alone(workspace, feed, data):
    kind, batch, tables, faults = KINDS[feed], data.draw(bodies(feed)), [], {}
    for number, body in enumerate(batch):
        try:
            tables.append(checked_message(Importer(workspace), kind, body).rows)
        except MeshcastError as error:
            faults[number] = str(error)
    decoded = Decoder(workspace).decode(kind, batch)
    assert decoded.faults == faults
    if kind is POS:
        known = pd.concat([kind.empty(), *tables]).query("grain == 'receipt' and receipt.isna()")[
            "site"
        ]
        for rows in tables:
            rows.loc[(rows["grain"] == "hour") & rows["site"].isin(known), "grain"] = "receipt"
    expected = merge(kind, tables, whole_receipts=False)
    pd.testing.assert_frame_equal(plain(decoded.rows, kind), plain(expected, kind))
    assert sorted(decoded.rows.get("grain", [])) == sorted(expected.get("grain", []))


@pytest.mark.parametrize("kind", [POPULATION, WEATHER, POS])
def test_stored_rows_come_back_from_their_messages_without_a_closer_look(
    town_workspace, monkeypatch, kind
):
    monkeypatch.setattr(decoding, "checked_message", None)
    rows = town_workspace.history.read(kind).tail(400).reset_index(drop=True)
    decoded = Decoder(town_workspace).decode(
        kind, list(messages(kind.name, rows, "Asia/Tokyo")) * 2
    )
    assert not decoded.faults
    pd.testing.assert_frame_equal(plain(decoded.rows, kind), plain(rows, kind))


def test_a_flood_of_bad_messages_is_taken_a_little_at_a_time(workspace):
    good = b'{"time": "2024-11-01 12:00", "site": "a", "sales": 1}'
    decoded = Decoder(workspace).decode(POS, [b"{"] * 500 + [good])
    assert (decoded.taken, len(decoded.faults), len(decoded.rows)) == (50, 50, 0)


def test_a_grid_that_starts_like_an_earlier_one_is_not_taken_for_it(workspace):
    decoder, cells = (
        Decoder(workspace),
        [Mesh.parse("533946113").shifted(0, n).code for n in range(300)],
    )
    for listed in (cells, cells, [cells[0], *cells[:0:-1]], cells[:250]):
        grid = {"time": "2024-11-01 12:00", "cell": listed, "population": list(range(len(listed)))}
        single = {"time": "2024-11-01 12:10", "cell": cells[7], "population": 7}
        rows = decoder.decode(POPULATION, [json.dumps(m).encode() for m in (single, grid)]).rows
        assert rows["cell"].tolist() == [cells[7], *listed]
