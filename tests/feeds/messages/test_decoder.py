"""Messages in each form, against known rows and against the file reader."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from meshcast import MeshcastError
from meshcast.clock import Clock
from meshcast.feeds.cleaning.validation import ValidationContext
from meshcast.feeds.messages import decoder, scalars
from meshcast.feeds.messages.compatibility import read_as_file
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.feeds.messages.known_cells import KnownCells
from meshcast.feeds.messages.readings import parse_readings
from meshcast.geo.mesh import Mesh
from meshcast.workspace.schema import KINDS, POPULATION, POS, WEATHER, Column, Kind

NEW_YORK = ValidationContext(
    Clock("America/New_York"), pd.Timestamp("2025-06-01", tz="UTC"), 10, set(), 4
)
NOON = "2024-11-01 12:00"
SALE = {"time": NOON, "site": "a", "sales": 1}


def decode(kind, *messages, context=NEW_YORK, **options):
    bodies = [json.dumps(message).encode() for message in messages]
    return decode_messages(kind, bodies, context, **options)


def values(decoded, name):
    assert not decoded.errors
    column = decoded.rows[name]
    return (column.dt.strftime("%m-%d %H:%M") if name == "time" else column).tolist()


@pytest.fixture
def without_file_reader(monkeypatch):
    monkeypatch.setattr(decoder, "read_with_file_reader", None)


@pytest.mark.parametrize(
    ("fields", "name", "expected"),
    [
        ({"time": "2024-11-01T12:00:00+09:00"}, "time", ["11-01 03:00"]),
        ({"time": "2024-11-01T12:00:00.1234567+0900"}, "time", ["11-01 03:00"]),
        ({"time": "2024/11/1 9:05"}, "time", ["11-01 13:05"]),
        ({"time": "2024年11月1日 18時30分"}, "time", ["11-01 22:30"]),
        ({"time": "Fri, 01 Nov 2024 12:00:00 GMT"}, "time", ["11-01 12:00"]),
        ({"time": "2024-11-01 25:30"}, "time", ["11-02 05:30"]),
        ({"time": "2024-11-03 01:30"}, "time", ["11-03 05:30"]),
        ({"date": "2024-11-01", "time": [9, "6:30 pm"]}, "time", ["11-01 13:00", "11-01 22:30"]),
        ({"date": 20241101, "time": None}, "grain", ["day"]),
        ({"time": "2024-11-01"}, "grain", ["day"]),
        ({"time": [NOON, "2024-11-01 12:20"]}, "grain", ["receipt", "receipt"]),
        ({"site": ["a", "b"], "receipt": ["1", None]}, "grain", ["receipt", "hour"]),
        ({"site": [7, "007", " a "]}, "site", ["7", "007", "a"]),
        ({"site": [7.0, 8.0]}, "site", ["7", "8"]),
        ({"receipt": 12345678901234567890}, "receipt", ["12345678901234567890"]),
        ({"receipt": "1", "sales": ["12.5", "¥1,200", "１２円", 3]}, "sales", [12.5, 1200, 12, 3]),
        ({"site": ["a", "b"], "sales": ["NA", 2]}, "site", ["b"]),
        ({"sales": [1, 1]}, "sales", [1]),
        ({"sales": [1, 1], "receipt": "1"}, "sales", [1, 1]),
        ({"receipt": "1", "sales": ["1,5", "1.200"]}, "sales", [1.5, 1200]),
        ({"sales": "(5)"}, "sales", [-5]),
        ({"time": "13/11/2024 12:00"}, "time", ["11-13 17:00"]),
        ({"sales": []}, "sales", []),
    ],
)
@pytest.mark.usefixtures("without_file_reader")
def test_common_forms_need_no_file_reader(fields, name, expected):
    assert values(decode(POS, SALE | fields), name) == expected


@pytest.mark.parametrize(
    ("fields", "name", "expected"),
    [
        ({"site": "1,001"}, "site", ["1001"]),
        ({"site": [7.0, "a"]}, "site", ["7.0", "a"]),
        ({"time": ["2024-11-03 01:00"] * 2}, "time", ["11-03 05:00", "11-03 06:00"]),
        ({"time": "2024-03-10 02:30"}, "time", ["03-10 07:30"]),
    ],
)
def test_rare_forms_are_still_read(fields, name, expected):
    assert values(decode(POS, SALE | fields), name) == expected


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (SALE | {"time": 45760.5}, 'reading 1, column time: "45760.5" is not a date and time'),
        (SALE | {"time": 1744502400}, "is not a date and time"),
        (SALE | {"time": "2025-04-13T09:00+15:00"}, "is not a date and time"),
        ({"time": NOON, "store": "a", "sales": 1}, "no column site; it has time, store, sales"),
        ({"time": NOON, "site": "a", "price": 1}, "no column sales or visitors or quantity"),
        ([SALE, SALE | {"sales": "12,3OO"}], 'reading 2, column sales: "12,3OO" is not a number'),
        ([SALE, {"time": NOON, "sales": 1}], "reading 2, column site: an empty value"),
        (SALE | {"item": True}, 'column item: "true" is not text or a number'),
        (SALE | {"sales": [1, 2]}, "reading 2 has the same time and site as reading 1"),
        ({"date": "2030-01-01", "site": "a", "sales": 1}, 'date: "2030-01-01" is in the future'),
    ],
)
@pytest.mark.usefixtures("without_file_reader")
def test_an_error_names_the_reading_the_field_and_the_cause(message, error):
    decoded = decode(POS, SALE, message, SALE)
    assert list(decoded.errors) == [1]
    assert error in decoded.errors[1]
    assert decoded.messages.tolist() == [0, 2]


def test_an_id_that_a_spreadsheet_shortened_is_refused():
    assert "has shortened" in decode(POS, SALE | {"receipt": "5E+17"}).errors[0]


def test_ignored_fields_are_named_in_the_notes():
    decoded = decode(POS, SALE, SALE | {"till": {}, "salse": 2}, SALE | {"date": "2024-11-01"})
    assert decoded.notes == {
        1: ["The message: columns not used: till, salse."],
        2: ["The message: columns not used: date."],
    }


def test_only_the_fields_that_are_read_must_be_utf_8():
    start = json.dumps(SALE).encode().removesuffix(b"}")
    bodies = [start + f', "{name}": "東"}}'.encode("cp932") for name in ("memo", "item")]
    decoded = decode_messages(POS, bodies, NEW_YORK)
    assert decoded.messages.tolist() == [0]
    assert "not valid JSON" in decoded.errors[1]


def test_sales_are_derived_only_in_a_message_without_them():
    line = {"time": NOON, "site": "a", "quantity": 2, "price": 3}
    assert values(decode(POS, line, line | {"sales": 5}), "sales") == [6, 5]


def test_the_first_mesh_codes_set_the_level_and_other_ids_are_noted():
    steps = [{"time": NOON, "cell": cell, "population": 1} for cell in ("53394611", "gate")]
    decoded = decode(POPULATION, *steps, context=replace(NEW_YORK, mesh_level=None))
    assert decoded.mesh_levels == {0: 3}
    assert "Cells gate are not JIS mesh codes" in decoded.notes[1][0]
    assert "it is a 1 km one" in decode(POPULATION, steps[0]).errors[0]


def test_a_kind_needs_only_its_declaration():
    columns = (Column("start", "time", True), Column("name", "text"), Column("size", "number"))
    decoded = decode(Kind("fairs", columns, ("start",)), {"start": NOON, "size": "4"})
    assert values(decoded, "size") == [4]


def test_a_flood_of_rare_forms_is_decoded_a_little_at_a_time(monkeypatch):
    monkeypatch.setattr(decoder, "MOST_RARE_FORMS", 2)
    rare = SALE | {"site": "1,001"}
    decoded = decode(POS, rare, {}, rare, SALE, rare, {}, SALE)
    assert decoded.count == 4
    assert list(decoded.errors) == [1]
    assert decoded.messages.tolist() == [0, 2, 3]


def test_a_message_that_breaks_a_parser_is_isolated_and_refused(monkeypatch):
    monkeypatch.setattr(scalars, "parse_text", lambda value: 1 / 0)
    batch = [SALE | {"site": 1}, SALE | {"site": 1, "item": "x"}, SALE | {"site": 2}]
    before = decode(POS, *batch)
    assert (before.count, before.errors, len(before.rows)) == (1, {}, 1)
    broken = decode(POS, *batch[1:])
    assert broken.count == 1
    assert "could not be read" in broken.errors[0]


def test_a_grid_that_starts_like_an_earlier_one_is_not_taken_for_it():
    known_cells = KnownCells()
    cells = [Mesh.parse("533946113").shifted(0, n).code for n in range(300)]
    for listed in (cells, cells, cells, [cells[0], *cells[:0:-1]], cells[:250]):
        grid = {"time": NOON, "cell": listed, "population": list(range(len(listed)))}
        single = {"time": NOON, "cell": cells[7], "population": 7}
        decoded = decode(POPULATION, single, grid, known_cells=known_cells)
        assert values(decoded, "cell") == [cells[7], *listed]


def mostly(plain, odd):
    return st.sampled_from(plain * (6 * len(odd) // len(plain) + 1) + odd)


TIME = mostly(
    ["2024-11-01T12:00:00-04:00", NOON, "2024-11-01T16:00Z", "2024-11-01 12:20:05.5"],
    [
        *("2024-11-03 01:00", "2024-03-10 02:30", "2024-02-30 10:00", "2090-01-01 00:00"),
        *("1970-01-01 00:00", "2024/11/01 12:00", "2024-11-01", 5, None),
    ],
)
NUMBER = mostly([0, 7, 12.5], [-1, -0.005, 1e16, "12", "1,200", "1,5", "x", None])
CELL = mostly(["533946113", "533946114", 533946113], ["53394611", " 533946113", "533946115", ""])
TEXT = mostly(
    ["a", "007", 7, "親子 丼"], [" a", "7.0", "７", "'=x", "5E+17", "1,234,567", "", None]
)
FIELDS = {  # required and optional
    POPULATION.name: ({"time": TIME, "cell": CELL, "population": NUMBER}, {"vendor": st.just({})}),
    WEATHER.name: (
        {"time": TIME, "lat": st.just(35.5), "lon": NUMBER},
        {"precipitation": NUMBER, "wind": NUMBER, "issued": TIME},
    ),
    POS.name: (
        {"time": TIME, "site": TEXT},
        dict.fromkeys(("sales", "quantity", "price"), NUMBER) | {"receipt": TEXT, "item": TEXT},
    ),
}


def batches(feed):
    required, optional = FIELDS[feed]
    one = st.fixed_dictionaries(required, optional=optional)
    grid = st.fixed_dictionaries(
        {
            name: value if name == "time" else st.lists(value, min_size=2, max_size=2)
            for name, value in required.items()
        }
    )
    return st.lists(st.one_of(one, one, st.lists(one, max_size=3), grid), min_size=1, max_size=4)


def rows_from_file_reader(kind, message):
    """None if the message is refused."""
    readings = parse_readings(kind, [json.dumps(message).encode()])
    try:
        if not readings.verdicts.errors:
            return read_as_file(kind, readings, readings.rows_of(0), replace(NEW_YORK)).rows
    except MeshcastError:
        pass
    return None


@pytest.mark.parametrize("feed", FIELDS)
@settings(max_examples=30, derandomize=True, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_message_fares_the_same_in_a_batch_alone_and_in_the_file_reader(feed, data):
    kind = KINDS[feed]
    batch = data.draw(batches(feed))
    together = decode(kind, *batch)
    for number, message in enumerate(batch):
        alone = decode(kind, message)
        assert together.errors.get(number) == alone.errors.get(0)
        expected = rows_from_file_reader(kind, message)
        assert (expected is None) == bool(alone.errors)
        if expected is not None:
            assert together.rows[together.messages == number].to_csv(index=False) == (
                alone.rows.to_csv(index=False)
            )
            assert alone.rows.to_csv(index=False) == expected.to_csv(index=False)
