import json
import os
from itertools import count

import pytest
from filelock import FileLock

from meshcast import MeshcastError
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.storage import spared
from meshcast.workspace.tokens import Tokens
from tests.recovery.served import unpack_format_1


class Crash(BaseException):
    pass


def version(folder):
    return json.loads((folder / "format.json").read_text())["format_version"]


def stored_bytes(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_the_upgrade_changes_no_stored_file_but_the_version(tmp_path):
    before = stored_bytes(unpack_format_1(tmp_path))
    WorkspaceDir(tmp_path)
    after = stored_bytes(tmp_path)
    changed = {name for name in before if not name.endswith("-shm") and after[name] != before[name]}
    assert (changed, version(tmp_path)) == ({"format.json"}, 2)


def test_a_crash_at_any_write_is_made_good_by_the_next_opening(tmp_path, monkeypatch):
    WorkspaceDir(unpack_format_1(tmp_path / "at once"))
    write_text = spared.write_text
    for survived in count():
        folder = unpack_format_1(tmp_path / str(survived))
        writes = iter(range(survived))

        def crashing(path, text, writes=writes):
            if next(writes, None) is None:
                raise Crash
            write_text(path, text)

        with monkeypatch.context() as patch:
            patch.setattr(spared, "write_text", crashing)
            try:
                WorkspaceDir(folder)
                break
            except Crash:
                pass
        WorkspaceDir(folder)
        assert stored_bytes(folder) == stored_bytes(tmp_path / "at once")
    assert survived > 5


def test_a_workspace_that_an_older_release_is_serving_is_not_upgraded(tmp_path):
    with (
        FileLock(unpack_format_1(tmp_path) / "serve.lock"),
        pytest.raises(MeshcastError, match="An older meshcast is serving"),
    ):
        WorkspaceDir(tmp_path)
    assert version(tmp_path) == 1


def test_a_workspace_that_never_had_tokens_stays_open(tmp_path):
    for path in unpack_format_1(tmp_path).glob("tokens.*"):
        path.unlink()
    WorkspaceDir(tmp_path)
    assert not Tokens(tmp_path).are_required()


def test_a_newer_workspace_is_not_touched(tmp_path):
    (unpack_format_1(tmp_path) / "format.json").write_text('{"format_version": 3}')
    before = stored_bytes(tmp_path)
    with pytest.raises(MeshcastError, match="Upgrade meshcast"):
        WorkspaceDir(tmp_path)
    assert stored_bytes(tmp_path) == before


@pytest.mark.parametrize(
    ("listed", "kept"), [("cba", "cba"), ("bac", "ba"), ("acb", "a"), ("cab", "ca")]
)
def test_a_model_that_format_1_rolled_back_does_not_return(tmp_path, listed, kept):
    """The models were trained in the order a, b, c. Format 1 listed a rejected one last."""
    store = ModelStore(unpack_format_1(tmp_path) / "models" / "hourly")
    ids = {label: store.add(label, {"model.txt": label}) for label in "abc"}
    for hour, name in enumerate(ids.values()):
        os.utime(store.folder / name, (3600 * hour, 3600 * hour))
    (store.folder / "in-use.json").write_text(json.dumps([ids[label] for label in listed]))
    assert WorkspaceDir(tmp_path).models.lineage() == [ids[label] for label in kept]
    assert {path.name[0] for path in store.folder.glob("rejected/*")} == set(listed) - set(kept)
