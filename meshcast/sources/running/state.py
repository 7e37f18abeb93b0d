"""What is stored of each source: its cursor, and how its last polls went."""

import logging
from datetime import datetime
from pathlib import Path

import msgspec
from filelock import FileLock

from meshcast.sources.failures import Reason
from meshcast.sources.source import Cursor
from meshcast.workspace.storage.files import write_text

log = logging.getLogger(__name__)

FOLDER = "sources"


class Failure(msgspec.Struct, frozen=True):
    """An unbroken run of failed polls, described by the latest."""

    since: datetime
    polls: int
    reason: Reason
    problem: str
    remedy: str = ""  # if empty, the general one for the reason
    wait_until: datetime | None = None  # as the service asked


class State(msgspec.Struct):
    """The content of `sources/NAME.json`."""

    cursor: Cursor = {}
    origin: int | None = None  # a checksum of the settings that the cursor belongs to
    last_success: datetime | None = None
    failure: Failure | None = None


class StateFile:
    """One source's state. Losing it loses no data: the source fetches its history again."""

    def __init__(self, workspace_folder: Path, name: str) -> None:
        self.path = workspace_folder / FOLDER / f"{name}.json"

    def lock(self) -> FileLock:
        """Held for a whole poll, so that `sync` and `serve` take turns."""
        self.path.parent.mkdir(exist_ok=True)
        return FileLock(self.path.with_suffix(".lock"))

    def read(self) -> State:
        try:
            return msgspec.json.decode(self.path.read_bytes(), type=State)
        except FileNotFoundError:
            return State()
        except (msgspec.DecodeError, UnicodeDecodeError):
            log.warning("%s is damaged, so its source will fetch its history again.", self.path)
            return State()

    def write(self, state: State) -> None:
        self.path.parent.mkdir(exist_ok=True)
        write_text(self.path, msgspec.json.encode(state).decode())
