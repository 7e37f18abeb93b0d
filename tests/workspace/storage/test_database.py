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
