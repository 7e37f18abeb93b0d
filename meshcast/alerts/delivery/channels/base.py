"""The interface that each type of channel implements, and the helpers that they share."""

import os
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import Literal

import httpx

from meshcast.alerts.alert import Alert
from meshcast.workspace.settings.alerts import Channel

_TEMPORARY_STATUSES = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)


@dataclass(frozen=True)
class Request:
    """The JSON body of a POST, and any headers that the service needs."""

    body: bytes
    headers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Reply:
    """The result of one attempt. "retried" is a temporary failure, and "refused" a final one."""

    outcome: Literal["delivered", "retried", "refused"]
    detail: str  # a short description for logs, with no secret in it
    wait_seconds: float = 0  # how long the service asks us to wait before the next attempt


class ChannelAdapter(ABC):
    """How to talk to one service. Only `request` must be written; the rest have defaults."""

    pause_seconds = 0.0  # between two messages to one channel, for the service's rate limit

    @abstractmethod
    def request(self, channel: Channel, alert: Alert, text: str, key: str) -> Request:
        """Build the request for an alert.

        `text` is the alert in the channel's language. It contains users' names for things, so
        the service must not read it as markup. `key` is the same for every attempt, for services
        that can drop duplicates.
        """

    def url(self, channel: Channel) -> str:
        """Where to post."""
        return read_secret(channel.url_env)

    def interpret(self, response: httpx.Response, body: str) -> Reply:
        """What a response means. `body` is the start of its text."""
        detail = f"status {response.status_code}"
        if response.is_success:
            return Reply("delivered", detail)
        if response.is_server_error or response.status_code in _TEMPORARY_STATUSES:
            return Reply("retried", detail, _retry_after_seconds(response))
        return Reply("refused", detail)


def read_secret(variable: str | None) -> str:
    """The value of an environment variable, or "" if it is unset or none is named."""
    return os.environ.get(variable, "").strip() if variable else ""


def truncate(text: str, max_units: int) -> str:
    """Shorten text to a number of UTF-16 code units, in which an emoji counts as two."""
    encoded = text.encode("utf-16-le")
    if len(encoded) <= 2 * max_units:
        return text
    return encoded[: 2 * max_units - 2].decode("utf-16-le", errors="ignore") + "…"


def _retry_after_seconds(response: httpx.Response) -> float:
    """Read `Retry-After`, which is a number of seconds or a date. 0 if absent or malformed."""
    value = response.headers.get("Retry-After", "")
    try:
        if value.isdigit():
            return int(value)
        return parsedate_to_datetime(value).timestamp() - time.time()
    except ValueError:
        return 0
