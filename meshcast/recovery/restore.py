"""Makes a new workspace from a backup."""

import hashlib
import shutil
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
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


def restore(backup: Path, folder: Path) -> Manifest:
    """Unpack a backup into a new or empty folder, and verify it. On failure nothing is left."""
    is_new = not folder.exists()
    if not is_new and (
        not folder.is_dir() or any(path.name != _IN_A_NEW_VOLUME for path in folder.iterdir())
    ):
        raise MeshcastError(
            f"{folder} is not an empty folder, and a restore never overwrites. "
            "Name a new one with -w."
        )
    try:
        with ZipFile(backup) as archive:
            manifest = _manifest_of(archive)
            folder.mkdir(parents=True, exist_ok=True)
            _unpack(archive, manifest, folder)
    except (MeshcastError, *_ARCHIVE_ERRORS) as error:
        cause = error if isinstance(error, MeshcastError) else f"It is no whole zip file ({error})."
        raise MeshcastError(f"{backup} cannot be restored. {cause} Nothing was written.") from None
    finally:
        if is_new and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return manifest


def _manifest_of(archive: ZipFile) -> Manifest:
    names = set(archive.namelist())
    if MANIFEST not in names or archive.getinfo(MANIFEST).file_size > _LARGEST_MANIFEST_BYTES:
        raise MeshcastError("It was not written by `meshcast backup`.")
    try:
        manifest = msgspec.json.decode(archive.read(MANIFEST), type=Manifest)
    except msgspec.DecodeError:
        raise MeshcastError(f"Its {MANIFEST} is damaged.") from None
    if manifest.format_version > FORMAT_VERSION:
        raise MeshcastError(f"meshcast {manifest.meshcast_version} wrote it. Upgrade this one.")
    for name in (FORMAT_FILE, SETTINGS_FILE, *manifest.files):
        path = PurePosixPath(name)
        if path.is_absolute() or ".." in path.parts or not path.parts or {"\\", ":"} & set(name):
            raise MeshcastError(f'It lists "{name}", which is not a path inside a workspace.')
        if name not in names or name not in manifest.files:
            raise MeshcastError(f"It lacks {name}.")
    return manifest


def _unpack(archive: ZipFile, manifest: Manifest, folder: Path) -> None:
    needed = sum(archive.getinfo(name).file_size for name in manifest.files)
    if needed > (free := shutil.disk_usage(folder).free):
        raise MeshcastError(f"It needs {needed >> 20:,} MiB, and {folder} has {free >> 20:,}.")
    # Inside the folder, which may be a volume of its own.
    with TemporaryDirectory(prefix=".restoring-", dir=folder) as scratch:
        staged = Path(scratch)
        for name, checksum in manifest.files.items():
            if _extract(archive, name, staged / name) != checksum:
                raise MeshcastError(f"Its {name} is not as it was backed up.")
        make_folders(staged)
        _verify(staged)
        for inside in staged.rglob("*/"):
            sync(inside)
        # The settings go last, since a folder does not open without them.
        for path in sorted(staged.iterdir(), key=lambda path: SETTINGS_FILE in path.name):
            path.rename(folder / path.name)
    sync(folder)


def _extract(archive: ZipFile, name: str, target: Path) -> str:
    """Write one file durably, as a plain file whatever the archive says. Returns its checksum."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.touch(0o600 if name == SECRETS_FILE else 0o666)
    checksum = hashlib.sha256()
    with archive.open(name) as reader, target.open("wb") as writer:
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
