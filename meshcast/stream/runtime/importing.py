"""Imports an inbox file without holding up the service's other threads."""

import logging
import threading
from dataclasses import replace
from pathlib import Path

from meshcast.errors import MeshcastError, StorageError
from meshcast.feeds.importer import Importer, ImportResult
from meshcast.stream.runtime.background import BackgroundJob, JobDiedError
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, Kind

log = logging.getLogger(__name__)

# A thread shares the interpreter with ticks and posts. A process does not, but takes seconds to
# start. Plain text up to this size is read in a fraction of a second; other files may unpack to
# any size.
_LARGEST_IN_THREAD_BYTES = 2**20
_PLAIN_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl")
_STOP_CHECK_SECONDS = 0.2
_SIGNAL_SECONDS = 2  # a signal to the whole process group reaches the child first


def import_inbox_file(
    workspace: WorkspaceDir, kind: Kind, path: Path, stopping: threading.Event
) -> ImportResult:
    """Check and store a file or folder. If `stopping` is set meanwhile, it may be given up."""
    is_plain_text = path.is_file() and path.suffix.lower() in _PLAIN_TEXT_SUFFIXES
    if is_plain_text and path.stat().st_size <= _LARGEST_IN_THREAD_BYTES:
        result = _import(workspace, kind.name, path)
    else:
        result = _import_in_process(workspace, kind, path, stopping)
    log.info("Inbox: %s gave %s %s rows", path.name, f"{result.rows:,}", kind.name)
    for remark in result.batch.remarks:
        log.warning("Inbox: %s: %s", path.name, remark)
    return result


def _import(workspace: WorkspaceDir, kind_name: str, path: Path) -> ImportResult:
    importer = Importer(workspace)
    batch = importer.check_file(KINDS[kind_name], path)
    changed = importer.store(batch)
    return ImportResult(replace(batch, reports=[]), changed)


def _import_in_process(
    workspace: WorkspaceDir, kind: Kind, path: Path, stopping: threading.Event
) -> ImportResult:
    job = BackgroundJob(_import, workspace.folder, kind.name, path)
    given_up = StorageError(f"{path.name} stays in the inbox until the next start.")
    while not job.has_ended(_STOP_CHECK_SECONDS):
        if stopping.is_set():
            job.stop()
            raise given_up
    try:
        result = job.result()
    except JobDiedError as error:
        if stopping.wait(_SIGNAL_SECONDS):
            raise given_up from None
        # Trying again for ever would hold up the files behind this one.
        raise MeshcastError(
            f"{path.name} could not be read: {error}. It may need more memory than there is."
        ) from None
    # Unpickled kinds are copies, and callers tell kinds apart by identity.
    extra = {KINDS[copy.name]: rows for copy, rows in result.batch.extra_tables.items()}
    return replace(result, batch=replace(result.batch, kind=kind, extra_tables=extra))
