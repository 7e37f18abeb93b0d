"""The errors that users see, and helpers for wording them."""

import errno
from collections.abc import Iterable

FULL_DISK_ADVICE = "Nothing that was stored has changed. Free some space and try again."


class MeshcastError(Exception):
    """Bad input or an unusable workspace. The message says where, what and what to do."""


class StorageError(MeshcastError):
    """The workspace could not be read or written. The input is not to blame, and may be retried."""


class DamagedFileError(StorageError):
    """A stored file is missing or cannot be parsed. `cause` says which, as in "is missing"."""

    def __init__(self, message: str, cause: str = "is damaged") -> None:
        super().__init__(message)
        self.cause = cause


class ForbiddenError(MeshcastError):
    """A token does not cover what was asked for."""


class TooLittleHistoryError(MeshcastError):
    """There is not enough POS to fit a model yet. More days of data will cure it."""


def describe_os_error(error: OSError) -> str:
    """An operating system's error as a sentence for the user."""
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{place}The disk is full. {FULL_DISK_ADVICE}"
    return f"{place or 'meshcast: '}{error.strerror or error}."


def listing(names: Iterable[object], most: int = 5) -> str:
    """Name the first few offenders and count the rest.

    >>> listing("abcdefg")
    'a, b, c, d, e and 2 more'
    """
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"
