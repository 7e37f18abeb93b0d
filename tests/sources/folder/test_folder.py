import os
from contextlib import ExitStack

import paramiko
import pytest

from meshcast.sources.failures import Reason
from meshcast.sources.folder import new_files
from tests.sources.folder.services import Bucket, SftpServer
from tests.sources.harness import Harness, workspace_with

NOW = "2026-06-01 12:00Z"


@pytest.fixture
def remote(tmp_path, monkeypatch):
    monkeypatch.setattr(new_files, "QUIET_SECONDS", 0)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("ACCESS_KEY", "AKIATEST")
    monkeypatch.setenv("SECRET", "correct horse")
    (tmp_path / "remote/drop/june").mkdir(parents=True)
    return tmp_path / "remote"


@pytest.fixture
def workspace(tmp_path):
    return workspace_with(tmp_path / "w")


def s3_settings(bucket):
    keys = {"access_key_env": "ACCESS_KEY", "token_env": "SECRET"}
    return {"path": "s3://bucket/drop", "base_url": bucket.url, **keys}


def sftp_settings(server):
    return {"path": f"sftp://shop@127.0.0.1:{server.port}/drop", "token_env": "SECRET"}


@pytest.fixture(params=["local", "s3", "sftp"])
def source(request, remote, workspace):
    with ExitStack() as stack:
        if request.param == "s3":
            settings = s3_settings(stack.enter_context(Bucket(remote, "AKIATEST")))
        elif request.param == "sftp":
            server = stack.enter_context(SftpServer(remote, "correct horse"))
            settings = sftp_settings(server) | {"host_key": server.key.fingerprint}
        else:
            settings = {"path": str(remote / "drop")}
        yield Harness(workspace, NOW, type="folder", kind="pos", pattern="*.csv*", **settings)


def fetched(source):
    outcome = source.poll()
    assert outcome.failure is None
    contents = [(path.name, path.read_bytes()) for path in outcome.files]
    for path in outcome.files:
        assert path.parent.name == "pos"
        path.unlink()
    return contents


def test_each_finished_file_is_fetched_once_oldest_first_and_again_if_changed(source, remote):
    large = os.urandom(300_000)
    files = {"z.csv": b"old", "june/売上 1.CSV": b"sales", "b.csv.gz": large}
    passed_over = {".hidden.csv": b"x", "c.csv.part": b"x", "notes.txt": b"x", "empty.csv": b""}
    for age, (name, content) in enumerate((files | passed_over).items()):
        (remote / "drop" / name).write_bytes(content)
        os.utime(remote / "drop" / name, (0, 1_700_000_000 + age))
    assert fetched(source) == [("z.csv", b"old"), ("売上 1.CSV", b"sales"), ("b.csv.gz", large)]
    assert fetched(source) == []
    (remote / "drop/z.csv").write_bytes(b"new")
    assert fetched(source) == [("z.csv", b"new")]
    assert len(list(remote.rglob("*.*"))) == len(files | passed_over)


def test_a_file_that_is_still_growing_waits(remote, workspace, monkeypatch):
    path = remote / "drop/a.csv"
    path.write_bytes(b"half")
    source = Harness(workspace, NOW, type="folder", kind="pos", path=str(path.parent))
    monkeypatch.setattr("meshcast.sources.http.Http.pause", lambda *_: path.write_bytes(b"whole"))
    assert fetched(source) == []
    monkeypatch.setattr("meshcast.sources.http.Http.pause", lambda *_: None)
    assert fetched(source) == [("a.csv", b"whole")]


def test_a_file_over_the_limit_is_named_and_holds_up_no_other(remote, workspace):
    (remote / "drop/small.csv").write_bytes(b"x")
    with (remote / "drop/huge.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    outcome = Harness(workspace, NOW, type="folder", path=str(remote)).poll()
    assert [path.name for path in outcome.files] == ["small.csv"]
    assert "drop/huge.csv" in outcome.failure.problem


def test_an_unknown_or_changed_host_key_is_sent_no_password(remote, workspace, tmp_path):
    known_hosts = tmp_path / "known_hosts"
    with SftpServer(remote, "correct horse") as server:

        def poll(listed_key, **options):
            line = listed_key and f"{listed_key.get_name()} {listed_key.get_base64()}"
            known_hosts.write_text(f"[127.0.0.1]:{server.port} {line}\n" if line else "")
            settings = sftp_settings(server) | {"known_hosts": str(known_hosts)} | options
            return Harness(workspace, NOW, type="folder", **settings).poll().failure

        other = paramiko.ECDSAKey.generate()
        for failure in (poll(None), poll(other), poll(server.key, host_key=other.fingerprint)):
            assert f"{server.key.fingerprint}, which is not trusted" in failure.problem
        assert server.passwords == []
        assert poll(server.key) is None


def test_refused_logins_are_failures_of_the_source(remote, workspace):
    with SftpServer(remote, "another") as server:
        settings = sftp_settings(server) | {"host_key": server.key.fingerprint}
        source = Harness(workspace, NOW, type="folder", **settings)
        assert source.poll().failure.reason == Reason.DENIED
    with Bucket(remote, "AKIAOTHER") as bucket:
        failure = Harness(workspace, NOW, type="folder", **s3_settings(bucket)).poll().failure
    assert "ACCESS_DENIED" in failure.problem


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("{workspace}", "overlaps the workspace's inbox"),
        ("{workspace}/../absent", "cannot be listed"),
        ("sftp://shop:hunter2@127.0.0.1/drop", "holds a password"),
        ("ftp://127.0.0.1/drop", "s3://BUCKET/PREFIX or sftp://"),
    ],
)
def test_a_bad_path_is_explained(workspace, path, cause):
    source = Harness(workspace, NOW, type="folder", path=path.format(workspace=workspace.folder))
    problem = source.poll().failure.problem
    assert cause in problem
    assert "hunter2" not in problem
