import threading
from contextlib import closing, contextmanager

import pytest
from fastapi.testclient import TestClient

from meshcast.errors import StorageError
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.web.admin.state import AdminState
from meshcast.web.host import Host
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import new_settings
from tests.support.processes import wait_until


@contextmanager
def after_a_change(folder, new_service):
    """A client of a host whose settings have just been changed."""
    workspace = WorkspaceDir.create(folder, new_settings("Europe/Paris", "FR", 10))
    with closing(AdminState()) as state:
        host = Host(folder, new_service, state, exposed=False)
        with host.running(EmbeddedService(workspace)):
            path = folder / "meshcast.toml"
            path.write_text(path.read_text().replace("daily_cap = 4", "daily_cap = 19"))
            yield TestClient(host, "http://localhost")


@pytest.mark.parametrize("failing", ["__init__", "tasks"])
def test_a_service_that_fails_to_start_is_tried_again(tmp_path, monkeypatch, failing):
    """`tasks` is called once the old service has stopped."""
    monkeypatch.setattr("meshcast.web.host._FIRST_RETRY_SECONDS", 0)

    def fail(*_):
        raise StorageError("Not now.")

    kinds = [type("Failing", (EmbeddedService,), {failing: fail}), EmbeddedService]
    made = []

    def new_service():
        made.append(kinds.pop(0)(WorkspaceDir(tmp_path)))
        return made[-1]

    with after_a_change(tmp_path, new_service) as client:
        wait_until(lambda: not kinds and made and made[-1].problem is None)
        assert made[-1].workspace.settings.alerts.daily_cap == 19
        assert client.get("/readyz").status_code == 200


def test_the_liveness_probe_does_not_wait_for_a_new_service(tmp_path):
    answered = threading.Event()
    waits = []

    def new_service():
        waits.append(answered.wait(30))
        return EmbeddedService(WorkspaceDir(tmp_path))

    with after_a_change(tmp_path, new_service) as client:
        assert client.get("/healthz").json() == {"status": "ok"}
        answered.set()
        wait_until(lambda: waits)
    assert waits == [True]
