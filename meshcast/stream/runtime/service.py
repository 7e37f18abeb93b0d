"""The base class of the services, which is all that the web app knows of them."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from meshcast.errors import MeshcastError
from meshcast.models.week.week import Week
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind

log = logging.getLogger(__name__)

CLEANUP_SECONDS = 600  # between compactions of the history, and deletions of old results
_SHUTDOWN_SECONDS = 25.0  # within the 30 that Kubernetes allows by default
_RETRY_SECONDS = 3.0  # after a task has failed
_RELEASE_MEMORY_SECONDS = 10


@dataclass(frozen=True)
class Accepted:
    """The reply to a message whose readings have been stored."""

    accepted: int  # the number of readings
    late: int  # of those: too late for their tick, so they amend history only
    notes: list[str]


@dataclass(frozen=True)
class PeriodicTask:
    """Work that is repeated in a thread of its own. After an error it is logged and tried again."""

    name: str  # in logs
    work: Callable[[], object]
    pause_seconds: float  # between two runs
    finish: Callable[[], object] = lambda: None  # called once, in the same thread, at shutdown


class Service(ABC):
    """Takes readings and publishes results to a workspace, through tasks in background threads."""

    # These are logged without a traceback.
    expected_errors: tuple[type[Exception], ...] = (MeshcastError, OSError)
    is_replay = False  # it shows stored history, and nothing may be written to the workspace
    replayed_week: Week | None = None  # in a replay: the week as it was on the day being shown

    def __init__(self, workspace: WorkspaceDir) -> None:
        self.workspace = workspace
        self.metrics = Metrics(workspace.settings)
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def alive(self) -> bool:
        """False if only a restart can make the service work again."""
        return all(thread.is_alive() for thread in self._threads)

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why the service is not ready, if it is not."""

    @property
    @abstractmethod
    def is_playback(self) -> bool:
        """Whether the clock follows played-back readings."""

    @property
    def has_history(self) -> bool:
        """Whether the workspace holds the POS that plans are made from."""
        return True

    @abstractmethod
    def now(self) -> pd.Timestamp:
        """The wall-clock time, or in playback the time that it has reached."""

    @abstractmethod
    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        """Take a JSON message, whole or not at all. When this returns, its readings are safe."""

    def enqueue(self, kind: Kind, body: bytes, only_site: str | None) -> Future[Accepted] | None:
        """Like `post`, but without blocking. None if the message has to go to `post` instead."""
        return None

    @abstractmethod
    def tasks(self) -> list[PeriodicTask]:
        """The background work. Called once, by `running`."""

    @abstractmethod
    def close(self) -> None:
        """Called once the tasks have finished."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the tasks in the background until the block ends, and then let each finish."""
        memory = PeriodicTask("memory release", _release_memory, _RELEASE_MEMORY_SECONDS)
        self._threads = [
            threading.Thread(target=self._repeat, args=[task], name=task.name, daemon=True)
            for task in [*self.tasks(), memory]
        ]
        for thread in self._threads:
            thread.start()
        try:
            yield
        finally:
            self.stopping.set()
            deadline = time.monotonic() + _SHUTDOWN_SECONDS
            for thread in self._threads:
                thread.join(max(0.0, deadline - time.monotonic()))
                if thread.is_alive():
                    log.warning("The %s did not finish in time; it resumes later", thread.name)
            self.close()

    def _repeat(self, task: PeriodicTask) -> None:
        while not self.stopping.is_set():
            succeeded = self._attempt(task.name, task.work)
            self.stopping.wait(task.pause_seconds if succeeded else _RETRY_SECONDS)
        self._attempt(task.name, task.finish)

    def _attempt(self, name: str, work: Callable[[], object]) -> bool:
        try:
            work()
        except Exception as error:
            self.metrics.failures.inc()
            unexpected = not isinstance(error, self.expected_errors)
            log.error("The %s failed, and will try again: %s", name, error, exc_info=unexpected)
            return False
        return True


def _release_memory() -> None:
    """The allocator keeps what each thread has freed, so the threads' peaks would add up."""
    pa.system_memory_pool().release_unused()
