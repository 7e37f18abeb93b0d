"""Secrets that were typed into a page, kept in a file that only its owner can read.

The settings name a secret by an environment variable. If that variable is not set, the value of the
same name in this file stands in for it.
"""

import os
from collections.abc import Mapping
from pathlib import Path

import msgspec
from filelock import FileLock

from meshcast.errors import StorageError
from meshcast.workspace.storage.files import atomic

SECRETS_FILE = "secrets.json"
TYPED_PREFIX = "MESHCAST_SECRET_"  # of the names that the pages make up
_OWNER_ONLY = 0o600


def stored_secret(folder: Path | None, variable: str) -> str:
    """The value of an environment variable, or else the workspace's secret of that name, or ""."""
    value = os.environ.get(variable, "").strip()
    return value if value or folder is None else stored_secrets(folder).get(variable, "")


def stored_secrets(folder: Path) -> dict[str, str]:
    """By variable name. Raises `StorageError` if the file is damaged."""
    path = folder / SECRETS_FILE
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, str])
    except FileNotFoundError:
        return {}
    except msgspec.DecodeError:
        raise StorageError(
            f"{path} is damaged. Run `meshcast check --repair`, and enter the secrets again."
        ) from None


def store_secrets(folder: Path, changes: Mapping[str, str | None]) -> None:
    """Set secrets by variable name. None removes one."""
    with FileLock(folder / "secrets.lock"):
        merged = {**stored_secrets(folder), **changes}
        kept = {name: value for name, value in merged.items() if value}
        with atomic(folder / SECRETS_FILE) as scratch:
            scratch.touch(_OWNER_ONLY)  # before it has any content
            scratch.write_bytes(msgspec.json.encode(kept))
