import re
from contextlib import closing, contextmanager

import pytest
from fastapi.testclient import TestClient

from meshcast.stream.embedded.service import EmbeddedService
from meshcast.web.admin.state import AdminState
from meshcast.web.host import Host
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import new_settings
from meshcast.workspace.tokens import Tokens
from tests.support.processes import wait_until


class Hosted:
    """What `serve` runs, in this process."""

    def __init__(self, folder, host, state):
        self.folder = folder
        self.host = host
        self.state = state

    def client(self, role=None, site=None):
        headers = {"Accept": "text/html"}
        if role:
            headers["Authorization"] = f"Bearer {Tokens(self.folder).add(role, site)[1]}"
        return TestClient(self.host, "http://localhost", headers=headers)

    @property
    def workspace(self):
        return WorkspaceDir(self.folder)

    def after_jobs(self, client, response):
        """The page that a browser would end on, once the progress bars have run out."""
        while re.search(r"<div[^>]* data-reload", response.text):
            wait_until(lambda: all(job.is_done for job in list(self.state.jobs.values())))
            response = client.get(response.url)
        return response


@contextmanager
def hosting(folder):
    def new_service():
        return EmbeddedService(WorkspaceDir(folder), may_play_back=False)

    with closing(AdminState()) as state:
        host = Host(folder, new_service, state, exposed=False)
        with host.running(new_service() if folder.exists() else None):
            yield Hosted(folder, host, state)


@pytest.fixture(autouse=True)
def _no_scheduled_work(monkeypatch):
    monkeypatch.setattr("meshcast.stream.runtime.scheduler.Scheduler.poll", lambda *_: None)


@pytest.fixture
def unclaimed(tmp_path):
    with hosting(tmp_path / "new") as hosted:
        yield hosted


@pytest.fixture
def hosted(tmp_path):
    """An empty workspace in Paris, made by `init`."""
    WorkspaceDir.create(tmp_path / "w", new_settings("Europe/Paris", "FR", 10))
    with hosting(tmp_path / "w") as hosted:
        yield hosted


@pytest.fixture
def admin(hosted):
    return hosted.client("admin")
