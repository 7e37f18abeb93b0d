"""Upgrades a workspace of format 1 when it is opened.

No stored data is rewritten: each store reads what format 1 wrote. The upgrade adds the spare
copies and markers by which a lost file is noticed, moves models that were rolled back to the
rejected ones, and then raises the version, which stops older releases from misreading what is
written next. Every step can be repeated and the version comes last, so after a crash the workspace
is still of format 1, and the next opening finishes the job.
"""

from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock

from meshcast.errors import MeshcastError
from meshcast.workspace.format.version import FORMAT_VERSION, Format, read_format, write_format
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.settings import Settings
from meshcast.workspace.storage.database import made_marker
from meshcast.workspace.storage.locks import lock_out_services
from meshcast.workspace.tokens import Tokens
from meshcast.workspace.zone_store import zones_file


def upgrade(folder: Path, settings: Settings) -> None:
    """Bring a workspace to the current format, unless another process has just done so."""
    with FileLock(folder / "format.lock"), ExitStack() as held:
        if read_format(folder).format_version == FORMAT_VERSION:
            return
        if not lock_out_services(folder, held):
            raise MeshcastError(
                f"An older meshcast is serving {folder}. Stop it, so that this one can upgrade "
                "the workspace. Nothing was changed."
            )
        # Format 1 has no record of its files, but a lock file shows that one was once written.
        if (folder / "tokens.lock").exists():
            Tokens(folder).remember_use()
        if (folder / "served.lock").exists():
            made_marker(folder / "served.db").touch()
        # A damaged file gets no spare copy, and is left for `check` to name.
        Tokens(folder).file.keep_spare()
        zones_file(folder).keep_spare()
        for kind in ("hourly", "daily"):
            ModelStore(folder / "models" / kind).lineage()  # reading it makes the copy
        ModelStore(folder / "models" / "hourly").reject_rolled_back()
        write_format(folder, Format.of(settings))
