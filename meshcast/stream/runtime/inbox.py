"""A watched folder: files dropped into it are imported, then moved to `done` or `failed`."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from meshcast.errors import MeshcastError, StorageError
from meshcast.feeds.detect_kind import kind_of
from meshcast.workspace.schema import KINDS, Kind
from meshcast.workspace.settings.imports import Imports

log = logging.getLogger(__name__)

QUIET_SECONDS = 1.0  # a file that changed more recently may still be being written
_UNFINISHED_SUFFIXES = (".part", ".tmp", ".crdownload", ".filepart")
_FLAGS_ADVICE = (
    "The inbox takes no flags. If a file needs some, run `meshcast import` with them and --save "
    "NAME once, and the inbox will use them for files that are named alike."
)


class _FileState(NamedTuple):
    """Of a file, or of all the files in a folder."""

    modified_ns: int
    size: int


class _Sighting(NamedTuple):
    state: _FileState
    since: float  # the monotonic time at which this state was first seen


class Inbox:
    """Polls a folder, and its subfolder for each kind, for files to import."""

    def __init__(
        self,
        folder: Path,
        import_file: Callable[[Kind, Path], None],
        settings: Imports | None = None,
    ) -> None:
        """A `MeshcastError` from `import_file` fails the file. A `StorageError` leaves it."""
        self._folder = folder
        self._import_file = import_file
        self._settings = settings or Imports()
        self._seen: dict[Path, _Sighting] = {}

    def poll(self) -> None:
        """Import the files and folders that have stopped changing, oldest first.

        A file is moved only once it is stored; importing it again after a crash changes nothing.
        """
        now = time.monotonic()
        seen = {}
        for path in self._waiting():
            try:
                state = _file_state(path)
            except FileNotFoundError:
                continue
            if state is None:
                continue
            last = self._seen.get(path)
            seen[path] = last if last and last.state == state else _Sighting(state, now)
        self._seen = seen
        for path in sorted(seen, key=lambda path: (seen[path].state.modified_ns, path)):
            if now - seen[path].since >= QUIET_SECONDS:
                self._import(path)

    def _waiting(self) -> list[Path]:
        """All but hidden files, Office lock files and the inbox's own folders."""
        folders = [self._folder, *(self._folder / name for name in KINDS)]
        return [
            path
            for folder in folders
            for path in folder.glob("[!.~]*")
            if folder != self._folder or path.name not in (*KINDS, "done", "failed")
        ]

    def _import(self, path: Path) -> None:
        try:
            self._import_file(self._kind_of(path), path)
        except StorageError:
            raise
        except MeshcastError as error:
            cause = f"{error} {_FLAGS_ADVICE}"
            log.warning("Inbox: %s", cause)
            moved = self._move(path, "failed")
            moved.with_name(f"{moved.name}.error.txt").write_text(f"{cause}\n", encoding="utf-8")
        else:
            self._move(path, "done")

    def _kind_of(self, path: Path) -> Kind:
        """The kind its folder is named for; in the inbox itself, the one that its columns fit."""
        if path.parent != self._folder:
            return KINDS[path.parent.name]
        if (kind := kind_of(path, self._settings)) is None:
            raise MeshcastError(
                f"{path.name}: its columns do not say what it holds. "
                f"Put it in one of the folders {', '.join(KINDS)} inside the inbox."
            )
        return kind

    def _move(self, path: Path, outcome: str) -> Path:
        """Move into the folder `outcome`, under a numbered name if its own is taken."""
        folder = self._folder / outcome
        folder.mkdir(exist_ok=True)
        target = folder / path.name
        copies = 0
        while target.exists():
            copies += 1
            target = folder / f"{path.stem}.{copies}{path.suffix}"
        return path.rename(target)


def _file_state(path: Path) -> _FileState | None:
    """None for an empty folder, or while a suffix says that a file is still being written."""
    candidates = path.rglob("*") if path.is_dir() else [path]
    files = [file for file in candidates if file.is_file()]
    if not files or any(file.suffix.lower() in _UNFINISHED_SUFFIXES for file in (path, *files)):
        return None
    stats = [file.stat() for file in files]
    return _FileState(max(stat.st_mtime_ns for stat in stats), sum(stat.st_size for stat in stats))
