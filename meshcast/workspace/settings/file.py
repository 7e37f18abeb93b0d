"""`meshcast.toml` as a stored file. Users edit it, so a mistake is told apart from damage."""

from pathlib import Path

from meshcast.errors import MeshcastError, StorageError
from meshcast.workspace.settings import Settings, read_settings, settings_from
from meshcast.workspace.storage.damage import FORMAT_FILE, SETTINGS_FILE, Damage
from meshcast.workspace.storage.spared import SparedFile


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
    if damage := settings_damage(folder):
        raise StorageError(str(damage))
    file = settings_file(folder)
    try:
        settings = file.read()
    except StorageError:
        settings = None
    return settings or read_settings(file.path)  # which names the mistake


def settings_damage(folder: Path) -> Damage | None:
    """Whether the file is missing, empty or cut short.

    Part of a TOML file is often valid TOML. One that stops inside a line of its spare copy was cut
    short; one that stops between lines is taken for an edit.
    """
    file = settings_file(folder)
    if not file.path.is_file():
        return Damage(file.path, "is missing")
    content = file.path.read_bytes()
    if not content.strip(b"\0 \r\n"):
        return Damage(file.path, "is empty")
    spare = file.spare_path.read_bytes() if file.spare_path.exists() else b""
    rest = spare[len(content) :]
    stops_inside_a_line = not content.endswith(b"\n") and not rest.startswith((b"\r", b"\n"))
    # A change to the last line alone, saved without a line feed, is an edit too.
    if spare.startswith(content) and stops_inside_a_line and b"\n" in rest.rstrip():
        return Damage(file.path, "is cut short")
    return None
