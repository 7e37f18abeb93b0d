"""The interface that each type of channel implements, and the helpers that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal

import httpx

from meshcast.alerts.alert import Alert
from meshcast.workspace.settings.alerts import Channel


@dataclass(frozen=True)
class Secrets:
    """The values of a channel's `url_env`, `token_env` and `secret_env`; "" where it has none."""

    url: str = field(repr=False)
    token: str = field(repr=False)
    secret: str = field(repr=False)


@dataclass(frozen=True)
class Message:
    """One alert for one channel."""

    channel: Channel
    secrets: Secrets
    alert: Alert
    # In the channel's language. It has users' names for things, so it must not be read as markup.
    text: str
    key: str  # the same for every attempt, for services that can drop duplicates


@dataclass(frozen=True)
class Reply:
    """The result of one attempt. "retried" is a temporary failure, and "refused" a final one."""

    outcome: Literal["delivered", "retried", "refused"]
    detail: str  # a short description for logs, with no secret in it
    wait_seconds: float = 0  # how long the service asks us to wait before the next attempt


class ChannelAdapter(ABC):
    """How to talk to one service. One that takes JSON over HTTP subclasses `HttpAdapter`."""

    # The service's rate limits: the seconds between two messages, and (messages, in seconds).
    pause_seconds = 0.0
    most_per_period: tuple[int, float] | None = None

    @abstractmethod
    def accepts(self, url: str) -> bool:
        """Whether the value of `url_env` is an address of the right form."""

    @abstractmethod
    def deliver(self, message: Message, client: httpx.Client) -> Reply:
        """Make one attempt, within the client's time-out. Failures are returned, not raised."""


def truncate(text: str, max_units: int) -> str:
    """Shorten text to a number of UTF-16 code units, in which an emoji counts as two."""
    encoded = text.encode("utf-16-le")
    if len(encoded) <= 2 * max_units:
        return text
    return encoded[: 2 * max_units - 2].decode("utf-16-le", errors="ignore") + "…"
