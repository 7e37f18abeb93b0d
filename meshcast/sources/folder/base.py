"""What a kind of folder must offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from meshcast.sources.failures import Reason, SourceError

_CHUNK_BYTES = 2**20


class RemoteFile(NamedTuple):
    """A file as a listing shows it."""

    path: str  # from the folder, with forward slashes
    size: int  # bytes
    modified: float  # seconds since 1970


class RemoteFolder(ABC):
    """An open connection to a folder. It only ever reads, and may raise any of `errors`."""

    errors: tuple[type[Exception], ...] = (OSError,)

    @abstractmethod
    def files(self) -> Iterator[RemoteFile]:
        """Every file, in subfolders too."""

    @abstractmethod
    def open(self, file: RemoteFile) -> AbstractContextManager[BinaryIO]:
        """The file's content."""

    @abstractmethod
    def close(self) -> None:
        """End the connection."""

    def download(self, file: RemoteFile, target: Path) -> None:
        """Copy exactly the listed size. A file that has grown is fetched again at the next poll."""
        with target.open("wb") as copy:
            for chunk in self._chunks(file):
                copy.write(chunk)

    def _chunks(self, file: RemoteFile) -> Iterator[bytes]:
        """Apart from the writing, so that a full disk is not reported as a remote failure."""
        left = file.size
        try:
            with self.open(file) as content:
                while left and (chunk := content.read(min(left, _CHUNK_BYTES))):
                    left -= len(chunk)
                    yield chunk
        except self.errors as error:
            raise SourceError(Reason.UNREACHABLE, f"{file.path} cannot be read: {error}.") from None
        if left:
            raise SourceError(Reason.UNREACHABLE, f"{file.path} ended before its listed size.")
