"""How damage to a stored file is described, and where damaged files are kept."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

REPAIR_ADVICE = "Run `meshcast check --repair`."
SET_ASIDE_FOLDER = "set-aside"
FORMAT_FILE = "format.json"
SETTINGS_FILE = "meshcast.toml"
_SQLITE_COMPANIONS = ("-wal", "-shm")


@dataclass(frozen=True)
class Damage:
    """A stored file that is missing or cannot be trusted.

    >>> print(Damage(Path("tokens.json"), "is missing"))
    tokens.json is missing. Run `meshcast check --repair`.
    """

    path: Path
    cause: str  # continues a sentence that starts with the path
    remedy: str = REPAIR_ADVICE

    def __str__(self) -> str:
        return f"{self.path} {self.cause}. {self.remedy}"


def set_aside(path: Path, workspace: Path | None = None) -> Path:
    """Move a file or folder to `set-aside/TIME/` in its workspace, and return its new path.

    A database's write-ahead log goes with it. Nothing that is set aside is ever overwritten.
    Unless it is given, the workspace is the nearest one above the path.
    """
    root = workspace or next(filter(_is_workspace, path.parents), path.parent)
    target = _set_aside_path(root, path.relative_to(root))
    target.parent.mkdir(parents=True, exist_ok=True)
    for suffix in (*_SQLITE_COMPANIONS, ""):
        if (source := path.with_name(path.name + suffix)).exists():
            source.rename(target.with_name(target.name + suffix))
    return target


def _set_aside_path(folder: Path, name: Path) -> Path:
    """An unused path under the workspace's `set-aside/`, for its file or folder `name`."""
    time = f"{datetime.now(UTC):%Y%m%dT%H%MZ}"
    candidates = (
        folder / SET_ASIDE_FOLDER / (f"{time}-{number}" if number else time) / name
        for number in count()
    )
    return next(candidate for candidate in candidates if not candidate.exists())


def _is_workspace(folder: Path) -> bool:
    return (folder / FORMAT_FILE).exists() or (folder / SETTINGS_FILE).exists()
