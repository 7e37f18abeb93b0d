"""Lists the files in folders and unpacks archives, within limits of size and nesting.

The limits stop a decompression bomb from filling the memory. docs/formats.md lists them.
"""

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
MAX_RATIO = 500  # unpacked size over packed size; real tables compress by a factor of 5 to 50
_RATIO_EXEMPT_BYTES = 100 * MB  # up to this size, any ratio is harmless
_BLOCK_BYTES = 16 * MB  # the limits are checked after each block of a compressed stream
# By the magic bytes at the start of the file.
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")  # with members, and empty
_TAR_MAGIC = b"ustar"
_TAR_MAGIC_OFFSET = 257
_ZIP_ENCRYPTED_FLAG = 0x1
_ZIP_UTF8_NAME_FLAG = 0x800
# xlsx, xlsb and ods files are zip archives with one of these members.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
)


@dataclass(frozen=True)
class InputFile:
    """A file on disk, or one taken out of an archive."""

    name: str  # for messages, with the enclosing archives: "april.zip/sales.csv"
    data: Path | bytes
    modified: float  # seconds since 1970
    optional: bool = False  # in a folder, or one of several in an archive: may be skipped

    def open(self) -> IO[bytes]:
        return io.BytesIO(self.data) if isinstance(self.data, bytes) else self.data.open("rb")

    def content(self, size: int = -1) -> bytes:
        """The first `size` bytes, or by default all of them."""
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path to the content, temporary if need be, for libraries that only read files."""
        if isinstance(self.data, Path):
            yield self.data
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "member"
            path.write_bytes(self.data)
            yield path


def files_in(paths: Sequence[Path], limits: Imports) -> list[InputFile]:
    """The given files, and the files under the given folders in order of name."""
    files = []
    for path in paths:
        try:
            if path.is_dir():
                files += _files_in_folder(path, limits)
            else:
                files.append(_input_file(path, path.name, limits))
        except OSError as error:
            cause = f"{error.filename or path} cannot be read: {error.strerror}."
            raise MeshcastError(cause) from None
    return files


def _files_in_folder(folder: Path, limits: Imports) -> list[InputFile]:
    relative = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    names = sorted(name for name in relative if not _is_hidden(name.as_posix()))
    if not names:
        raise MeshcastError(f"{folder} is an empty folder.")
    files = [_input_file(folder / name, (folder.name / name).as_posix(), limits) for name in names]
    return [replace(file, optional=True) for file in files]


def _input_file(path: Path, name: str, limits: Imports) -> InputFile:
    with path.open("rb") as stream:
        # A pipe can be read only once and has no size, so its content is kept in memory.
        data = path if path.is_file() else stream.read(limits.max_file_mb * MB + 1)
    file = InputFile(name, data, path.stat().st_mtime)
    check_size(name, _size(file), limits)
    return file


def check_size(name: str, size: int, limits: Imports) -> None:
    """Refuse one file of `size` bytes if it exceeds `imports.max_file_mb`."""
    if size > limits.max_file_mb * MB:
        raise MeshcastError(
            f"{name} is larger than the limit of {limits.max_file_mb:,} MB. "
            "Split it, or raise imports.max_file_mb in meshcast.toml."
        )


def check_unpacked_size(name: str, size: int, limits: Imports) -> None:
    """Refuse a total of `size` bytes if it exceeds `imports.max_unpacked_mb`."""
    if size > limits.max_unpacked_mb * MB:
        raise MeshcastError(
            f"{name} unpacks to more than the limit of {limits.max_unpacked_mb:,} MB. "
            "Split it, or raise imports.max_unpacked_mb in meshcast.toml."
        )


def unpacked(file: InputFile, limits: Imports) -> Iterator[InputFile]:
    """The members of an archive, unpacked one at a time. Any other file yields itself."""
    return _Unpacker(file, limits).members(file, depth=0)


class _Unpacker:
    """Unpacks one file recursively, counting members and bytes over all levels of nesting."""

    def __init__(self, outermost: InputFile, limits: Imports) -> None:
        self._name = outermost.name
        self._limits = limits
        self._packed_bytes = _size(outermost)
        self._unpacked_bytes = 0
        self._member_count = 0

    def members(self, file: InputFile, depth: int) -> Iterator[InputFile]:
        contents = self._contents(file)
        if contents is None:
            yield file
            return
        for member in _with_clear_errors(file.name, contents):
            if member is file:  # a workbook
                yield file
            elif depth == MAX_NESTING:
                raise MeshcastError(
                    f"{self._name} has archives nested more than {MAX_NESTING} deep. Unpack it."
                )
            else:
                yield from self.members(member, depth + 1)

    def _contents(self, file: InputFile) -> Iterator[InputFile] | None:
        """The files one level down, or None if this is neither compressed nor an archive."""
        start = file.content(_TAR_MAGIC_OFFSET + len(_TAR_MAGIC))
        for magic, opener in _DECOMPRESSORS.items():
            if start.startswith(magic):
                return self._decompressed(file, opener)
        if start.startswith(_ZIP_MAGICS):
            return self._zip_members(file)
        if start[_TAR_MAGIC_OFFSET:] == _TAR_MAGIC:
            return self._tar_members(file)
        return None

    def _decompressed(
        self, file: InputFile, opener: Callable[[IO[bytes]], Any]
    ) -> Iterator[InputFile]:
        content = io.BytesIO()
        with file.open() as stream, opener(stream) as unpacking:
            while block := unpacking.read(_BLOCK_BYTES):
                content.write(block)
                check_size(f"{file.name}, unpacked,", content.tell(), self._limits)
                self._check_ratio(content.tell(), stream.tell())
                self._count_bytes(len(block))
        yield replace(file, data=content.getvalue())

    def _zip_members(self, file: InputFile) -> Iterator[InputFile]:
        """A workbook yields itself, once its sizes are checked."""
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = {entry: _zip_name(entry) for entry in archive.infolist()}
            self._check_listing(file, [(name, entry.file_size) for entry, name in entries.items()])
            if _WORKBOOK_PARTS & set(entries.values()):
                yield file
                return
            wanted = [
                entry
                for entry, name in entries.items()
                if not entry.is_dir() and not _is_hidden(name)
            ]
            for entry in sorted(wanted, key=entries.__getitem__):
                if entry.flag_bits & _ZIP_ENCRYPTED_FLAG:
                    raise MeshcastError(f"{file.name} needs a password. Unpack it first.")
                with archive.open(entry) as unpacking:
                    # Only the stated size was checked, so the read is bounded by it.
                    content = unpacking.read(entry.file_size + 1)
                yield _archive_member(file, entries[entry], content, len(wanted))

    def _tar_members(self, file: InputFile) -> Iterator[InputFile]:
        with file.open() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
            wanted = [entry for entry in archive if entry.isfile() and not _is_hidden(entry.name)]
            self._check_listing(file, [(entry.name, entry.size) for entry in wanted])
            for entry in sorted(wanted, key=lambda entry: entry.name):
                if unpacking := archive.extractfile(entry):
                    yield _archive_member(file, entry.name, unpacking.read(), len(wanted))

    def _check_listing(self, archive: InputFile, sizes: list[tuple[str, int]]) -> None:
        """Check the names and sizes that an archive lists, before anything is unpacked."""
        self._member_count += len(sizes)
        if self._member_count > MAX_MEMBERS:
            raise MeshcastError(f"{self._name} holds more than {MAX_MEMBERS:,} files. Split it.")
        self._count_bytes(sum(size for _, size in sizes))
        for name, size in sizes:
            check_size(f"{archive.name}/{name}, unpacked,", size, self._limits)

    def _count_bytes(self, size: int) -> None:
        self._unpacked_bytes += size
        check_unpacked_size(self._name, self._unpacked_bytes, self._limits)
        self._check_ratio(self._unpacked_bytes, self._packed_bytes)

    def _check_ratio(self, size: int, packed: int) -> None:
        if size > max(_RATIO_EXEMPT_BYTES, MAX_RATIO * packed):
            raise MeshcastError(
                f"{self._name} unpacks to more than the limit of {MAX_RATIO} times its size. "
                "If it really is data, unpack it first."
            )


def _with_clear_errors(name: str, members: Iterator[InputFile]) -> Iterator[InputFile]:
    """Turn the exceptions of the archive libraries into messages for the user."""
    try:
        yield from members
    except _DAMAGE_ERRORS as error:
        raise MeshcastError(f"{name} is damaged or cut short ({error}). Fetch it again.") from None
    except NotImplementedError as error:
        raise MeshcastError(f"{name} cannot be unpacked here ({error}). Unpack it first.") from None


def _archive_member(archive: InputFile, name: str, content: bytes, member_count: int) -> InputFile:
    optional = archive.optional or member_count > 1
    return InputFile(f"{archive.name}/{name}", content, archive.modified, optional)


def _size(file: InputFile) -> int:
    return len(file.data) if isinstance(file.data, bytes) else file.data.stat().st_size


def _is_hidden(name: str) -> bool:
    """Whether this is one of the files that operating systems and Excel add to a folder."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """A member's name. Japanese Windows writes it in cp932, which zipfile decodes as cp437."""
    if not entry.flag_bits & _ZIP_UTF8_NAME_FLAG:
        for encoding in ("utf-8", "cp932"):
            with suppress(UnicodeError):
                return entry.filename.encode("cp437").decode(encoding)
    return entry.filename
