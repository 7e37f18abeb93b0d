"""Sends the messages in an outbox. Each channel gets its own in order, and waits for no other.

A message leaves the outbox only after the reply to it. After a crash in between it is sent again.
LINE and the webhook recognise the repeat by its key; Slack and Teams show it twice.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import pandas as pd

from meshcast.alerts.alert import Alert, alert_from_json
from meshcast.alerts.delivery.channels import ADAPTERS, TIMEOUT_SECONDS, new_client, send
from meshcast.alerts.delivery.channels.base import Reply
from meshcast.workspace.results import ResultStore
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.alerts import AlertSettings, Channel

log = logging.getLogger(__name__)

OUTCOMES = ("delivered", "retried", "refused", "expired")  # label values of the delivery metric
SENDER_THREADS = 32  # a channel uses one at a time, so this many can be waiting for a reply
MAX_BACKOFF_SECONDS = 120  # the wait doubles from 1 s with each failure, up to this


class OutboxMessage(NamedTuple):
    """One alert that is waiting to be sent to one channel."""

    channel: str  # the channel's name
    alert: str  # the alert's id
    body: str  # the alert as JSON


class Outbox(Protocol):
    """A durable queue of unsent messages for each channel."""

    def oldest_per_channel(self) -> list[OutboxMessage]:
        """The oldest message of each channel."""

    def remove(self, message: OutboxMessage, /) -> None: ...

    def __len__(self) -> int: ...


class StoredOutbox:
    """The outbox table of the result store. It is filled in the transaction that stores a tick."""

    def __init__(self, results: ResultStore) -> None:
        self._database = results.database

    def oldest_per_channel(self) -> list[OutboxMessage]:
        # SQLite takes the other columns from the row that has the minimum.
        query = "SELECT channel, alert, body, min(number) FROM outbox GROUP BY channel"
        with self._database.transaction() as connection:
            return [OutboxMessage(*row[:3]) for row in connection.execute(query)]

    def remove(self, message: OutboxMessage) -> None:
        query = "DELETE FROM outbox WHERE channel = ? AND alert = ?"
        with self._database.transaction(write=True) as connection:
            connection.execute(query, (message.channel, message.alert))

    def __len__(self) -> int:
        with self._database.transaction() as connection:
            return int(connection.execute("SELECT count(*) FROM outbox").fetchone()[0])


def outbox_messages(settings: AlertSettings, alerts: pd.DataFrame) -> Iterator[OutboxMessage]:
    """The outbox messages for all rows of an `alert_table`."""
    for alert in map(alert_from_json, alerts.get("body", ())):
        yield from outbox_messages_for(settings, alert)


def outbox_messages_for(settings: AlertSettings, alert: Alert) -> Iterator[OutboxMessage]:
    """An outbox message for each channel that should get the alert."""
    for channel in settings.channels:
        if channel.follows(alert.site, alert.zone) and channel.wants(alert.kind):
            yield OutboxMessage(channel.name, alert.id, alert.to_json())


class _Attempt(NamedTuple):
    message: OutboxMessage
    reply: Future[Reply]


@dataclass
class _ChannelState:
    channel: Channel
    attempt: _Attempt | None = None  # the one in progress
    failures: int = 0  # in a row
    not_before: float = 0  # the earliest `time.monotonic()` of the next attempt
    recent: deque[float] = field(default_factory=deque)  # when the latest attempts ended


class AlertDispatcher:
    """Sends an outbox's messages in background threads, with retries. Call `poll` regularly."""

    def __init__(
        self,
        settings: Settings,
        outbox: Outbox,
        count: Callable[[str, str], object],
        timeout_seconds: float = TIMEOUT_SECONDS,
        folder: Path | None = None,
    ) -> None:
        """`count` is called with the channel's type and one of `OUTCOMES`, for each outcome.

        `folder` is the workspace whose typed secrets the channels may use.
        """
        self._folder = folder
        self._language = settings.language
        self._outbox = outbox
        self._count = count
        self._states = {
            channel.name: _ChannelState(channel) for channel in settings.alerts.channels
        }
        self._client = new_client(timeout_seconds)
        self._senders = ThreadPoolExecutor(SENDER_THREADS, "sender")

    def poll(self) -> None:
        """Handle the replies that have come, and start the attempts that are due. Never blocks."""
        self._collect_replies()
        # Dropping a message brings the next one to the front, so go on until none is dropped.
        while True:
            dropped = [self._send_or_drop(message) for message in self._outbox.oldest_per_channel()]
            if not any(dropped):
                return

    def finish_attempts(self) -> None:
        """Wait for the attempts in progress and handle their replies, without starting more."""
        wait([state.attempt.reply for state in self._states.values() if state.attempt])
        self._collect_replies()

    def close(self) -> None:
        """Wait for the attempts in progress, so that a restart does not repeat them."""
        self._senders.shutdown(cancel_futures=True)
        self._collect_replies()
        self._client.close()

    def _send_or_drop(self, message: OutboxMessage) -> bool:
        """Start an attempt if the channel is ready. Return whether the message was dropped."""
        state = self._states.get(message.channel)
        if state is None:
            log.warning("Dropped an alert for %s, which is no longer a channel", message.channel)
            self._outbox.remove(message)
            return True
        if state.attempt is not None:
            return False
        channel = state.channel
        alert = alert_from_json(message.body)
        if alert.expires.timestamp() <= time.time():
            log.warning("Dropped alert %s for %s: its hour has passed", alert.id, channel.name)
            self._count(channel.type, "expired")
            self._outbox.remove(message)
            return True
        if time.monotonic() >= state.not_before:
            reply = self._senders.submit(
                send, self._client, channel, alert, self._language, self._folder
            )
            state.attempt = _Attempt(message, reply)
        return False

    def _collect_replies(self) -> None:
        for state in self._states.values():
            attempt = state.attempt
            if attempt is not None and attempt.reply.done() and not attempt.reply.cancelled():
                state.attempt = None
                self._handle_reply(state, attempt.message, attempt.reply.result())

    def _handle_reply(self, state: _ChannelState, message: OutboxMessage, reply: Reply) -> None:
        channel = state.channel
        if reply.outcome == "retried":
            pause = max(reply.wait_seconds, min(2**state.failures, MAX_BACKOFF_SECONDS))
            state.failures += 1
            log.warning("Channel %s: %s; trying again in %.0f s", channel.name, reply.detail, pause)
        else:
            pause = ADAPTERS[channel.type].pause_seconds
            state.failures = 0
            self._outbox.remove(message)
        if reply.outcome == "refused":
            log.error("Channel %s refused alert %s: %s", channel.name, message.alert, reply.detail)
        now = time.monotonic()
        state.not_before = now + pause
        if limit := ADAPTERS[channel.type].most_per_period:
            most, seconds = limit
            state.recent.append(now)
            if len(state.recent) == most:
                state.not_before = max(state.not_before, state.recent.popleft() + seconds)
        self._count(channel.type, reply.outcome)
