"""Gives each secret that is typed into a page a name, by which the settings refer to it."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.secrets import TYPED_PREFIX, store_secrets, stored_secrets
from meshcast.workspace.storage.damage import SETTINGS_FILE

_changing = threading.Lock()  # one change's clean-up must not take another's new secret


def keep_secret(workspace: WorkspaceDir, secret: str) -> str:
    """Returns the variable's name. Call it inside `forget_unused_secrets`."""
    variable = TYPED_PREFIX + secrets.token_hex(6).upper()
    store_secrets(workspace.folder, {variable: secret})
    return variable


@contextmanager
def forget_unused_secrets(workspace: WorkspaceDir) -> Iterator[None]:
    """After the block, failed or not, drop the typed secrets that it has left without a use.

    One that the settings did not name beforehand stays, since they may be damaged.
    """
    with _changing:
        unnamed_before = _unnamed_secrets(workspace)
        try:
            yield
        finally:
            if unused := _unnamed_secrets(workspace) - unnamed_before:
                store_secrets(workspace.folder, dict.fromkeys(unused))


def _unnamed_secrets(workspace: WorkspaceDir) -> set[str]:
    settings = (workspace.folder / SETTINGS_FILE).read_bytes()
    typed = (name for name in stored_secrets(workspace.folder) if name.startswith(TYPED_PREFIX))
    return {name for name in typed if name.encode() not in settings}
