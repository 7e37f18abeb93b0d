"""The files inside folders and archives, within limits of size and nesting."""

import bz2
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from meshcast.errors import MeshcastError
from meshcast.workspace.settings.imports import Imports

MB = 10**6
MAX_NESTING = 4
MAX_MEMBERS = 100_000
MAX_RATIO = 500  # real tables shrink by a factor of 5 to 50
_ANY_RATIO_BYTES = 100 * MB
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError)


@dataclass(frozen=True)
class InputFile:
    """A file on disk, or one taken out of an archive."""

    name: str
    data: Path | bytes
    modified: float  # seconds since 1970
    optional: bool = False  # one of several in a folder or an archive

    def open(self) -> IO[bytes]:
        return io.BytesIO(self.data) if isinstance(self.data, bytes) else self.data.open("rb")

    def content(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """For libraries that read only real files."""
        if isinstance(self.data, Path):
            yield self.data
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "member"
            path.write_bytes(self.data)
            yield path


def files_in(paths: Sequence[Path], limits: Imports) -> list[InputFile]:
    """The given files, and those under the given folders in order of name."""
    members = []
    for path in paths:
        try:
            if not path.is_dir():
                members.append(_member(path, path.name, limits))
                continue
            inside = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
            names = sorted(name for name in inside if not _hidden(name.as_posix()))
            if not names:
                raise MeshcastError(f"{path} is an empty folder.")
            members += [
                replace(_member(path / name, (path.name / name).as_posix(), limits), optional=True)
                for name in names
            ]
        except OSError as error:
            cause = f"{error.filename or path} cannot be read: {error.strerror}."
            raise MeshcastError(cause) from None
    return members


def _member(path: Path, name: str, limits: Imports) -> InputFile:
    with path.open("rb") as file:
        # A pipe can be read only once, and has no size until it has been.
        data = path if path.is_file() else file.read(limits.max_file_mb * MB + 1)
    member = InputFile(name, data, path.stat().st_mtime)
    check_size(name, _size(member), limits)
    return member


def check_size(name: str, size: int, limits: Imports) -> None:
    if size > limits.max_file_mb * MB:
        raise MeshcastError(
            f"{name} is larger than the limit of {limits.max_file_mb:,} MB. "
            "Split it, or raise imports.max_file_mb in meshcast.toml."
        )


def check_unpacked_size(name: str, size: int, limits: Imports) -> None:
    if size > limits.max_unpacked_mb * MB:
        raise MeshcastError(
            f"{name} unpacks to more than the limit of {limits.max_unpacked_mb:,} MB. "
            "Split it, or raise imports.max_unpacked_mb in meshcast.toml."
        )


def unpacked(file: InputFile, limits: Imports) -> Iterator[InputFile]:
    """The file itself, or what it holds, one member in memory at a time."""
    return _Unpacker(file, limits).members(file, 0)


class _Unpacker:
    def __init__(self, outermost: InputFile, limits: Imports) -> None:
        self._name, self._packed, self._limits = outermost.name, _size(outermost), limits
        self._bytes = self._count = 0

    def members(self, member: InputFile, depth: int) -> Iterator[InputFile]:
        start = member.content(262)
        opener = next((open_ for mark, open_ in _STREAMS.items() if start.startswith(mark)), None)
        is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if not (opener or is_zip or start[257:] == b"ustar"):
            yield member
            return
        inside = (
            self._stream(member, opener) if opener else (self._zip if is_zip else self._tar)(member)
        )
        for inner in _undamaged(member.name, inside):
            if inner is member:
                yield member
            elif depth == MAX_NESTING:
                raise MeshcastError(
                    f"{self._name} has archives nested more than {MAX_NESTING} deep. Unpack it."
                )
            else:
                yield from self.members(inner, depth + 1)

    def _stream(self, member: InputFile, opener: Callable[[IO[bytes]], Any]) -> Iterator[InputFile]:
        content = io.BytesIO()
        with member.open() as file, opener(file) as stream:
            while block := stream.read(16 * MB):
                content.write(block)
                check_size(f"{member.name}, unpacked,", content.tell(), self._limits)
                self._check_ratio(content.tell(), file.tell())
                self._spend(len(block))
        yield replace(member, data=content.getvalue())

    def _zip(self, member: InputFile) -> Iterator[InputFile]:
        with member.open() as file, zipfile.ZipFile(file) as archive:
            entries = {entry: _zip_name(entry) for entry in archive.infolist()}
            self._admit(member, [(name, entry.file_size) for entry, name in entries.items()])
            if _WORKBOOK_PARTS & set(entries.values()):
                yield member
                return
            wanted = [e for e, name in entries.items() if not e.is_dir() and not _hidden(name)]
            for entry in sorted(wanted, key=entries.__getitem__):
                if entry.flag_bits & 1:
                    raise MeshcastError(f"{member.name} needs a password. Unpack it first.")
                with archive.open(entry) as stream:
                    content = stream.read(entry.file_size + 1)  # never past the stated size
                yield _inside(member, entries[entry], content, len(wanted))

    def _tar(self, member: InputFile) -> Iterator[InputFile]:
        with member.open() as file, tarfile.open(fileobj=file, mode="r:") as archive:
            wanted = [entry for entry in archive if entry.isfile() and not _hidden(entry.name)]
            self._admit(member, [(entry.name, entry.size) for entry in wanted])
            for entry in sorted(wanted, key=lambda entry: entry.name):
                if stream := archive.extractfile(entry):
                    yield _inside(member, entry.name, stream.read(), len(wanted))

    def _admit(self, archive: InputFile, sizes: list[tuple[str, int]]) -> None:
        """Judge an archive by its own list, before anything is unpacked."""
        self._count += len(sizes)
        if self._count > MAX_MEMBERS:
            raise MeshcastError(f"{self._name} holds more than {MAX_MEMBERS:,} files. Split it.")
        self._spend(sum(size for _, size in sizes))
        for name, size in sizes:
            check_size(f"{archive.name}/{name}, unpacked,", size, self._limits)

    def _spend(self, size: int) -> None:
        self._bytes += size
        check_unpacked_size(self._name, self._bytes, self._limits)
        self._check_ratio(self._bytes, self._packed)

    def _check_ratio(self, size: int, packed: int) -> None:
        if size > max(_ANY_RATIO_BYTES, MAX_RATIO * packed):
            raise MeshcastError(
                f"{self._name} unpacks to more than the limit of {MAX_RATIO} times its size. "
                "If it really is data, unpack it first."
            )


def _undamaged(name: str, members: Iterator[InputFile]) -> Iterator[InputFile]:
    try:
        yield from members
    except _DAMAGE as error:
        raise MeshcastError(f"{name} is damaged or cut short ({error}). Fetch it again.") from None
    except NotImplementedError as error:
        raise MeshcastError(f"{name} cannot be unpacked here ({error}). Unpack it first.") from None


def _inside(archive: InputFile, name: str, content: bytes, among: int) -> InputFile:
    optional = archive.optional or among > 1
    return InputFile(f"{archive.name}/{name}", content, archive.modified, optional)


def _size(member: InputFile) -> int:
    return len(member.data) if isinstance(member.data, bytes) else member.data.stat().st_size


def _hidden(name: str) -> bool:
    """What operating systems and Excel leave beside the user's files."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """Japanese Windows writes names in cp932, and does not say so."""
    if not entry.flag_bits & 0x800:
        for encoding in ("utf-8", "cp932"):
            with suppress(UnicodeError):
                return entry.filename.encode("cp437").decode(encoding)
    return entry.filename
