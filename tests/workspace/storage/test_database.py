from pathlib import Path

import pytest

from meshcast.workspace.storage.database import Database, set_meta


def put(database, value):
    with database.transaction(write=True) as connection:
        set_meta(connection, "number", value)


@pytest.mark.parametrize("accident", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_a_file_lost_while_in_use_starts_afresh_for_everyone(tmp_path, accident):
    writer = Database(tmp_path / "a.db", "")
    reader = Database(tmp_path / "a.db", "")
    put(writer, 1)
    assert (reader.get("number"), reader.damage(thorough=True)) == (1, None)
    accident(tmp_path / "a.db")
    put(writer, 2)
    assert reader.get("number") == 2
    assert "has started afresh" in reader.damage(thorough=True).cause
    assert next(tmp_path.glob("set-aside/*/a.db-wal")).stat().st_size > 0
    reader.salvage()
    assert (reader.get("number"), reader.damage(thorough=True)) == (2, None)


@pytest.mark.parametrize("lost_bytes", [1, 700, 4096, 9000, 21_000])
def test_a_cut_file_gives_back_only_rows_that_were_written(tmp_path, lost_bytes):
    path = tmp_path / "a.db"
    database = Database(path, "CREATE TABLE IF NOT EXISTS t (id INTEGER PRIMARY KEY, text TEXT);")
    written = [(number, f"row {number}" * 5) for number in range(1000)]
    with database.transaction(write=True) as connection:
        connection.executemany("INSERT INTO t VALUES (?, ?)", written)
    database.close()
    path.write_bytes(path.read_bytes()[:-lost_bytes])
    assert database.damage(thorough=False) is not None
    database.salvage()
    with database.transaction() as connection:
        kept = connection.execute("SELECT * FROM t").fetchall()
    assert len(kept) > 300
    assert kept == written[: len(kept)]
