"""Retrains on a schedule, in a process of its own so that ticks never wait for it."""

import logging
import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.models.challenge import challenge
from meshcast.models.hourly import HourlyModel
from meshcast.stream.metrics import Metrics
from meshcast.workspace.store import Store

log = logging.getLogger(__name__)

_NICENESS = 10


class Retraining:
    def __init__(self, store: Store, metrics: Metrics) -> None:
        self._store, self._metrics = store, metrics
        self._child: tuple[BaseProcess, Connection] | None = None

    def poll(self, now: pd.Timestamp, model: HourlyModel) -> None:
        """Start a retraining if one is due, or note the outcome of one that has ended."""
        if self._child is not None:
            self._collect(*self._child)
        elif self._is_due(now, model):
            self._store.served.last_retraining = now
            # Spawned, since OpenMP, which LightGBM runs on, hangs in a forked child.
            context = multiprocessing.get_context("spawn")
            reports, report = context.Pipe(duplex=False)
            process = context.Process(target=_retrain, args=(self._store.folder, now, report))
            process.start()
            report.close()
            self._child = process, reports

    def stop(self) -> None:
        if self._child is not None:
            self._child[0].terminate()
            self._child[0].join()

    def _is_due(self, now: pd.Timestamp, model: HourlyModel) -> bool:
        serving = self._store.settings.serving
        if not serving.retrain_days:
            return False
        interval = serving.retrain_days * DAY
        if model.until is None:
            interval = min(interval, DAY)
        elif now - model.until < interval + serving.holdout_days * DAY:
            return False
        attempted = self._store.served.last_retraining
        return attempted is None or not attempted <= now < attempted + interval

    def _collect(self, process: BaseProcess, reports: Connection) -> None:
        if process.is_alive():
            return
        try:
            outcome, account = reports.recv()
        except EOFError:
            outcome, account = "failed", f"the process ended with status {process.exitcode}"
        reports.close()
        self._child = None
        self._metrics.retrainings.labels(outcome).inc()
        log.log(
            logging.ERROR if outcome == "failed" else logging.INFO,
            "Retraining %s: %s",
            outcome,
            account,
        )


def _retrain(folder: Path, now: pd.Timestamp, report: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the service ends this process itself
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        report.send(tuple(challenge(Store(folder), now)))
    except (MeshcastError, OSError) as error:
        report.send(("failed", str(error)))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
