"""Receipt versions, voids and `complete_until`, from the message to the stored history."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from meshcast.errors import ForbiddenError, MeshcastError
from meshcast.feeds.importer import Importer
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history import partitions
from meshcast.workspace.history.hourly import hourly_totals
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.history.repair import repair
from meshcast.workspace.history.versions import counted
from meshcast.workspace.schema import POS
from meshcast.workspace.settings import new_settings
from meshcast.workspace.storage.packing import pack_table, unpack_table

MONTH_END = pd.Timestamp("2025-01-31 22:00", tz="UTC")


class Till:
    """Posts messages to a new workspace."""

    def __init__(self, folder):
        self.workspace = WorkspaceDir.create(folder, new_settings("UTC", "GB", 10))
        self.restart()

    def restart(self):
        self.workspace = WorkspaceDir(self.workspace.folder)
        self.history = self.workspace.history
        self.importer = Importer(self.workspace)

    def post(self, message, only_site=None):
        batch = self.importer.check_message(POS, json.dumps(message).encode(), only_site)
        self.notes = " ".join(batch.notes)
        return self.importer.append_to_journal(batch, {})

    def import_csv(self, text):
        path = self.workspace.folder / "sales.csv"
        path.write_text(text)
        self.importer.store(self.importer.check_file(POS, path))

    def sales(self):
        return self.history.read(POS)["sales"].tolist()


@pytest.fixture
def till(tmp_path):
    return Till(tmp_path / "w")


def sale(sales, time="2025-01-31 12:10", **more):
    return {"site": "a", "receipt": "r1", "time": time, "sales": sales, **more}


def versions_of_receipts(random):
    """All the messages, and each receipt's newest alone. Times move across hours and months."""
    messages, final = [], []
    for number in range(8):
        for version in range(random.integers(1, 5)):
            minutes = int(random.choice([0, 5, 70, 130, 200, 45 * 24 * 60]))
            lines = int(random.integers(1, 4))
            message = {
                "site": "ab"[number % 2],
                "receipt": f"r{number // 2}",
                "updated": f"2025-04-01T00:00:0{version}Z",
                "time": [
                    str(MONTH_END + pd.Timedelta(minutes=minutes + 65 * (n // 2)))
                    for n in range(lines)
                ],
                "item": random.choice(["tea", "bun"], lines).tolist(),
                "sales": random.integers(1, 4, lines).tolist(),
            }
            if random.random() < 0.25:
                ids = ("site", "receipt", "updated", "time")[: random.integers(3, 5)]
                message = {name: message[name] for name in ids} | {"void": True}
            messages.append(message)
        final += [] if "void" in message else [message]
    return messages, final


def shuffled_and_repeated(random, messages):
    numbers = [*range(len(messages)), *random.integers(0, len(messages), len(messages) // 2)]
    return [messages[number] for number in random.permutation(numbers)]


def in_one_batch(till, messages):
    """As a Kafka router merges them."""
    bodies = [json.dumps(message).encode() for message in messages]
    decoded = decode_messages(POS, bodies, till.importer.context())
    return deduplicate(POS, decoded.rows, np.bincount(decoded.messages).tolist())


def send_with_mishaps(till, random, messages):
    while messages:
        count = int(random.integers(1, 4))
        if count == 1:
            till.post(messages[0])
        else:
            till.history.append({POS: in_one_batch(till, messages[:count])}, {})
        messages = messages[count:]
        mishap = random.integers(6)
        if mishap == 0:
            till.history.compact()
        elif mishap == 1:
            till.restart()
        elif mishap == 2:
            till.history.compact()
            for path in till.workspace.folder.glob("history/catalogue.db*"):
                path.unlink()
            repair(till.workspace.folder / "history", "UTC")
            till.restart()


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_and_repeated_versions_give_the_final_ones(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(partitions, "MOST_ROWS", 6 if seed % 2 else 10**6)
    random = np.random.default_rng(seed)
    messages, final = versions_of_receipts(random)
    till = Till(tmp_path / "w")
    expected = in_one_batch(till, final)
    sent = shuffled_and_repeated(random, messages)
    pd.testing.assert_frame_equal(counted(in_one_batch(till, sent)), expected)
    send_with_mishaps(till, random, sent)
    for _ in range(2):
        pd.testing.assert_frame_equal(till.history.read(POS), expected)
        for start in pd.date_range(MONTH_END, periods=5, freq="h"):
            end = start + pd.Timedelta(hours=1)
            wanted = expected[expected["time"].between(start, end, "left")]
            assert till.history.read(POS, start, end)["sales"].tolist() == wanted["sales"].tolist()
        till.history.compact()
    assert till.history.extent(POS).last.floor("h") == expected["time"].max().floor("h")


@pytest.mark.parametrize("seed", range(3))
def test_equal_updated_resolves_the_same_in_any_order(tmp_path, seed):
    random = np.random.default_rng(seed)
    messages = [m | {"updated": "2025-04-01T00:00Z"} for m in versions_of_receipts(random)[0]]
    till = Till(tmp_path / "w")
    send_with_mishaps(till, random, shuffled_and_repeated(random, messages))
    pd.testing.assert_frame_equal(till.history.read(POS), counted(in_one_batch(till, messages)))


def test_append_tells_the_hour_that_a_receipt_left_and_nothing_for_a_repeat(till):
    till.post(sale(5, updated="2025-03-01 10:00"))
    till.history.compact()
    moved = sale(7, "2025-03-01 09:00", updated="2025-03-01 11:00")
    hours = set(till.post(moved).strftime("%m-%d %H"))
    assert (hours, till.sales()) == ({"01-31 12", "03-01 09"}, [7])
    assert till.post(moved).empty


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("correction", "sales"),
    [
        (sale(7, "2025-01-31 14:00", updated="2025-01-31 15:00"), [1, 7]),
        (sale(5, void=True), [1]),
        ({"site": "a", "receipt": "r1", "updated": "2025-01-31 15:00", "void": "true"}, [1]),
    ],
)
def test_a_correction_replaces_the_receipt_sent_without_updated_but_not_yesterdays(
    till, order, correction, sales
):
    for message in [sale(1, "2025-01-30 12:10"), sale(5), correction][::order]:
        till.post(message)
        till.history.compact()
    assert till.sales() == sales


def test_a_void_without_a_time_removes_the_latest_receipt_with_its_id_only_once(till):
    till.post([sale(1, "2025-01-29 12:10"), sale(5)])
    for _ in range(2):
        till.post({"site": "a", "receipt": "r1", "void": True})
        assert till.sales() == [1]


def test_files_and_journal_rows_of_format_1_read_with_the_new_columns_missing(till):
    till.post(sale(1))
    till.history.compact()
    till.post(sale(2, receipt="r2"))
    added = ["sales_channel", "updated", "void", "connector"]
    (path,) = till.workspace.folder.glob("history/pos/*")
    pq.write_table(pq.read_table(path).drop_columns(added), path)
    with till.history.catalogue.transaction(write=True) as connection:
        (batch,) = connection.execute("SELECT batch FROM journal").fetchone()
        old = pack_table(unpack_table(batch).drop_columns(added))
        connection.execute("UPDATE journal SET batch = ?", (old,))
    assert till.history.read(POS)[added].isna().all(axis=None)
    till.post(sale(3, updated="2025-01-31 13:00"))
    assert till.sales() == [3, 2]
    till.history.compact()
    assert till.sales() == [3, 2]


@pytest.mark.parametrize("csv_first", [True, False])
def test_a_csv_and_a_connector_with_other_ids_do_not_double(till, csv_first):
    csv = "time,site,receipt,sales\n2025-01-31 11:10,a,1,3\n2025-01-31 12:09,a,2,5\n"
    steps = [
        lambda: till.import_csv(csv),
        lambda: till.post(sale(5, updated="2025-01-31 12:11", connector="square")),
    ]
    for step in steps if csv_first else steps[::-1]:
        step()
    assert till.history.read(POS)["receipt"].tolist() == ["1", "r1"]


def test_a_message_in_a_rare_form_keeps_its_versions_and_voids(till):
    till.post([sale(5, updated="2025-01-31 13:00"), sale(9, receipt="r2")])
    till.post([sale(None, receipt="r2", void=1), sale("7,50", updated="2025-01-31 14:00")])
    assert till.sales() == [7.5]


def test_fields_that_need_a_receipt_are_named_in_the_notes(till):
    till.post([sale(5, receipt=None, updated="2025-01-31 13:00"), sale(6, receipt=None, void=True)])
    assert "updated is not used in 1 rows" in till.notes
    assert "void is not used in 1 rows" in till.notes
    assert till.sales() == [5]


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (sale(5, void="perhaps"), 'column void: "perhaps" is not true or false'),
        (sale(5, updated="03/04/2025 10:00"), "column updated: .* is not a plain time"),
        (sale(5, updated="2090-01-01 10:00"), "column updated: .* is in the future"),
        ({"site": "a", "receipt": "r", "void": False, "sales": 1}, "column time: an empty value"),
        (sale(5, complete_until="soon"), 'column complete_until: "soon" is not a'),
        ({"site": "a", "complete_until": "2090-01-01 10:00"}, "is in the future"),
        ({"site": None, "complete_until": "2025-01-01 10:00"}, "column site: an empty value"),
    ],
)
def test_a_bad_correction_is_refused(till, message, error):
    with pytest.raises(MeshcastError, match=error):
        till.post(message)


def test_complete_until_is_kept_per_site_and_never_moves_back(till):
    till.post({"site": ["a", "b"], "complete_until": "2025-01-31 13:00"})
    till.post({"site": "a", "time": [], "sales": [], "complete_until": "2025-01-31 14:00"})
    till.post([sale(5), {"site": "b", "complete_until": "2025-01-31 12:30"}])
    till.post({"complete_until": str(pd.Timestamp.now("UTC") + pd.Timedelta(hours=5))}, "c")
    with pytest.raises(ForbiddenError):
        till.post({"site": "a", "complete_until": "2025-02-01 10:00"}, "c")
    till.restart()
    stated = till.history.complete_until()
    assert (stated["a"].hour, stated["b"].hour, till.sales()) == (14, 13, [5])
    assert stated["c"] <= pd.Timestamp.now("UTC")


def test_sales_channels_add_up(till):
    till.post({"site": "a", "time": "2025-01-31 12:00", "sales": 100})
    till.post(sale(5))
    till.post(sale(7, sales_channel="delivery"))
    assert hourly_totals(till.history.read(POS), till.workspace.clock)["sales"].tolist() == [107]
