"""Slow work in a process of its own, at low priority, so that ticks never wait for it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Generic, TypeVar

from meshcast.errors import MeshcastError, StorageError
from meshcast.workspace.directory import WorkspaceDir

Result = TypeVar("Result")
_NICENESS = 10


class JobDiedError(MeshcastError):
    """A job's process ended without a result: it was killed, or it met an unexpected error."""


class BackgroundJob(Generic[Result]):
    """Runs `work(workspace, *arguments)` in a child process that starts at once."""

    def __init__(self, work: Callable[..., Result], folder: Path, *arguments: object) -> None:
        # Spawned, since OpenMP, which LightGBM runs on, hangs in a forked child.
        context = multiprocessing.get_context("spawn")
        self._receiver, sender = context.Pipe(duplex=False)
        self._process = context.Process(
            target=_run, args=(work, folder, arguments, sender), daemon=True
        )
        self._process.start()
        sender.close()
        if hasattr(os, "setpriority") and self._process.pid:
            # Set from here, so that the child's slow imports are at low priority too.
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)

    def has_ended(self, wait_seconds: float = 0) -> bool:
        """Whether `result` is ready, after waiting for that long at most."""
        return bool(wait([self._receiver], wait_seconds))

    def result(self) -> Result:
        """Wait for what the work returns, or raise the error that it raised. Call it once."""
        with self._receiver:
            try:
                reply: Result | Exception = self._receiver.recv()
            except (EOFError, OSError):
                self._process.join()
                status = self._process.exitcode
                raise JobDiedError(f"the process ended with status {status}") from None
        self._process.join()
        if isinstance(reply, Exception):
            raise reply
        return reply

    def stop(self) -> None:
        self._process.terminate()
        self._process.join()
        self._receiver.close()


def _run(
    work: Callable[..., object], folder: Path, arguments: tuple[Any, ...], sender: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the service ends this process itself
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # Errors are sent as their base classes, since a subclass may not survive pickling.
    try:
        workspace = WorkspaceDir(folder)
    except MeshcastError as error:  # such as a mistake in settings that were edited meanwhile
        sender.send(StorageError(str(error)))
        return
    try:
        sender.send(work(workspace, *arguments))
    except (StorageError, OSError) as error:
        sender.send(StorageError(str(error)))
    except MeshcastError as error:
        sender.send(MeshcastError(str(error)))


def _exit_with_parent() -> None:
    """A killed service cannot stop its child, so the child watches for that itself."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
