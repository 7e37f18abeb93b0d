"""Slow work that a page starts and watches. It runs in a child process, so ticks never wait."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from meshcast.errors import MeshcastError
from meshcast.progress import Progress
from meshcast.stream.runtime.background import BackgroundJob
from meshcast.workspace.directory import WorkspaceDir

Step = TypeVar("Step")
# A function of a module, or a `partial` of one, whose result can be pickled.
Task = Callable[[WorkspaceDir, Progress], object]

_REPORT_SECONDS = 0.3  # between two writes of the progress


class Stage(msgspec.Struct):
    """What a job is doing, and the share of that which is done."""

    description: str = ""
    share: float = 0


class Job:
    """One run of a task. Once `is_done`, it has either an `error` or a `result`."""

    def __init__(
        self,
        task: Task,
        workspace: WorkspaceDir,
        progress_file: Path,
        then: Callable[[], object] | None,
    ) -> None:
        """`then` is called after a success, before the job counts as done."""
        self._then = then
        self.error: str | None = None
        self.result: Any = None
        self._progress_file = progress_file
        self._process = BackgroundJob(_run, workspace.folder, task, progress_file)
        self._done = threading.Event()
        threading.Thread(target=self._await_outcome, name="page job", daemon=True).start()

    @property
    def is_done(self) -> bool:
        return self._done.is_set()

    @property
    def stage(self) -> Stage:
        try:
            return msgspec.json.decode(self._progress_file.read_bytes(), type=Stage)
        except (OSError, msgspec.DecodeError):  # not written yet, or being written
            return Stage()

    def stop(self) -> None:
        if not self.is_done:
            self._process.stop()

    def _await_outcome(self) -> None:
        try:
            self.result = self._process.result()
            if self._then is not None:
                self._then()
        except (MeshcastError, OSError) as error:
            self.error = str(error)
        finally:
            self._done.set()


def _run(workspace: WorkspaceDir, task: Task, progress_file: Path) -> object:
    def progress(steps: Sequence[Step], description: str) -> Iterator[Step]:
        reported_at = 0.0
        for number, step in enumerate(steps):
            if time.monotonic() - reported_at > _REPORT_SECONDS:
                reported_at = time.monotonic()
                stage = Stage(description, number / len(steps))
                progress_file.write_bytes(msgspec.json.encode(stage))
            yield step

    return task(workspace, progress)
