"""Writes a workspace to a zip archive, while it is served or not."""

import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import msgspec

from meshcast.errors import MeshcastError
from meshcast.feeds.export.writers import check_destination
from meshcast.recovery.inventory import parts_of
from meshcast.version import __version__
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.format.version import FORMAT_VERSION
from meshcast.workspace.storage.files import atomic

MANIFEST = "meshcast-backup.json"
CHUNK_BYTES = 2**20
_TRANSIENT_ENDINGS = (".lock", "-wal", "-shm")


class Manifest(msgspec.Struct, frozen=True):
    """What a backup holds. It is stored in the archive, so its field names never change."""

    format_version: int
    meshcast_version: str
    created: datetime
    files: dict[str, str]  # by path in the workspace, the SHA-256 of the contents


@dataclass(frozen=True)
class Backup:
    """A backup that was written."""

    files: int
    size_bytes: int  # of the archive
    left_out: list[str]  # what else is in the workspace's folder, locks and hidden files aside


def back_up(workspace: WorkspaceDir, out: Path, *, with_secrets: bool = False) -> Backup:
    """Write the archive whole or not at all. A damaged workspace never replaces an earlier one."""
    check_destination(out, (".zip",))
    parts = [part for part in parts_of(workspace) if with_secrets or not part.is_secret]
    if obstacles := [text for part in parts for text in part.obstacles_to_backup()]:
        raise MeshcastError("\n".join([*obstacles, "No backup was written."]))
    folder = workspace.folder
    manifest = Manifest(FORMAT_VERSION, __version__, datetime.now(UTC).replace(microsecond=0), {})
    with atomic(out) as scratch:
        scratch.touch(mode=0o600)  # it holds all of a business's sales
        with ZipFile(scratch, "w", ZIP_DEFLATED) as archive:
            for part in parts:
                with part.snapshot() as copies:
                    for place, source in copies.items():
                        if (name := _name_inside(folder, place)) is not None:
                            manifest.files[name] = _add(archive, name, source)
            archive.writestr(MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)))
    return Backup(len(manifest.files), out.stat().st_size, _left_out(folder, manifest, out))


def _name_inside(folder: Path, path: Path) -> str | None:
    """None for a file that the settings name outside the workspace."""
    if not path.is_relative_to(folder):
        return None
    relative = path.relative_to(folder)
    return None if ".." in relative.parts else relative.as_posix()


def _add(archive: ZipFile, name: str, source: Path) -> str:
    """Copy a file into the archive, and return the checksum of the bytes that were copied."""
    entry = ZipInfo.from_file(source, name, strict_timestamps=False)
    entry.compress_type = ZIP_STORED if name.endswith(".parquet") else ZIP_DEFLATED
    checksum = hashlib.sha256()
    with source.open("rb") as reader, archive.open(entry, "w") as writer:
        while chunk := reader.read(CHUNK_BYTES):
            checksum.update(chunk)
            writer.write(chunk)
    return checksum.hexdigest()


def _left_out(folder: Path, manifest: Manifest, out: Path) -> list[str]:
    covered = {name.partition("/")[0] for name in manifest.files}

    def is_worth_naming(path: Path) -> bool:
        is_transient = path.name.startswith(".") or path.name.endswith(_TRANSIENT_ENDINGS)
        return path.is_file() and not is_transient and not path.samefile(out)

    return sorted(
        entry.name
        for entry in folder.glob("[!.]*")
        if entry.name not in covered
        and (is_worth_naming(entry) or any(map(is_worth_naming, entry.rglob("*"))))
    )
