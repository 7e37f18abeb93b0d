"""The alerts topic as the courier's outbox.

The committed offset stays at the oldest alert that is still to be sent. Each letter that is done
leaves a receipt, so whoever takes the partition over does not send the later ones again.
"""

import logging
import time
from collections import defaultdict, deque
from typing import NamedTuple

from kafka import OffsetAndMetadata, TopicPartition

from meshcast.alerts.alert import alert_from
from meshcast.alerts.delivery.dispatcher import AlertDispatcher, OutboxMessage, letters_of
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord, read_to_end
from meshcast.stream.kafka.client.group_member import GroupMember, discard
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.settings import Settings

log = logging.getLogger(__name__)

_LONGEST_LIFE_SECONDS = 4 * 3600  # of an alert
_COMMIT_SECONDS = 5


class _Waiting(NamedTuple):
    letter: OutboxMessage
    partition: TopicPartition
    offset: int


class KafkaOutbox:
    def __init__(self, cluster: Cluster, settings: Settings, metrics: Metrics) -> None:
        self._cluster, self._alerts = cluster, settings.alerts
        self._member = GroupMember(cluster, "couriers", [topics.ALERTS])
        self._reader, self._producer = cluster.consumer(), cluster.producer(linger_ms=0)
        self._waiting: defaultdict[str, deque[_Waiting]] = defaultdict(deque)
        self._done: set[str] = set()
        self._read: dict[TopicPartition, int] = {}
        self._in_step, self._committed_at = False, 0.0
        self._dispatcher = AlertDispatcher(settings, self, metrics.count_delivery)
        metrics.outbox.set_function(self.__len__)

    def step(self) -> None:
        was_in_step, self._in_step = self._in_step, False
        polled = self._member.poll(100, 500)
        if polled is None:
            return
        if not was_in_step:
            self._dispatcher.finish_attempts()
            self._start_over()
            polled = {}
        for partition, messages in polled.items():
            for message in messages:
                self._read[partition] = message.offset + 1
                if not message.headers:  # a recording's alerts have one, and are never sent
                    self._enqueue(message.value, partition, message.offset)
        self._dispatcher.poll()
        if self._read and time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            oldest = dict(self._read)
            for waiting in (entry for queue in self._waiting.values() for entry in queue):
                oldest[waiting.partition] = min(oldest[waiting.partition], waiting.offset)
            offsets = {at: OffsetAndMetadata(offset, "", -1) for at, offset in oldest.items()}
            self._member.consumer.commit(offsets, timeout_ms=10_000)
            self._committed_at = time.monotonic()
        self._in_step = True

    def close(self) -> None:
        self._dispatcher.close()
        self._member.close()
        self._reader.close()
        discard(self._producer)

    def heads(self) -> list[OutboxMessage]:
        return [queue[0].letter for queue in self._waiting.values() if queue]

    def remove(self, letter: OutboxMessage) -> None:
        done = self._waiting[letter.channel].popleft()
        receipt = OutgoingRecord(topics.DELIVERIES, b"", _receipt(letter), done.partition.partition)
        self._cluster.send(self._producer, [receipt])

    def __len__(self) -> int:
        return sum(map(len, list(self._waiting.values())))

    def _enqueue(self, body: bytes, partition: TopicPartition, offset: int) -> None:
        try:
            alert = alert_from(body)
        except (ValueError, TypeError):
            log.error(
                "%s partition %d offset %d is not an alert, and is skipped", *partition, offset
            )
            return
        for letter in letters_of(self._alerts, alert):
            if _receipt(letter) not in self._done:
                self._waiting[letter.channel].append(_Waiting(letter, partition, offset))

    def _start_over(self) -> None:
        self._waiting.clear()
        self._read, self._done = {}, set()
        since = int((time.time() - _LONGEST_LIFE_SECONDS) * 1000)
        for partition in self._member.consumer.assignment():
            source = self._cluster.partition(topics.DELIVERIES, partition.partition)
            if (first := self._reader.offsets_for_times({source: since})[source]) is not None:
                self._reader.assign([source])
                self._reader.seek(source, first.offset)
                self._done.update(
                    message.key.decode() for message in read_to_end(self._reader, source)
                )
        self._member.rewind()


def _receipt(letter: OutboxMessage) -> str:
    return f"{letter.channel}|{letter.alert}"
