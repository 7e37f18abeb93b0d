"""A watched folder: files dropped into it are imported, then moved to `done` or `failed`."""

import logging
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

from meshcast.errors import MeshcastError, StorageError
from meshcast.feeds.detect_kind import kind_of
from meshcast.workspace.schema import KINDS, Kind
from meshcast.workspace.settings.imports import Imports

log = logging.getLogger(__name__)

QUIET_SECONDS = 1.0  # a file that changed more recently may still be being written
_UNFINISHED = (".part", ".tmp", ".crdownload", ".filepart")
_FLAGS_ADVICE = (
    "The inbox takes no flags: run `meshcast import` with them and --save NAME once, and it will "
    "know files that are named like this one."
)
_State = tuple[int, int]  # the latest change, and the size


class Inbox:
    def __init__(
        self, folder: Path, take: Callable[[Kind, Path], None], settings: Imports | None = None
    ) -> None:
        self._folder, self._take, self._settings = folder, take, settings or Imports()
        self._seen: dict[Path, tuple[_State, float]] = {}

    def poll(self) -> None:
        """Import the files and folders that have stopped changing, oldest first.

        A file is moved only once it is stored; importing it again after a crash changes nothing.
        """
        seen, now = {}, time.monotonic()
        for path in self._waiting():
            try:
                state = _state(path)
            except FileNotFoundError:
                continue
            if state is None:
                continue
            known = self._seen.get(path)
            seen[path] = known if known and known[0] == state else (state, now)
        self._seen = seen
        for path in sorted(seen, key=lambda path: (seen[path][0][0], path)):
            if now - seen[path][1] >= QUIET_SECONDS:
                self._import(path)

    def _waiting(self) -> list[Path]:
        folders = [self._folder, *(self._folder / name for name in KINDS)]
        return [
            path
            for folder in folders
            for path in folder.glob("[!.~]*")
            if folder != self._folder or path.name not in (*KINDS, "done", "failed")
        ]

    def _import(self, path: Path) -> None:
        try:
            self._take(self._kind_of(path), path)
        except StorageError:
            raise
        except MeshcastError as error:
            cause = f"{error} {_FLAGS_ADVICE}" if " --" in str(error) else str(error)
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
        folder = self._folder / outcome
        folder.mkdir(exist_ok=True)
        names = (f"{path.stem}{f'.{n}' if n else ''}{path.suffix}" for n in count())
        return path.rename(next(folder / name for name in names if not (folder / name).exists()))


def _state(path: Path) -> _State | None:
    """None while there is nothing, or while a name says that it is still being written."""
    files = [file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
    if not files or any(file.suffix.lower() in _UNFINISHED for file in (path, *files)):
        return None
    facts = [file.stat() for file in files]
    return max(metadata.st_mtime_ns for metadata in facts), sum(
        metadata.st_size for metadata in facts
    )
