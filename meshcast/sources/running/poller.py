"""Polls every source on its own schedule, for `serve`."""

import logging
import random
import threading
import time

from filelock import Timeout

from meshcast.sources.failures import StoppedError
from meshcast.sources.registry import TYPES
from meshcast.sources.running.configuration import configured_sources
from meshcast.sources.running.delivery import Sink
from meshcast.sources.running.health import Health
from meshcast.sources.running.runner import Outcome, Runner
from meshcast.sources.running.state import Failure
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.sources import SourceSettings
from meshcast.workspace.storage.damage import SETTINGS_FILE

log = logging.getLogger(__name__)

_RETRY_SECONDS = 60  # after a failure, for a source that is otherwise polled less often
_QUICK_RETRIES = 10  # failures in a row, after which the wait doubles with each further one
_LONGEST_RETRY_SECONDS = 900
_JITTER = 0.1  # the share by which a wait is shortened at most, so that installations spread out
_LOCK_CHECK_SECONDS = 1  # while `sync` has the source
_CLOSING_SECONDS = 2  # a poll that is still waiting for a reply is then left to end by itself


class Poller:
    """Keeps a thread for each connected source, so that a slow one delays nothing else."""

    def __init__(self, workspace: WorkspaceDir, sink: Sink) -> None:
        self._workspace = workspace
        self._sink = sink
        self._threads: dict[str, _SourceThread] = {}
        self._settings_modified_ns: int | None = None

    def poll(self) -> None:
        """Start and stop threads to match `meshcast.toml`. It returns at once: call it often."""
        try:
            modified_ns = (self._workspace.folder / SETTINGS_FILE).stat().st_mtime_ns
        except OSError:
            return
        if modified_ns == self._settings_modified_ns:
            return
        self._settings_modified_ns = modified_ns
        wanted = configured_sources(self._workspace)
        for name, thread in list(self._threads.items()):
            if wanted.get(name) != thread.runner.settings:
                self._threads.pop(name).stop()
        for name in wanted.keys() - self._threads.keys():
            runner = Runner(self._workspace, name, wanted[name], self._sink)
            self._threads[name] = _SourceThread(runner)
            self._threads[name].start()

    def close(self) -> None:
        """Stop polling. A later `poll` starts again."""
        for thread in self._threads.values():
            thread.stop()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self._threads.values():
            thread.join(max(deadline - time.monotonic(), 0))
        self._threads = {}
        self._settings_modified_ns = None


class _SourceThread(threading.Thread):
    def __init__(self, runner: Runner) -> None:
        super().__init__(name=f"source {runner.name}", daemon=True)
        self.runner = runner
        self._stopping = threading.Event()
        self._failure: Failure | None = None

    def stop(self) -> None:
        self._stopping.set()
        self.runner.stop()

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._report(self.runner.poll(wait=False, if_connected=True))
            except StoppedError:
                return
            except Timeout:
                log.debug("Source %s: another process is fetching it.", self.runner.name)
                self._stopping.wait(_LOCK_CHECK_SECONDS)
                continue
            except OSError as error:
                log.error("Source %s: its state cannot be stored: %s", self.runner.name, error)
            seconds = seconds_to_next_poll(self.runner.settings, self._failure)
            self._stopping.wait(seconds * random.uniform(1 - _JITTER, 1))

    def _report(self, outcome: Outcome) -> None:
        """Log changes only, so that a long outage does not fill the log."""
        name = self.runner.name
        failure = outcome.failure
        for note in outcome.notes:
            log.info("Source %s: %s", name, note)
        if failure and (self._failure is None or self._failure.reason != failure.reason):
            remedy = Health(name, self.runner.settings.type, None, failure).remedy()
            log.warning("Source %s is failing. %s %s", name, failure.problem, remedy)
        elif self._failure and not failure:
            log.info("Source %s works again.", name)
        self._failure = failure


def seconds_to_next_poll(settings: SourceSettings, failure: Failure | None) -> float:
    """The source's usual interval, or after a failure a wait that grows as the failures go on."""
    declared = TYPES.get(settings.type)
    usual = settings.poll_seconds or (declared.poll_seconds if declared else _RETRY_SECONDS)
    if failure is None:
        return usual
    doublings = min(max(failure.polls - _QUICK_RETRIES, 0), 20)  # bounded, against overflow
    return float(min(min(usual, _RETRY_SECONDS) * 2**doublings, _LONGEST_RETRY_SECONDS))
