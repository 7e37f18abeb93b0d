"""`format.json`: a workspace's format version, and the clock that its history was stored under."""

from pathlib import Path

import msgspec

from meshcast.errors import DamagedFileError, MeshcastError
from meshcast.workspace.settings import Settings
from meshcast.workspace.storage.damage import FORMAT_FILE, Damage
from meshcast.workspace.storage.spared import SparedFile

FORMAT_VERSION = 2


class Format(msgspec.Struct, frozen=True):
    """The contents of `format.json`. Version 1 has only the version."""

    format_version: int
    timezone: str | None = None
    population_step_minutes: int | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Format":
        return cls(FORMAT_VERSION, settings.timezone, settings.population_step_minutes)


def format_file(folder: Path) -> SparedFile[Format]:
    return SparedFile(folder / FORMAT_FILE, lambda text: msgspec.json.decode(text, type=Format))


def read_format(folder: Path) -> Format:
    """Raises `MeshcastError` if the file is damaged, or is of a newer version than this one."""
    refuse_newer(folder)
    if (stored := format_file(folder).read()) is None:
        raise DamagedFileError(str(Damage(folder / FORMAT_FILE, "is missing")), "is missing")
    return stored


def refuse_newer(folder: Path) -> None:
    """Raises if the file, or else its spare copy, is of a newer version. Writes nothing."""
    file = format_file(folder)
    for path in (file.path, file.spare_path):
        try:
            version = int(msgspec.json.decode(path.read_bytes())["format_version"])
        except (FileNotFoundError, ValueError, KeyError, TypeError, msgspec.DecodeError):
            continue
        if version > FORMAT_VERSION:
            raise MeshcastError(
                f"{folder} has format version {version}, and this meshcast reads up to "
                f"{FORMAT_VERSION}. Upgrade meshcast. Nothing was changed."
            )
        return


def write_format(folder: Path, stored: Format) -> None:
    format_file(folder).write(msgspec.json.encode(stored).decode())


def clock_changes(stored: Format, settings: Settings) -> list[str]:
    """Warnings of a time zone or step that is not the one that the history was stored under."""
    advice = (
        "Change it back in meshcast.toml, or keep it with `meshcast check --accept-settings` "
        "and then `meshcast train`."
    )
    changes = []
    if stored.timezone not in (None, settings.timezone):
        changes.append(
            f"The time zone was {stored.timezone} and is now {settings.timezone}. Stored times "
            "that came without an offset were read in the old one, so they now fall on other "
            f"hours and days. {advice}"
        )
    if stored.population_step_minutes not in (None, settings.population_step_minutes):
        changes.append(
            f"The population step was {stored.population_step_minutes} minutes and is now "
            f"{settings.population_step_minutes}. Stored readings and models keep the old step. "
            f"{advice}"
        )
    return changes
