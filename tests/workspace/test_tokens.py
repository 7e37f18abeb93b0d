import pytest

from meshcast.cli import main
from meshcast.errors import DamagedFileError
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tokens import Tokens
from tests.web.clients import bearer, client_of


def test_only_clear_opens_a_running_server_again(empty, tmp_path):
    workspace = WorkspaceDir(tmp_path / "w")
    client = client_of(workspace)
    header = bearer(workspace, "admin")

    def statuses():
        return [client.get("/api/v1/alerts", headers=sent).status_code for sent in ({}, header)]

    assert statuses() == [401, 200]
    (workspace.folder / "tokens.json").unlink()
    assert statuses() == [503, 503]
    assert client.get("/healthz").status_code == 200
    Tokens(workspace.folder).repair()
    assert statuses() == [401, 200]
    assert main(["token", "clear", "-w", str(workspace.folder)]) == 0
    assert statuses() == [200, 200]
    bearer(workspace, "reader")
    assert statuses() == [401, 401]


def test_a_repair_does_not_undo_a_revocation(tmp_path):
    tokens = Tokens(tmp_path)
    _, secret = tokens.add("site", "a")
    _, other_secret = tokens.add("site", "b")
    assert tokens.revoke_site("a") == 1
    tokens.file.path.write_text("[]")
    with pytest.raises(DamagedFileError, match=r"tokens\.json is damaged"):
        tokens.find(secret)
    tokens.repair()
    assert tokens.find(secret) is None
    assert tokens.find(other_secret).site == "b"


def test_with_both_copies_garbled_a_token_is_still_needed(tmp_path):
    tokens = Tokens(tmp_path)
    _, secret = tokens.add("admin")
    for path in (tokens.file.path, tokens.file.spare_path):
        path.write_text("")
    tokens.repair()
    assert (tokens.are_required(), tokens.find(secret)) == (True, None)


def test_copies_in_a_cluster_agree_on_clearing_whichever_merges_first(tmp_path):
    for name in ("keeper", "replica"):
        (tmp_path / name).mkdir()
    keeper = Tokens(tmp_path / "keeper")
    replica = Tokens(tmp_path / "replica")
    keeper.add("admin")
    replica.merge(keeper.all().values())
    keeper.clear()
    keeper.merge(replica.all().values())
    assert (keeper.are_required(), replica.are_required()) == (False, True)
    replica.merge(keeper.all().values())
    assert replica.all() == keeper.all()
