"""Keeps an import from making workers fetch their history, if the keeper sends them its rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from meshcast.stream.kafka.config.sync_file import ANNOUNCED_KEY, REVISION_KEY, SyncFile


class ImportGate:
    """While it is held, no process announces this workspace's imports to the cluster.

    Afterwards they are announced, unless each was counted as sent. A crash thus costs a backfill,
    and loses nothing.
    """

    def __init__(self, workspace_folder: Path, sync_file: SyncFile) -> None:
        self._path = workspace_folder / "import.lock"
        self._sync_file = sync_file

    @contextmanager
    def holding(self) -> Iterator[None]:
        with FileLock(self._path):
            yield

    def count_as_sent(self) -> None:
        """The workers have been sent what one write to the history changed."""
        with self._sync_file.editing() as synced:
            if REVISION_KEY in synced:
                synced[REVISION_KEY] += 1

    def ask_for_backfill(self) -> None:
        """Have the next sync announce an import that may have changed anything."""
        with self._sync_file.editing() as synced:
            if REVISION_KEY in synced:
                synced[REVISION_KEY] = -1
                synced.pop(ANNOUNCED_KEY, None)

    def is_held(self) -> bool:
        try:
            with FileLock(self._path, blocking=False):
                return False
        except Timeout:
            return True
