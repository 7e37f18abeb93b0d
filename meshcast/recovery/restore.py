"""Makes a new workspace from a backup."""

import hashlib
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO
from zipfile import BadZipFile, ZipFile

import msgspec

from meshcast.errors import MeshcastError
from meshcast.recovery.backup import CHUNK_BYTES, MANIFEST, Manifest
from meshcast.recovery.inventory import parts_of
from meshcast.workspace.directory import WorkspaceDir, make_folders
from meshcast.workspace.format.version import FORMAT_VERSION
from meshcast.workspace.secrets import SECRETS_FILE
from meshcast.workspace.storage.damage import FORMAT_FILE, SETTINGS_FILE
from meshcast.workspace.storage.database import made_marker
from meshcast.workspace.storage.files import sync

_LARGEST_MANIFEST_BYTES = 64 * 2**20  # enough for half a million files
_IN_A_NEW_VOLUME = "lost+found"
# What `zipfile` raises for an archive that is cut, altered, encrypted or packed in an unknown way.
_ARCHIVE_ERRORS = (BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeDecodeError)


@dataclass(frozen=True)
class _Member:
    """One file of a backup."""

    size_bytes: int
    open: Callable[[], IO[bytes]]


def restore(backup: Path, folder: Path) -> Manifest:
    """Unpack a backup into a new or empty folder, and verify it. On failure nothing is left.

    Some browsers unpack what they download, so `backup` may be that folder, or a zip of it.
    """
    is_new = not folder.exists()
    if not is_new and (
        not folder.is_dir() or any(path.name != _IN_A_NEW_VOLUME for path in folder.iterdir())
    ):
        raise MeshcastError(
            f"{folder} is not an empty folder, and a restore never overwrites. "
            "Name a new one with -w."
        )
    try:
        with _members_of(backup) as members:
            manifest = _manifest_of(members)
            folder.mkdir(parents=True, exist_ok=True)
            _unpack(members, manifest, folder)
    except (MeshcastError, *_ARCHIVE_ERRORS) as error:
        cause = error if isinstance(error, MeshcastError) else f"It is no whole zip file ({error})."
        raise MeshcastError(f"{backup} cannot be restored. {cause} Nothing was written.") from None
    finally:
        if is_new and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return manifest


@contextmanager
def _members_of(backup: Path) -> Iterator[dict[str, _Member]]:
    """By their paths from the folder that holds the manifest."""
    if backup.is_dir():
        paths = backup.rglob("*") if (backup / MANIFEST).is_file() else ()
        yield {p.relative_to(backup).as_posix(): _on_disk(p) for p in paths if p.is_file()}
        return
    with ZipFile(backup) as archive:
        manifests = [name for name in archive.namelist() if PurePosixPath(name).name == MANIFEST]
        top = min(manifests, key=len, default="").removesuffix(MANIFEST)
        yield {
            entry.filename.removeprefix(top): _Member(entry.file_size, partial(archive.open, entry))
            for entry in archive.infolist()
            if entry.filename.startswith(top)
        }


def _on_disk(path: Path) -> _Member:
    return _Member(path.stat().st_size, lambda: path.open("rb"))


def _manifest_of(members: Mapping[str, _Member]) -> Manifest:
    if MANIFEST not in members or members[MANIFEST].size_bytes > _LARGEST_MANIFEST_BYTES:
        raise MeshcastError("It was not written by `meshcast backup`.")
    try:
        with members[MANIFEST].open() as reader:
            manifest = msgspec.json.decode(reader.read(), type=Manifest)
    except msgspec.DecodeError:
        raise MeshcastError(f"Its {MANIFEST} is damaged.") from None
    if manifest.format_version > FORMAT_VERSION:
        raise MeshcastError(f"meshcast {manifest.meshcast_version} wrote it. Upgrade this one.")
    for name in (FORMAT_FILE, SETTINGS_FILE, *manifest.files):
        path = PurePosixPath(name)
        if path.is_absolute() or ".." in path.parts or not path.parts or {"\\", ":"} & set(name):
            raise MeshcastError(f'It lists "{name}", which is not a path inside a workspace.')
        if name not in members or name not in manifest.files:
            raise MeshcastError(f"It lacks {name}.")
    return manifest


def _unpack(members: Mapping[str, _Member], manifest: Manifest, folder: Path) -> None:
    needed = sum(members[name].size_bytes for name in manifest.files)
    if needed > (free := shutil.disk_usage(folder).free):
        raise MeshcastError(f"It needs {needed >> 20:,} MiB, and {folder} has {free >> 20:,}.")
    # Inside the folder, which may be a volume of its own.
    with TemporaryDirectory(prefix=".restoring-", dir=folder) as scratch:
        staged = Path(scratch)
        for name, checksum in manifest.files.items():
            if _extract(members[name], name, staged / name) != checksum:
                raise MeshcastError(f"Its {name} is not as it was backed up.")
        make_folders(staged)
        _verify(staged)
        for inside in staged.rglob("*/"):
            sync(inside)
        # The settings go last, since a folder does not open without them.
        for path in sorted(staged.iterdir(), key=lambda path: SETTINGS_FILE in path.name):
            path.rename(folder / path.name)
    sync(folder)


def _extract(member: _Member, name: str, target: Path) -> str:
    """Write one file durably, as a plain file whatever the archive says. Returns its checksum."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.touch(0o600 if name == SECRETS_FILE else 0o666)
    checksum = hashlib.sha256()
    with member.open() as reader, target.open("wb") as writer:
        while chunk := reader.read(CHUNK_BYTES):
            checksum.update(chunk)
            writer.write(chunk)
    sync(target)
    return checksum.hexdigest()


def _verify(staged: Path) -> None:
    """Read every file as meshcast will. That also makes the spare copies."""
    workspace = WorkspaceDir(staged, quiet=True)
    if problems := [text for part in parts_of(workspace) for text in part.obstacles_to_backup()]:
        raise MeshcastError(f"It holds a damaged workspace: {problems[0]}")
    if workspace.results.database.path.exists():
        made_marker(workspace.results.database.path).touch()
