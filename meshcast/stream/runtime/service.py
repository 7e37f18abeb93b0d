"""What the embedded and the Kafka runner share, and all that the web app knows of either."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from meshcast.errors import ForbiddenError, MeshcastError
from meshcast.feeds.importer import Batch, Importer
from meshcast.feeds.messages import read_message
from meshcast.feeds.source import ReadOptions
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind

log = logging.getLogger(__name__)

DRAIN_SECONDS = 25.0  # within the 30 that Kubernetes allows by default
_RETRY_SECONDS = 3.0


@dataclass(frozen=True)
class Accepted:
    accepted: int
    late: int  # of those: too late for their tick, so they amend history only
    notes: list[str]


@dataclass(frozen=True)
class PeriodicTask:
    """Done over and over in a thread of its own. An error is logged, and the chore done again."""

    name: str
    work: Callable[[], object]
    pause_seconds: float
    finish: Callable[[], object] = lambda: None


class Service(ABC):
    expected_errors: tuple[type[Exception], ...] = (MeshcastError, OSError)  # need no traceback

    def __init__(self, workspace: WorkspaceDir) -> None:
        self.workspace, self.metrics = workspace, Metrics(workspace.settings)
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why the service is not ready, if it is not."""

    @property
    @abstractmethod
    def is_recording(self) -> bool: ...

    @property
    def has_history(self) -> bool:
        """Whether the workspace holds the POS that plans are made from."""
        return True

    @abstractmethod
    def now(self) -> pd.Timestamp: ...

    @abstractmethod
    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        """Take a JSON message, whole or not at all. When this returns, its readings are safe."""

    @abstractmethod
    def chores(self) -> list[PeriodicTask]: ...

    @abstractmethod
    def close(self) -> None:
        """Called once the chores have finished."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Do the chores in the background until the block ends, and then let each finish."""
        self._threads = [
            threading.Thread(target=self._repeat, args=[chore], name=chore.name, daemon=True)
            for chore in [*self.chores(), PeriodicTask("memory", _give_memory_back, 10)]
        ]
        for thread in self._threads:
            thread.start()
        try:
            yield
        finally:
            self.stopping.set()
            deadline = time.monotonic() + DRAIN_SECONDS
            for thread in self._threads:
                thread.join(max(0.0, deadline - time.monotonic()))
                if thread.is_alive():
                    log.warning("The %s did not finish in time; it resumes later", thread.name)
            self.close()

    def _repeat(self, chore: PeriodicTask) -> None:
        while not self.stopping.is_set():
            done = self._attempt(chore.name, chore.work)
            self.stopping.wait(chore.pause_seconds if done else _RETRY_SECONDS)
        self._attempt(chore.name, chore.finish)

    def _attempt(self, name: str, work: Callable[[], object]) -> bool:
        try:
            work()
        except Exception as error:
            self.metrics.failures.inc()
            unexpected = not isinstance(error, self.expected_errors)
            log.error("The %s failed, and will try again: %s", name, error, exc_info=unexpected)
            return False
        return True


def _give_memory_back() -> None:
    """The allocator keeps what each thread has freed, so the threads' peaks would add up."""
    pa.system_memory_pool().release_unused()


def checked_message(
    importer: Importer, kind: Kind, body: bytes, only_site: str | None = None
) -> Batch:
    """A message from one site's terminal need not name the site, and may name no other."""
    source = read_message(body, kind)
    options = ReadOptions(None if "site" in source.table else only_site)
    batch = importer.check(kind, [source], options, live=True)
    if only_site is not None and (batch.rows["site"] != only_site).any():
        raise ForbiddenError("This token is for another site. Nothing was stored.")
    return batch
