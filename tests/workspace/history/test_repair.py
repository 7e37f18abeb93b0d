"""No accident to the catalogue costs a file, and `repair` says what any other accident cost."""

import shutil

import pandas as pd
import pytest

from meshcast.errors import StorageError
from meshcast.workspace.history.repair import repair, snapshot, verify
from meshcast.workspace.history.store import History
from meshcast.workspace.schema import POPULATION, POS, SITES


def sales(*entries):
    rows = pd.DataFrame(entries, columns=["time", "sales"]).assign(site="a", grain="hour")
    return {POS: POS.conform(rows.assign(time=pd.to_datetime(rows["time"], utc=True)))}


def amounts(folder):
    return History(folder).read(POS)["sales"].tolist()


def parquet_files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*/*.parquet")}


def catalogue_copy(folder):
    with snapshot(folder) as copies:
        return copies["catalogue.db"].read_bytes()


def put_catalogue(folder, content):
    """None deletes it. The write-ahead log goes in either case."""
    for path in folder.glob("catalogue.db*"):
        path.unlink()
    if content is not None:
        (folder / "catalogue.db").write_bytes(content)


@pytest.fixture
def folder(empty, tmp_path):
    folder = tmp_path / "w" / "history"
    sites = {SITES: SITES.conform(pd.DataFrame({"site": ["a"]}))}
    rows = sales(("2025-01-10", 1), ("2025-01-20", 2), ("2025-02-01", 3))
    History(folder).write(rows | sites, {}, label="first")
    return folder


@pytest.mark.parametrize("accident", ["deleted", "empty", "truncated", "stale", "lost log"])
def test_a_bad_catalogue_stops_all_use_costs_no_file_and_is_rebuilt(folder, accident):
    history = History(folder)
    history.append(sales(("2025-02-01", 99)), {})
    with history.catalogue.transaction() as connection:
        pass
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    stale = catalogue_copy(folder)
    history.write(sales(("2025-02-01", 4), ("2025-03-01", 5)), {})
    contents = {
        "empty": b"",
        "truncated": catalogue_copy(folder)[:9000],
        "stale": stale,
        "lost log": (folder / "catalogue.db").read_bytes(),
    }
    put_catalogue(folder, contents.get(accident))
    before = parquet_files(folder)
    for use in (
        lambda: History(folder).compact(),
        lambda: History(folder).write(sales(("2025-05-01", 6)), {}),
        lambda: History(folder).append(sales(("2025-05-01", 6)), {}),
        lambda: amounts(folder),
    ):
        with pytest.raises(StorageError, match=r"catalogue\.db.*meshcast check --repair"):
            use()
    assert "catalogue.db" in verify(folder, quick=True)[0]
    assert "pos after 2025-03-01 09:00" in repair(folder, "Asia/Tokyo")[0]
    assert (parquet_files(folder), verify(folder)) == (before, [])
    assert amounts(folder) == [1, 2, 4, 5]
    History(folder).write(sales(("2025-03-01", 6)), {})
    assert amounts(folder) == [1, 2, 4, 6]


def test_a_catalogue_deleted_while_open_takes_no_more_readings(folder):
    history = History(folder)
    history.compact()
    put_catalogue(folder, None)
    with pytest.raises(StorageError, match=r"catalogue\.db is missing"):
        history.append(sales(("2025-05-01", 6)), {})
    repair(folder, "UTC")
    history.append(sales(("2025-05-01", 6)), {})
    assert amounts(folder) == [1, 2, 3, 6]


@pytest.mark.parametrize("accident", ["deleted", "empty", "truncated", "flipped"])
def test_a_bad_file_is_named_and_costs_only_its_period(folder, accident):
    History(folder).append(sales(("2025-03-01", 4)), {})
    (path,) = folder.glob("pos/2025-01*")
    whole = path.read_bytes()
    path.unlink()
    flipped = whole[:40] + bytes([whole[40] ^ 1]) + whole[41:]
    if accident != "deleted":
        path.write_bytes({"empty": b"", "truncated": whole[:-50], "flipped": flipped}[accident])
    with pytest.raises(StorageError, match=rf"{path.name}(?s:.*)meshcast check --repair"):
        amounts(folder)
    assert path.name in verify(folder, quick=accident != "flipped")[0]
    assert "Lost: pos from 2025-01-10 00:00 to 2025-01-20 00:00" in repair(folder, "UTC")[0]
    assert (amounts(folder), verify(folder)) == ([3, 4], [])
    assert len(list(folder.parent.glob("set-aside/*/history/pos/*"))) == (accident != "deleted")


def test_the_sites_and_the_mesh_level_come_back_from_the_readings(folder):
    people = pd.DataFrame({"time": [pd.Timestamp("2025-01-01", tz="UTC")], "cell": "533935961"})
    History(folder).write({POPULATION: POPULATION.conform(people.assign(population=1))}, {})
    put_catalogue(folder, None)
    shutil.rmtree(folder / "sites")
    repair(folder, "UTC")
    history = History(folder)
    assert (history.read(SITES)["site"].tolist(), history.metadata("mesh_level")) == (["a"], 4)


def test_a_file_left_by_a_killed_writer_of_format_1_is_neither_read_nor_deleted(folder):
    (path,) = folder.glob("pos/2025-01*")
    leftover = shutil.copy(path, folder / "pos" / "2025-01.0123abcd.parquet")
    History(folder).write(sales(("2025-01-10", 7)), {})
    assert (amounts(folder), leftover.exists()) == ([7, 2, 3], True)
    repair(folder, "UTC")
    assert (amounts(folder), verify(folder)) == ([7, 2, 3], [])


def test_a_snapshot_stays_as_it_was_while_writers_go_on(folder, tmp_path):
    history = History(folder)
    history.append(sales(("2025-03-01", 4)), {})
    with snapshot(folder) as copies:
        history.write(sales(("2025-01-10", 7)), {})
        for name, path in copies.items():
            (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, tmp_path / "copy" / name)
    assert (amounts(tmp_path / "copy"), verify(tmp_path / "copy")) == ([1, 2, 3, 4], [])
