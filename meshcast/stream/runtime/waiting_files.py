"""Empties the inbox once, for `sync` while no service is watching it."""

import time
from pathlib import Path

from filelock import FileLock, Timeout

from meshcast.feeds.importer import Importer
from meshcast.feeds.source import ReadOptions
from meshcast.stream.runtime import inbox
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind


def import_waiting_files(workspace: WorkspaceDir) -> tuple[list[str], int] | None:
    """A sentence for each imported file, and how many were refused; the inbox logs why.

    None if a running service has the inbox.
    """
    try:
        with FileLock(workspace.folder / "serve.lock").acquire(blocking=False):
            pass  # not kept, so that a service can start meanwhile
    except Timeout:
        return None
    imported = []

    def import_file(kind: Kind, path: Path) -> None:
        result = Importer(workspace).import_files(kind, [path], ReadOptions())
        imported.append(f"{path.name} gave {result.rows:,} {kind.name} rows.")

    def refused() -> set[Path]:
        return set(workspace.inbox.glob("failed/*.error.txt"))

    refused_before = refused()
    watched = inbox.Inbox(workspace.inbox, import_file, workspace.settings.imports)
    watched.poll()
    time.sleep(inbox.QUIET_SECONDS)  # the inbox takes only files that have stopped changing
    watched.poll()
    return imported, len(refused() - refused_before)
