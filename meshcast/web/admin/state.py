"""What the settings pages remember. It outlives a change of settings, but not the process."""

import tempfile
import threading
import uuid
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from meshcast.web.admin.claim import Claim
from meshcast.web.admin.jobs import Job, Task
from meshcast.web.admin.staging import Upload
from meshcast.workspace.directory import WorkspaceDir


class AdminState:
    """The claim, jobs by name, uploads by id, notices yet to be shown, and a scratch folder."""

    def __init__(self) -> None:
        self.claim = Claim()
        self.jobs: dict[str, Job] = {}
        self.uploads: dict[str, Upload] = {}
        self._notices: dict[str, list[str]] = {}  # by the hash of the token that will see them
        self._lock = threading.Lock()

    @property
    def scratch(self) -> Path:
        """Outside the workspace, so that nothing is there until the user stores it."""
        return Path(self._scratch.name)

    def start(
        self,
        name: str,
        task: Task,
        workspace: WorkspaceDir,
        then: Callable[[], object] | None = None,
    ) -> None:
        """Start a job, unless the one of that name is still running. `then` follows a success."""
        with self._lock:
            if name not in self.jobs or self.jobs[name].is_done:
                progress_file = self.scratch / f"{uuid.uuid4().hex}.json"
                self.jobs[name] = Job(task, workspace, progress_file, then)

    def notify(self, token_hash: str, sentences: list[str]) -> None:
        """Show the sentences on the next page that this token opens."""
        self._notices[token_hash] = sentences

    def take_notices(self, token_hash: str) -> list[str]:
        return self._notices.pop(token_hash, [])

    def close(self) -> None:
        for job in list(self.jobs.values()):
            job.stop()
        if "_scratch" in vars(self):
            self._scratch.cleanup()

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="meshcast-")
