"""Slow work in a process of its own, at low priority, so that ticks never wait for it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from pathlib import Path

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.workspace.directory import WorkspaceDir

Outcome = tuple[str, str]  # a one-word status for the metrics, and a sentence for the log
Work = Callable[[WorkspaceDir, pd.Timestamp], Outcome]
FAILED = "failed"
_NICENESS = 10


class BackgroundJob:
    """Runs `work` on the workspace in `folder`, in a child process that starts at once."""

    def __init__(self, work: Work, folder: Path, now: pd.Timestamp) -> None:
        # Spawned, since OpenMP, which LightGBM runs on, hangs in a forked child.
        context = multiprocessing.get_context("spawn")
        self._receiver, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_run, args=(work, folder, now, sender), daemon=True)
        self._process.start()
        sender.close()

    def outcome(self) -> Outcome | None:
        """None while the work goes on. Do not call it again once it has returned an outcome."""
        if self._process.is_alive():
            return None
        with self._receiver:
            try:
                status, detail = self._receiver.recv()
            except EOFError:
                return FAILED, f"the process ended with status {self._process.exitcode}"
        return status, detail

    def stop(self) -> None:
        self._process.terminate()
        self._process.join()


def _run(work: Work, folder: Path, now: pd.Timestamp, sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the service ends this process itself
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        sender.send(tuple(work(WorkspaceDir(folder), now)))
    except (MeshcastError, OSError) as error:
        sender.send((FAILED, str(error)))


def _exit_with_parent() -> None:
    """A killed service cannot stop its child, so the child watches for that itself."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
