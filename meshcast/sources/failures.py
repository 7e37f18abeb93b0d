"""Why a source can fail."""

from enum import StrEnum

from meshcast.errors import MeshcastError


class Reason(StrEnum):
    """The kinds of failure, each with a remedy of its own. The values are stored."""

    NO_SECRET = "no_secret"  # its environment variable is not set
    DENIED = "denied"  # the service refuses the secret, or what it is used for
    UNREACHABLE = "unreachable"  # no answer, or a server error
    RATE_LIMITED = "rate_limited"
    BAD_REPLY = "bad_reply"  # an answer that is not as the service describes it
    SETTINGS = "settings"
    STORAGE = "storage"  # the rows arrived, and could not be stored


class SourceError(MeshcastError):
    """A failed poll. The message is a sentence that says what happened.

    `remedy` replaces the general advice for the reason. `wait_seconds` is how long the service
    must be left alone.
    """

    def __init__(
        self, reason: Reason, message: str, *, remedy: str = "", wait_seconds: float = 0
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.remedy = remedy
        self.wait_seconds = wait_seconds


class StoppedError(Exception):
    """The service is shutting down, and the poll was given up. It has not failed."""
