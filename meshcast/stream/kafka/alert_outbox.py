"""The alerts topic as the outbox of an `AlertDispatcher`.

The committed offset stays at the oldest alert that is still to be sent. Each finished message is
acknowledged on the deliveries topic, so whoever takes the partition over does not send it again.
"""

import logging
import time
from collections import defaultdict, deque
from typing import NamedTuple

from kafka import OffsetAndMetadata, TopicPartition

from meshcast.alerts.alert import alert_from_json
from meshcast.alerts.delivery.dispatcher import AlertDispatcher, OutboxMessage, outbox_messages_for
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import REQUEST_TIMEOUT_MS, Cluster, read_to_end
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.client.writer import Writer
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)

_LONGEST_LIFE_SECONDS = 4 * 3600  # of an alert, so older acknowledgements need not be read
_COMMIT_SECONDS = 5


class _Unsent(NamedTuple):
    message: OutboxMessage
    partition: TopicPartition  # of its alert, like the offset
    offset: int


class KafkaOutbox:
    """The stage that sends alerts. It queues them by channel for a dispatcher of its own."""

    def __init__(self, cluster: Cluster, workspace: WorkspaceDir, metrics: Metrics) -> None:
        settings = workspace.settings
        self._cluster = cluster
        self._alert_settings = settings.alerts
        self._member = GroupMember(cluster, "couriers", [topics.ALERTS])  # the group id is stored
        self._reader = cluster.consumer()  # for the deliveries topic
        self._writer = Writer(cluster, linger_ms=0)
        self._queues: defaultdict[str, deque[_Unsent]] = defaultdict(deque)  # by channel
        self._acknowledged: set[str] = set()  # as of the last reload
        self._next_offsets: dict[TopicPartition, int] = {}
        self._must_reload = True
        self._committed_at = 0.0
        self._dispatcher = AlertDispatcher(
            settings, self, metrics.count_delivery, folder=workspace.folder
        )
        metrics.outbox.set_function(self.__len__)

    def step(self) -> None:
        """Queue new alerts, and send what is due. After a rebalance or an error, start afresh."""
        must_reload = self._must_reload
        self._must_reload = True  # unless this step reaches its end
        polled = self._member.poll(timeout_ms=100, max_records=500)
        if polled is None:
            return
        if must_reload:
            self._dispatcher.finish_attempts()
            self._reload()
            polled = {}
        for partition, alerts in polled.items():
            for alert in alerts:
                self._next_offsets[partition] = alert.offset + 1
                if not alert.headers:  # alerts from playback have one, and are never sent
                    self._enqueue(alert.value, partition, alert.offset)
        self._dispatcher.poll()
        if self._next_offsets and time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            self._commit_offsets()
        self._must_reload = False

    def close(self) -> None:
        self._dispatcher.close()
        self._member.close()
        self._reader.close()
        self._writer.close()

    def oldest_per_channel(self) -> list[OutboxMessage]:
        """The oldest unsent message of each channel."""
        return [queue[0].message for queue in self._queues.values() if queue]

    def remove(self, message: OutboxMessage) -> None:
        """Acknowledge the oldest message of a channel, which has been sent or given up on."""
        partition = self._queues[message.channel].popleft().partition.partition
        record = OutgoingRecord(topics.DELIVERIES, b"", _delivery_key(message), partition)
        self._writer.send([record])

    def __len__(self) -> int:
        # Copied first, since a metrics scrape calls this from another thread.
        return sum(map(len, list(self._queues.values())))

    def _enqueue(self, body: bytes, partition: TopicPartition, offset: int) -> None:
        try:
            alert = alert_from_json(body)
        except (ValueError, TypeError):
            log.error(
                "%s partition %d offset %d is not an alert, and is skipped", *partition, offset
            )
            return
        for message in outbox_messages_for(self._alert_settings, alert):
            if _delivery_key(message) not in self._acknowledged:
                self._queues[message.channel].append(_Unsent(message, partition, offset))

    def _commit_offsets(self) -> None:
        oldest = dict(self._next_offsets)
        for queue in self._queues.values():
            for unsent in queue:
                oldest[unsent.partition] = min(oldest[unsent.partition], unsent.offset)
        offsets = {at: OffsetAndMetadata(offset, "", -1) for at, offset in oldest.items()}
        self._member.consumer.commit(offsets, timeout_ms=REQUEST_TIMEOUT_MS)
        self._committed_at = time.monotonic()

    def _reload(self) -> None:
        """Empty the queues, read what has been acknowledged, and go back to the last commit."""
        self._queues.clear()
        self._next_offsets = {}
        self._acknowledged = set()
        since_ms = int((time.time() - _LONGEST_LIFE_SECONDS) * 1000)
        for partition in self._member.consumer.assignment():
            source = self._cluster.partition(topics.DELIVERIES, partition.partition)
            if (first := self._reader.offsets_for_times({source: since_ms})[source]) is not None:
                self._reader.assign([source])
                self._reader.seek(source, first.offset)
                self._acknowledged.update(
                    record.key.decode() for record in read_to_end(self._reader, source)
                )
        self._member.rewind()


def _delivery_key(message: OutboxMessage) -> str:
    return f"{message.channel}|{message.alert}"
