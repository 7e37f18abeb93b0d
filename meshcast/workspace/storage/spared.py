"""Small files with a spare copy, by which their loss is noticed and repaired."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from meshcast.errors import DamagedFileError, MeshcastError
from meshcast.workspace.storage.damage import Damage, set_aside
from meshcast.workspace.storage.files import write_text

log = logging.getLogger(__name__)

Content = TypeVar("Content")
# What parsers raise for text that is not what they expect.
PARSE_ERRORS = (ValueError, KeyError, TypeError, msgspec.MsgspecError, MeshcastError)


class SparedFile(Generic[Content]):
    """A text file, and a hidden copy beside it of how it was when last written or read whole.

    `parse` turns the text into its content, and raises one of `PARSE_ERRORS` if it cannot.
    Writers must hold a lock of their own.
    """

    def __init__(self, path: Path, parse: Callable[[str], Content]) -> None:
        self.path = path
        self.spare_path = path.with_name(f".{path.name}.spare")
        self._parse = parse

    def read(self) -> Content | None:
        """None if there has never been such a file. Raises `DamagedFileError`."""
        found = self._load()
        return None if found is None else found[1]

    def text(self) -> str | None:
        """Like `read`, but the text."""
        found = self._load()
        return None if found is None else found[0]

    def read_or_spare(self) -> Content | None:
        """Like `read`, but a damaged file is logged, and its spare copy read if that is whole."""
        try:
            return self.read()
        except DamagedFileError as error:
            if (text := self.spare_text()) is None:
                raise
            log.warning("%s Its spare copy is used meanwhile.", error)
            return self._parse(text)

    def write(self, text: str) -> None:
        """Replace the file and its spare copy. A damaged file is set aside first."""
        if self.damage() and self.path.exists():
            set_aside(self.path)
        write_text(self.path, text)
        self._renew_spare(text)

    def keep_spare(self) -> None:
        """Make the spare copy the same as the file, if that is whole."""
        with suppress(OSError):
            if self.spare_path.read_bytes() == self.path.read_bytes():
                return
        self.damage()

    def damage(self) -> Damage | None:
        try:
            self._load()
        except DamagedFileError as error:
            return Damage(self.path, error.cause)
        return None

    def repair(self) -> bool:
        """Set a damaged file aside. Returns whether its spare copy has taken its place."""
        if (text := self.spare_text()) is not None:
            self.write(text)
            return True
        for path in (self.path, self.spare_path):
            if path.exists():
                set_aside(path)
        return False

    def spare_text(self) -> str | None:
        """The text of the spare copy, if there is a whole one."""
        try:
            text = _text_of(self.spare_path)
            self._parse(text)
        except (FileNotFoundError, *PARSE_ERRORS):
            return None
        return text

    def _load(self) -> tuple[str, Content] | None:
        # Asked first: a writer makes the file before its spare, so this order sees no false loss.
        has_spare = self.spare_path.exists()
        try:
            text = _text_of(self.path)
            content = self._parse(text)
        except FileNotFoundError:
            if not has_spare:
                return None
            raise self._error("is missing") from None
        except PARSE_ERRORS:
            raise self._error("is damaged" if self.path.stat().st_size else "is empty") from None
        self._renew_spare(text)
        return text, content

    def _renew_spare(self, text: str) -> None:
        # A full or read-only disk must not stop a read. The next read tries again.
        with suppress(OSError):
            if self.spare_path.exists() and self.spare_path.read_bytes() == text.encode():
                return
            write_text(self.spare_path, text)
            if self.path.read_bytes() != text.encode():  # a writer came in between
                self.keep_spare()

    def _error(self, cause: str) -> DamagedFileError:
        return DamagedFileError(str(Damage(self.path, cause)), cause)


def _text_of(path: Path) -> str:
    return path.read_bytes().decode()
