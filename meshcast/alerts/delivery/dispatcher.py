"""Delivers from an outbox: each channel in order, and no channel waiting for another.

A letter leaves the outbox only after its reply. A crash in between sends it again, which LINE and
the webhook recognise by its key; Slack and Teams have no such key, and would show it twice.
"""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pandas as pd

from meshcast.alerts.alert import Alert, alert_from
from meshcast.alerts.delivery.channels import (
    PAUSE_SECONDS,
    TIMEOUT_SECONDS,
    Reply,
    new_client,
    send,
)
from meshcast.workspace.results import ResultStore
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.alerts import Alerts

log = logging.getLogger(__name__)

OUTCOMES = ("delivered", "retried", "refused", "expired")
SENDERS = 32
LONGEST_BACKOFF_SECONDS = 120


class OutboxMessage(NamedTuple):
    channel: str
    alert: str  # its id
    body: str


class Outbox(Protocol):
    def heads(self) -> list[OutboxMessage]:
        """The oldest letter of each channel."""

    def remove(self, letter: OutboxMessage) -> None: ...

    def __len__(self) -> int: ...


class StoredOutbox:
    """Filled in the transaction that publishes a tick."""

    def __init__(self, served: ResultStore) -> None:
        self._database = served.database

    def heads(self) -> list[OutboxMessage]:
        query = "SELECT channel, alert, body, min(number) FROM outbox GROUP BY channel"
        with self._database.transaction() as connection:
            return [OutboxMessage(*row[:3]) for row in connection.execute(query)]

    def remove(self, letter: OutboxMessage) -> None:
        with self._database.transaction(write=True) as connection:
            connection.execute("DELETE FROM outbox WHERE channel = ? AND alert = ?", letter[:2])

    def __len__(self) -> int:
        with self._database.transaction() as connection:
            return int(connection.execute("SELECT count(*) FROM outbox").fetchone()[0])


def letters(settings: Alerts, alerts: pd.DataFrame) -> Iterator[OutboxMessage]:
    """One for each alert and each channel that follows it."""
    for alert in map(alert_from, alerts.get("body", ())):
        yield from letters_of(settings, alert)


def letters_of(settings: Alerts, alert: Alert) -> Iterator[OutboxMessage]:
    for channel in settings.channels:
        if channel.follows(alert.site, alert.zone) and (channel.briefs or alert.kind != "brief"):
            yield OutboxMessage(channel.name, alert.id, alert.to_json())


@dataclass
class _Line:
    sending: tuple[OutboxMessage, Future[Reply]] | None = None
    failures: int = 0
    not_before: float = 0


class AlertDispatcher:
    def __init__(
        self,
        settings: Settings,
        outbox: Outbox,
        count: Callable[[str, str], object],
        timeout_seconds: float = TIMEOUT_SECONDS,
    ) -> None:
        """`count` is told the channel's type and the outcome of every attempt."""
        self._language, self._outbox, self._count = settings.language, outbox, count
        self._channels = {channel.name: channel for channel in settings.alerts.channels}
        self._lines = {name: _Line() for name in self._channels}
        self._client = new_client(timeout_seconds)
        self._senders = ThreadPoolExecutor(SENDERS, "sender")

    def poll(self) -> None:
        """Note the replies that have come, and start the attempts that are due. Never waits."""
        self._collect()
        again = True
        while again:
            again = any([self._dispatch(letter) for letter in self._outbox.heads()])  # noqa: C419

    def finish_attempts(self) -> None:
        wait([line.sending[1] for line in self._lines.values() if line.sending])
        self._collect()

    def close(self) -> None:
        """Waits for the attempts under way, so that they are not made again."""
        self._senders.shutdown(cancel_futures=True)
        self._collect()
        self._client.close()

    def _dispatch(self, letter: OutboxMessage) -> bool:
        """Returns whether the letter was dropped."""
        channel, line = self._channels.get(letter.channel), self._lines.get(letter.channel)
        if channel is None or line is None:
            log.warning("Dropped an alert for %s, which is no longer a channel", letter.channel)
        elif line.sending is not None:
            return False
        elif (alert := alert_from(letter.body)).expires.timestamp() <= time.time():
            log.warning("Dropped alert %s for %s: its hour has passed", alert.id, channel.name)
            self._count(channel.type, "expired")
        else:
            if time.monotonic() >= line.not_before:
                attempt = self._senders.submit(send, self._client, channel, alert, self._language)
                line.sending = letter, attempt
            return False
        self._outbox.remove(letter)
        return True

    def _collect(self) -> None:
        for name, line in self._lines.items():
            if line.sending is None or not line.sending[1].done() or line.sending[1].cancelled():
                continue
            (letter, attempt), line.sending = line.sending, None
            reply, kind = attempt.result(), self._channels[name].type
            pause = PAUSE_SECONDS[kind]
            if reply.outcome == "retried":
                pause = max(reply.wait_seconds, min(2**line.failures, LONGEST_BACKOFF_SECONDS))
                line.failures += 1
                log.warning("Channel %s: %s; trying again in %.0f s", name, reply.account, pause)
            else:
                line.failures = 0
                self._outbox.remove(letter)
            if reply.outcome == "refused":
                log.error("Channel %s refused alert %s: %s", name, letter.alert, reply.account)
            line.not_before = time.monotonic() + pause
            self._count(kind, reply.outcome)
