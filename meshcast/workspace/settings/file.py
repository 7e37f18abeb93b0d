"""`meshcast.toml` as a stored file. Users edit it, so a mistake is told apart from damage."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from meshcast.errors import MeshcastError, StorageError
from meshcast.workspace.settings import Settings, read_settings, settings_from
from meshcast.workspace.storage.damage import FORMAT_FILE, SETTINGS_FILE, Damage, set_aside
from meshcast.workspace.storage.spared import SparedFile

log = logging.getLogger(__name__)

_INIT_ADVICE = (
    "Restore it from a backup, or write it again with `meshcast init`, which keeps all the data."
)


def settings_file(folder: Path) -> SparedFile[Settings]:
    path = folder / SETTINGS_FILE
    return SparedFile(path, lambda text: settings_from(text.removeprefix("\ufeff"), str(path)))


def require_workspace(folder: Path) -> None:
    """Raises unless the folder is a workspace, or what is left of one."""
    has_history = (folder / FORMAT_FILE).exists() and any(folder.glob("history/*"))
    file = settings_file(folder)
    if not (file.path.is_file() or file.spare_path.exists() or has_history):
        raise MeshcastError(
            f"{folder} is not a meshcast workspace. Name one with -w, or make one with "
            "`meshcast init DIR --timezone Asia/Tokyo --country JP`."
        )


def load_settings(folder: Path) -> Settings:
    """Raises `StorageError` for a damaged file, and `MeshcastError` for a mistake in it."""
    file = settings_file(folder)
    if damage := _damage(file):
        has_spare = file.spare_text() is not None
        raise StorageError(str(damage if has_spare else replace(damage, remedy=_INIT_ADVICE)))
    try:
        settings = read_settings(file.path)
    except MeshcastError as error:
        if file.spare_text() is None:
            raise
        raise MeshcastError(
            f"{error}\nCorrect it, or go back to the last settings that worked with "
            "`meshcast check --repair`."
        ) from None
    if _lost_end(file).strip():
        with suppress(FileNotFoundError):  # another process may just have done the same
            earlier = set_aside(file.spare_path)
            log.warning("%s has lost its last lines. If by mistake, see %s.", file.path, earlier)
    file.keep_spare()
    return settings


def _lost_end(file: SparedFile[Settings]) -> bytes:
    """If the file is only the start of its spare copy, the rest of that."""
    try:
        spare = file.spare_path.read_bytes()
    except FileNotFoundError:
        return b""
    content = file.path.read_bytes()
    return spare[len(content) :] if spare.startswith(content) else b""


def _damage(file: SparedFile[Settings]) -> Damage | None:
    """Whether the file is missing, empty or cut short.

    Part of a TOML file is often valid TOML. One that stops inside a line of its spare copy was cut
    short; one that stops between lines is taken for an edit.
    """
    if not file.path.is_file():
        return Damage(file.path, "is missing")
    content = file.path.read_bytes()
    if not content:
        return Damage(file.path, "is empty")
    rest = _lost_end(file)
    stops_inside_a_line = not content.endswith(b"\n") and not rest.startswith((b"\r", b"\n"))
    # A change to the last line alone, saved without a line feed, is an edit too.
    if stops_inside_a_line and b"\n" in rest.rstrip():
        return Damage(file.path, "is cut short")
    return None
