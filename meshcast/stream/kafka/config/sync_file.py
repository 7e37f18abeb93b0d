"""`kafka.json`: what a workspace last exchanged with a cluster."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from meshcast.errors import StorageError
from meshcast.workspace.storage.damage import Damage
from meshcast.workspace.storage.files import write_text

# Each shared item's digest, the id of the history version that this workspace published, the
# revision of its history that the workers have, and how far it has followed removals.
Synced = dict[str, Any]
REVISION_KEY = "revision"
# The last revision of which the workers have had every write. `REVISION_KEY` only counts writes.
ANNOUNCED_KEY = "announced"


class SyncFile:
    """The record for one config topic. That of an earlier cluster is dropped."""

    def __init__(self, workspace_folder: Path, topic_id: str) -> None:
        self._path = workspace_folder / "kafka.json"
        self._topic_id = topic_id

    def stamp(self) -> int | None:
        """A value that changes whenever the file does."""
        return self._path.stat().st_mtime_ns if self._path.exists() else None

    @contextmanager
    def editing(self) -> Iterator[Synced]:
        """The record, which is saved if the block succeeds. Processes take turns."""
        with FileLock(self._path.with_suffix(".lock")):
            try:
                saved = json.loads(self._path.read_bytes()) if self._path.exists() else {}
                synced = dict(saved.get(self._topic_id, {}))
            except (ValueError, TypeError, AttributeError):
                raise StorageError(str(Damage(self._path, "is damaged"))) from None
            yield synced
            if synced != saved.get(self._topic_id):
                write_text(self._path, json.dumps({self._topic_id: synced}))
