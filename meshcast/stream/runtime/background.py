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

Outcome = tuple[str, str]  # in a word, and in a sentence
Work = Callable[[WorkspaceDir, pd.Timestamp], Outcome]
FAILED = "failed"
_NICENESS = 10


class Background:
    def __init__(self, work: Work, folder: Path, now: pd.Timestamp) -> None:
        # Spawned, since OpenMP, which LightGBM runs on, hangs in a forked child.
        context = multiprocessing.get_context("spawn")
        self._reports, report = context.Pipe(duplex=False)
        self._process = context.Process(target=_run, args=(work, folder, now, report), daemon=True)
        self._process.start()
        report.close()

    def outcome(self) -> Outcome | None:
        """None while the work goes on. Given once."""
        if self._process.is_alive():
            return None
        with self._reports:
            try:
                word, account = self._reports.recv()
            except EOFError:
                return FAILED, f"the process ended with status {self._process.exitcode}"
        return word, account

    def stop(self) -> None:
        self._process.terminate()
        self._process.join()


def _run(work: Work, folder: Path, now: pd.Timestamp, report: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the service ends this process itself
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        report.send(tuple(work(WorkspaceDir(folder), now)))
    except (MeshcastError, OSError) as error:
        report.send((FAILED, str(error)))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
