"""One poll of one source: fetch, store, and only then move the cursor.

The order of a step, and what a crash after each part leaves:

1. Files are put in the inbox, and rows are given to the sink. The old cursor fetches them again,
   and storing them twice changes nothing.
2. The cursor is written. The next poll goes on from there.
"""

import copy
import logging
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

import pandas as pd

from meshcast.errors import MeshcastError, StorageError, describe_os_error
from meshcast.sources.failures import Reason, SourceError, StoppedError
from meshcast.sources.running.configuration import (
    build_source,
    configured_sources,
    origin_of,
    wall_clock,
)
from meshcast.sources.running.delivery import Sink, delivery_of, put_in_inbox
from meshcast.sources.running.state import Failure, State, StateFile
from meshcast.sources.source import Page, Source
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.sources import SourceSettings

log = logging.getLogger(__name__)

# Pages are stored together, since a write costs about the same for one as for many. The limits
# bound memory, and the work that a kill can lose.
_BATCH_ROWS = 50_000
_BATCH_SECONDS = 1.0


@dataclass
class Outcome:
    """What a poll has stored so far, and how it ended."""

    rows: dict[str, int] = field(default_factory=dict)  # by the name of the kind
    files: list[Path] = field(default_factory=list)  # in the inbox
    sites: set[str] = field(default_factory=set)  # whose POS is now complete
    notes: list[str] = field(default_factory=list)
    share_done: float | None = None  # of a backfill
    failure: Failure | None = None


class Runner:
    """Polls one source. The source is kept between polls, and with it any access token."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        name: str,
        settings: SourceSettings,
        sink: Sink,
        now: Callable[[], pd.Timestamp] = wall_clock,
    ) -> None:
        self.name = name
        self.settings = settings
        self.state_file = StateFile(workspace.folder, name)
        self._workspace = workspace
        self._sink = sink
        self._now = now
        self._stopping = threading.Event()
        self._source: Source | None = None

    def poll(
        self,
        on_stored: Callable[[Outcome], None] = lambda _: None,
        *,
        wait: bool = True,
        if_connected: bool = False,
    ) -> Outcome:
        """Fetch and store what is new. A failure is recorded and returned, not raised.

        If another process is polling this source, waits for it, or without `wait` raises
        `filelock.Timeout`. Raises `StoppedError` after `stop`. With `if_connected`, does nothing
        if the source has left the settings: its cursor is gone, so all history would come again.
        """
        with self.state_file.lock().acquire(blocking=wait):
            if if_connected and self.name not in configured_sources(self._workspace):
                return Outcome()
            state = self.state_file.read()
            wait_until = state.failure.wait_until if state.failure else None
            if wait_until is not None and self._now() < wait_until:
                return Outcome(failure=state.failure)
            outcome = Outcome()
            try:
                for pages in _in_batches(self._pages(state)):
                    self._store(pages, state, outcome)
                    on_stored(outcome)
            except StoppedError:
                raise
            except Exception as error:  # whatever a service sends, only its own source may fail
                state.failure = outcome.failure = self._failure(error, state.failure)
            else:
                state.failure = None
                state.last_success = self._now().to_pydatetime()
            self.state_file.write(state)
            return outcome

    def stop(self) -> None:
        """Make a poll in another thread give up at its next request or page."""
        self._stopping.set()

    def _pages(self, state: State) -> Iterator[Page]:
        if self._source is None:
            self._source = build_source(
                self._workspace, self.name, self.settings, self._stopping, self._now
            )
        origin = origin_of(self._source.context)
        if state.origin not in (None, origin):
            state.cursor = {}
        state.origin = origin
        try:
            for page in self._source.fetch(copy.deepcopy(state.cursor)):
                if self._stopping.is_set():
                    raise StoppedError
                # Copied, because the source goes on changing its cursor.
                yield replace(page, cursor=copy.deepcopy(page.cursor))
        finally:
            self._source.http.close()

    def _store(self, pages: list[Page], state: State, outcome: Outcome) -> None:
        delivery = delivery_of(self.name, pages)
        for page in pages:
            outcome.files += [put_in_inbox(self._workspace.inbox, file) for file in page.files]
        if delivery.tables or delivery.complete_until:
            try:
                self._sink(delivery)
            except MeshcastError as error:
                raise SourceError(Reason.STORAGE, str(error)) from error
        state.cursor = pages[-1].cursor
        self.state_file.write(state)
        for kind, rows in delivery.tables.items():
            outcome.rows[kind.name] = outcome.rows.get(kind.name, 0) + len(rows)
        outcome.sites.update(delivery.complete_until)
        notes = (self._redact(note) for page in pages for note in page.notes)
        outcome.notes = list(dict.fromkeys([*outcome.notes, *notes]))
        outcome.share_done = pages[-1].share_done

    def _failure(self, error: Exception, earlier: Failure | None) -> Failure:
        if not isinstance(error, MeshcastError | OSError):
            log.debug("%s", self._redact("".join(traceback.format_exception(error))))
        cause = as_source_error(error)
        now = self._now().to_pydatetime()
        return Failure(
            since=earlier.since if earlier else now,
            polls=earlier.polls + 1 if earlier else 1,
            reason=cause.reason,
            problem=self._redact(str(cause)),
            remedy=self._redact(cause.remedy),
            wait_until=now + timedelta(seconds=cause.wait_seconds) if cause.wait_seconds else None,
        )

    def _redact(self, text: str) -> str:
        return self._source.context.redactor.redact(text) if self._source else text


def as_source_error(error: Exception) -> SourceError:
    """Any error that a source let through, with a reason. Its text may still hold a secret."""
    if isinstance(error, SourceError):
        return error
    if isinstance(error, StorageError):
        return SourceError(Reason.STORAGE, str(error))
    if isinstance(error, OSError):
        return SourceError(Reason.STORAGE, describe_os_error(error))
    if isinstance(error, MeshcastError):
        return SourceError(Reason.BAD_REPLY, str(error))
    return SourceError(Reason.BAD_REPLY, f"The reply could not be used ({error!r}).")


def _in_batches(pages: Iterator[Page]) -> Iterator[list[Page]]:
    """Group pages for storing. Those that came before an error are yielded before it is raised."""
    batch: list[Page] = []
    rows = 0
    started = time.monotonic()
    try:
        for page in pages:
            if batch and page.backfill != batch[-1].backfill:
                yield batch
                batch = []
                rows = 0
            batch.append(page)
            rows += sum(map(len, page.tables.values()))
            # Files go at once, while the source's connection to them is still open.
            if page.files or rows >= _BATCH_ROWS or time.monotonic() - started >= _BATCH_SECONDS:
                yield batch
                batch = []
                rows = 0
                started = time.monotonic()
    except Exception:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
