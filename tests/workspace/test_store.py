import pandas as pd
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.workspace import history
from meshcast.workspace.opening import closed_hours
from meshcast.workspace.schema import POS, SITES
from meshcast.workspace.store import Store


def sales(*entries):
    rows = pd.DataFrame(entries, columns=["time", "sales"]).assign(site="a", grain="hour")
    return POS.conform(rows.assign(time=pd.to_datetime(rows["time"], utc=True)))


@pytest.fixture
def store(empty, tmp_path):
    return Store(tmp_path / "w")


def test_reads_see_the_journal_and_folding_changes_nothing(store):
    store.history.write({POS: sales(("2025-01-31", 1), ("2025-02-01", 2))}, {})
    store.history.append({POS: sales(("2025-02-01", 3), ("2025-03-01", 4))}, {})
    store.history.append({POS: sales(("2025-02-01", 5))}, {})
    before = store.history.read(POS)
    assert before["sales"].tolist() == [1, 5, 4]
    store.history.fold_journal()
    pd.testing.assert_frame_equal(store.history.read(POS), before)
    assert len(list(store.folder.rglob("*.parquet"))) == 3


def test_an_import_corrects_what_was_journalled_before_it(store):
    store.history.append({POS: sales(("2025-02-01", 3))}, {})
    store.history.write({POS: sales(("2025-02-01", 9))}, {})
    assert store.history.read(POS)["sales"].tolist() == [9]


def test_a_write_that_fails_midway_leaves_the_old_history(store, monkeypatch):
    store.history.write({POS: sales(("2025-01-31", 1), ("2025-02-01", 2))}, {})
    write = history.pq.write_table

    def disk_fills_up(table, path, **options):
        if path.name.startswith("2025-02"):
            raise OSError(28, "No space left on device")
        write(table, path, **options)

    monkeypatch.setattr(history.pq, "write_table", disk_fills_up)
    with pytest.raises(OSError, match="No space"):
        store.history.write({POS: sales(("2025-01-31", 7), ("2025-02-01", 8))}, {})
    assert store.history.read(POS)["sales"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("format.json", "1", "2", "format version 2, and this meshcast reads up to 1"),
        ("meshcast.toml", "Asia/Tokyo", "Tokio", 'timezone: "Tokio" is not a time zone'),
        ("meshcast.toml", "pos_minutes", "pos_hours", "delays.pos_hours: there is no such setting"),
        ("meshcast.toml", "minutes = 10", "minutes = 7", "must be one of 5, 10"),
        ("meshcast.toml", "08-13", "13-08", "is not a day or range"),
        ("meshcast.toml", "[delays]", "[delays", "not valid TOML"),
    ],
)
def test_an_unusable_workspace_says_why(store, name, old, new, message):
    path = store.folder / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(MeshcastError, match=message):
        Workspace(store.folder)


def test_init_never_overwrites(store):
    with pytest.raises(MeshcastError, match="a workspace already"):
        Workspace.init(store.folder, timezone="UTC", country="US")


def test_the_model_store_keeps_five_and_goes_back_in_order(store):
    ids = [store.models.add("m", {"a.txt": str(number)}) for number in range(7)]
    assert store.models.lineage() == ids[:1:-1]
    assert [store.models.roll_back() for _ in range(2)] == [ids[5], ids[4]]
    assert store.models.read(ids[4]) == {"a.txt": "4"}


def test_opening_hours_run_past_midnight_and_skip_closed_days():
    sites = SITES.conform(
        pd.DataFrame([{"opens": "17:30", "closes": "2:00", "closed_days": "Mon"}])
    )
    is_open = ~closed_hours(sites).reshape(7, 24)
    assert is_open[0].nonzero()[0].tolist() == [0, 1]  # the end of Sunday night
    assert is_open[1].nonzero()[0].tolist() == list(range(17, 24))


def test_an_hour_stored_by_item_and_by_payment_counts_once(store):
    hour = sales(("2025-02-01", 4), ("2025-02-01", 6))
    rows = pd.concat([hour.assign(item=["tea", "bun"]), hour.assign(payment=["cash", "card"])])
    store.history.write({POS: POS.conform(rows.reset_index())}, {})
    assert store.hourly("sales")["amount"].tolist() == [10]
