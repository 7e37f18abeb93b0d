import hashlib
import json
import shutil
import threading
from zipfile import ZipFile

import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.recovery.backup import MANIFEST, back_up
from meshcast.recovery.check import check
from meshcast.recovery.restore import restore
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from meshcast.workspace.secrets import stored_secrets
from tests.recovery.served import SECRET, history_of, run
from tests.released.sample import NOW, contents


def members(path):
    with ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def stored_names(folder):
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    names = {path.relative_to(folder).as_posix() for path in paths}
    names -= {name for name in names if name.startswith("history/undo/")}
    return {name for name in names if not name.endswith((".lock", "-wal", "-shm"))}


def test_a_restored_workspace_is_the_same_but_for_secrets(served, tmp_path, capsys):
    (served / "notes.txt").write_text("not meshcast's")
    (served / ".env").write_text(SECRET)
    out = served / "backup.zip"
    assert run(served, "backup", "--out", out) == 0
    assert "Not in it: notes.txt, secrets.json." in capsys.readouterr().out
    assert not any(SECRET.encode() in content for content in members(out).values())
    restored = tmp_path / "new" / "w"
    assert run(restored, "restore", out) == 0
    assert check(restored).is_whole
    assert contents(restored) == contents(served)
    assert stored_names(served) - stored_names(restored) == {
        "backup.zip",
        "notes.txt",
        "secrets.json",
    }
    assert (restored / "inbox" / "pos").is_dir()


def test_secrets_that_were_asked_for_stay_private(served, tmp_path):
    assert run(served, "backup", "--out", tmp_path / "b.zip", "--with-secrets") == 0
    restore(tmp_path / "b.zip", tmp_path / "new")
    assert stored_secrets(tmp_path / "new") == {"TILL_TOKEN": SECRET}
    for path in (tmp_path / "b.zip", tmp_path / "new" / "secrets.json"):
        assert path.stat().st_mode & 0o077 == 0


def test_a_backup_among_writes_holds_a_whole_moment(served, tmp_path):
    """Each write changes two months' files together, so a torn copy would show two values."""
    workspace = WorkspaceDir(served)
    times = pd.to_datetime(["2024-01-15", "2024-02-15"], utc=True)
    stopping = threading.Event()

    def write(sales):
        rows = pd.DataFrame({"time": times, "site": "shibuya", "grain": "hour", "sales": sales})
        store = workspace.history.write if sales % 2 else workspace.history.append
        store({POS: POS.conform(rows)}, {})
        workspace.models.add("m", {"a.txt": str(sales)})

    def keep_writing():
        sales = 1
        while not stopping.is_set():
            write(sales := sales + 1)

    write(1)
    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        for number in range(3):
            back_up(workspace, tmp_path / f"{number}.zip")
    finally:
        stopping.set()
        writer.join()
    for number in range(3):
        restore(tmp_path / f"{number}.zip", tmp_path / str(number))
        pos = history_of(tmp_path / str(number))["pos"]
        january, february = pos.loc[pos["time"].isin(times), "sales"]
        assert january == february
        assert len(WorkspaceDir(tmp_path / str(number)).results.read(NOW, NOW))


def test_a_damaged_workspace_does_not_replace_an_earlier_backup(served, tmp_path, capsys):
    out = tmp_path / "b.zip"
    out.write_text("earlier")
    lost = min(served.glob("history/pos/*.parquet"))
    lost.unlink()
    assert run(served, "backup", "--out", out) == 1
    assert lost.name in capsys.readouterr().err
    assert out.read_text() == "earlier"


def listed(files, name, content):
    """The files with one more, or one changed, and a manifest that agrees."""
    manifest = json.loads(files[MANIFEST])
    manifest["files"][name] = hashlib.sha256(content).hexdigest()
    return files | {name: content, MANIFEST: json.dumps(manifest)}


def without(files, name):
    return {other: content for other, content in files.items() if other != name}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda files: without(files, MANIFEST), "not written by `meshcast backup`"),
        (lambda files: files | {MANIFEST: b"{"}, f"{MANIFEST} is damaged"),
        (lambda files: without(files, "tokens.json"), "lacks tokens.json"),
        (lambda files: files | {"tokens.json": b"[]"}, "tokens.json is not as it was backed up"),
        (lambda files: listed(files, "zones.geojson", b"{"), "holds a damaged workspace"),
        (lambda files: listed(files, "../outside", b"x"), "not a path inside a workspace"),
        (lambda files: listed(files, "format.json", b'{"format_version": 99}'), "Upgrade"),
    ],
)
def test_a_bad_archive_is_refused_and_leaves_nothing(served, tmp_path, change, message):
    back_up(WorkspaceDir(served), tmp_path / "b.zip")
    files = change(members(tmp_path / "b.zip"))
    with ZipFile(tmp_path / "b.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    with pytest.raises(MeshcastError, match=message):
        restore(tmp_path / "b.zip", tmp_path / "new")
    assert {path.name for path in tmp_path.iterdir()} == {"w", "b.zip"}


def test_a_cut_archive_and_a_folder_in_use_are_refused(served, tmp_path):
    out = tmp_path / "b.zip"
    back_up(WorkspaceDir(served), out)
    with pytest.raises(MeshcastError, match="not an empty folder"):
        restore(out, served)
    out.write_bytes(out.read_bytes()[:-5000])
    with pytest.raises(MeshcastError, match="no whole zip file"):
        restore(out, tmp_path / "new")


def test_a_backup_that_was_unpacked_or_packed_again_is_restored(served, tmp_path):
    back_up(WorkspaceDir(served), tmp_path / "b.zip")
    unpacked = tmp_path / "downloads" / "b"
    shutil.unpack_archive(tmp_path / "b.zip", unpacked)
    (unpacked / ".DS_Store").write_text("not in the manifest")
    shutil.make_archive(tmp_path / "again", "zip", unpacked.parent)
    for backup in (unpacked, tmp_path / "again.zip"):
        restored = tmp_path / f"from {backup.name}"
        restore(backup, restored)
        assert contents(restored) == contents(served)
    with pytest.raises(MeshcastError, match="not written by `meshcast backup`"):
        restore(served, tmp_path / "new")
