"""A watched folder: files dropped into it are imported, then moved to `done` or `failed`."""

import logging
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

from meshcast.errors import MeshcastError, StorageError
from meshcast.feeds.canonical import fields_of
from meshcast.feeds.source import header_key
from meshcast.feeds.table import read_table
from meshcast.workspace.schema import KINDS, Kind

log = logging.getLogger(__name__)

QUIET_SECONDS = 1.0  # a file that changed more recently may still be being written
_UNFINISHED = (".part", ".tmp", ".crdownload", ".filepart")


class Inbox:
    def __init__(self, folder: Path, take: Callable[[Kind, Path], None]) -> None:
        self._folder, self._take = folder, take
        self._seen: dict[Path, tuple[tuple[int, int], float]] = {}

    def poll(self) -> None:
        """Import the files that have stopped changing, oldest first.

        A file is moved only once it is stored; importing it again after a crash changes nothing.
        """
        seen, now = {}, time.monotonic()
        for path in self._waiting():
            try:
                state = path.stat().st_mtime_ns, path.stat().st_size
            except FileNotFoundError:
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
            if path.is_file() and path.suffix.lower() not in _UNFINISHED
        ]

    def _import(self, path: Path) -> None:
        try:
            self._take(self._kind_of(path), path)
        except StorageError:
            raise
        except MeshcastError as error:
            log.warning("Inbox: %s", error)
            moved = self._move(path, "failed")
            moved.with_name(f"{moved.name}.error.txt").write_text(f"{error}\n", encoding="utf-8")
        else:
            self._move(path, "done")

    def _kind_of(self, path: Path) -> Kind:
        """The kind its folder is named for; in the inbox itself, the one that its columns fit."""
        if path.parent != self._folder:
            return KINDS[path.parent.name]
        known = {name for kind in KINDS.values() for name in fields_of(kind)}
        headers = {header_key(header) for header in read_table(path, known).table.columns}
        fitting = [kind for kind in KINDS.values() if headers & set(kind.one_of)]
        if len(fitting) != 1:
            raise MeshcastError(
                f"{path.name}: its columns do not say what it holds. "
                f"Put it in one of the folders {', '.join(KINDS)} inside the inbox."
            )
        return fitting[0]

    def _move(self, path: Path, outcome: str) -> Path:
        folder = self._folder / outcome
        folder.mkdir(exist_ok=True)
        names = (f"{path.stem}{f'.{n}' if n else ''}{path.suffix}" for n in count())
        return path.rename(next(folder / name for name in names if not (folder / name).exists()))
