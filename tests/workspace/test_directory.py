import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.recovery.check import check
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.opening import closed_hours
from meshcast.workspace.schema import POS, SITES
from meshcast.workspace.tokens import Tokens


def sales(*entries):
    rows = pd.DataFrame(entries, columns=["time", "sales"]).assign(site="a", grain="hour")
    return POS.conform(rows.assign(time=pd.to_datetime(rows["time"], utc=True)))


@pytest.fixture
def workspace(empty, tmp_path):
    return WorkspaceDir(tmp_path / "w")


def test_reads_see_the_journal_and_folding_changes_nothing(workspace):
    workspace.history.write({POS: sales(("2025-01-31", 1), ("2025-02-01", 2))}, {})
    workspace.history.append({POS: sales(("2025-02-01", 3), ("2025-03-01", 4))}, {})
    workspace.history.append({POS: sales(("2025-02-01", 5))}, {})
    before = workspace.history.read(POS)
    assert before["sales"].tolist() == [1, 5, 4]
    workspace.history.compact()
    pd.testing.assert_frame_equal(workspace.history.read(POS), before)
    assert len(list(workspace.folder.rglob("*.parquet"))) == 3


def test_an_import_corrects_what_was_journalled_before_it(workspace):
    workspace.history.append({POS: sales(("2025-02-01", 3))}, {})
    workspace.history.write({POS: sales(("2025-02-01", 9))}, {})
    assert workspace.history.read(POS)["sales"].tolist() == [9]


def test_a_write_that_fails_midway_leaves_the_old_history(workspace, monkeypatch):
    workspace.history.write({POS: sales(("2025-01-31", 1), ("2025-02-01", 2))}, {})
    write = pq.write_table

    def disk_fills_up(table, path, **options):
        if path.name.startswith("2025-02"):
            raise OSError(28, "No space left on device")
        write(table, path, **options)

    monkeypatch.setattr(pq, "write_table", disk_fills_up)
    with pytest.raises(OSError, match="No space"):
        workspace.history.write({POS: sales(("2025-01-31", 7), ("2025-02-01", 8))}, {})
    assert workspace.history.read(POS)["sales"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("format.json", ":2", ":3", "format version 3, and this meshcast reads up to 2"),
        ("meshcast.toml", "Asia/Tokyo", "Tokio", 'timezone: "Tokio" is not a time zone'),
        ("meshcast.toml", "pos_minutes", "pos_hours", "delays.pos_hours: there is no such setting"),
        ("meshcast.toml", "minutes = 10", "minutes = 7", "must be one of 5, 10"),
        ("meshcast.toml", "08-13", "13-08", "is not a day or range"),
        ("meshcast.toml", "[delays]", "[delays", "not valid TOML"),
    ],
)
def test_an_unusable_workspace_says_why(workspace, name, old, new, message):
    path = workspace.folder / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(MeshcastError, match=message):
        Workspace(workspace.folder)


def test_init_never_overwrites(workspace):
    with pytest.raises(MeshcastError, match="a workspace already"):
        Workspace.init(workspace.folder, timezone="UTC", country="US")


def test_opening_hours_run_past_midnight_and_skip_closed_days():
    sites = SITES.conform(
        pd.DataFrame([{"opens": "17:30", "closes": "2:00", "closed_days": "Mon"}])
    )
    is_open = ~closed_hours(sites).reshape(7, 24)
    assert is_open[0].nonzero()[0].tolist() == [0, 1]  # the end of Sunday night
    assert is_open[1].nonzero()[0].tolist() == list(range(17, 24))


def test_an_hour_stored_by_item_and_by_payment_counts_once(workspace):
    hour = sales(("2025-02-01", 4), ("2025-02-01", 6))
    rows = pd.concat([hour.assign(item=["tea", "bun"]), hour.assign(payment=["cash", "card"])])
    workspace.history.write({POS: POS.conform(rows.reset_index())}, {})
    assert workspace.hourly("sales")["amount"].tolist() == [10]


def test_a_folder_that_was_cleared_but_for_hidden_files_starts_afresh(workspace):
    Tokens(workspace.folder).add("admin")
    assert workspace.results.last_tick is None  # which makes its file
    for path in workspace.folder.glob("[!.]*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    WorkspaceDir.create(workspace.folder, workspace.settings)
    assert check(workspace.folder).is_whole
    assert not Tokens(workspace.folder).all()
    assert list(workspace.folder.glob("set-aside/*/.tokens.json.spare"))


def test_init_beside_any_data_still_needs_the_lost_tokens(workspace):
    Tokens(workspace.folder).add("admin")
    for name in ("meshcast.toml", "tokens.json"):
        (workspace.folder / name).unlink()
    WorkspaceDir.create(workspace.folder, workspace.settings)
    with pytest.raises(MeshcastError, match=r"tokens\.json is missing"):
        Tokens(workspace.folder).are_required()
