"""The worker's side of a backfill: it publishes a shard's request, and reads the answer."""

import logging
from collections.abc import Iterable, Mapping

from kafka import KafkaConsumer, TopicPartition

from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.chunks import Assembler, Position
from meshcast.stream.kafka.client.cluster import REQUEST_TIMEOUT_MS, Cluster, read_to_end
from meshcast.stream.kafka.client.records import BackfillEnd
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.backfill import REQUEST_KEY_PREFIX, PendingBackfill
from meshcast.stream.kafka.worker.shard import Shard

log = logging.getLogger(__name__)


class BackfillFetcher:
    """Gets shards the history that they ask for. It borrows a consumer that has no partitions."""

    def __init__(self, cluster: Cluster, config: ConfigTopic, reader: KafkaConsumer) -> None:
        self._cluster = cluster
        self._config = config
        self._reader = reader

    def end_offsets(self, shards: Iterable[Shard]) -> dict[TopicPartition, int]:
        """For `progress`: how far the keeper has written to the shards that wait for it."""
        sources = [self._source(shard) for shard in shards if shard.backfills.pending]
        return dict(self._reader.end_offsets(sources, REQUEST_TIMEOUT_MS)) if sources else {}

    def progress(
        self, shard: Shard, snapshot: ClusterSnapshot, end_offsets: Mapping[TopicPartition, int]
    ) -> None:
        """Publish the shard's request, or read on in the keeper's answer and apply it."""
        if (backfill := shard.backfills.pending) is None:
            return
        source = self._source(shard)
        request_key = f"{REQUEST_KEY_PREFIX}{shard.number}"
        end = end_offsets[source]
        if backfill.assembler is None:
            self._config.put({request_key: records.encode(backfill.request)})
            backfill.assembler = Assembler(Position(end, end))
        elif backfill.assembler.next_offset < end and self._read(
            backfill, backfill.assembler, source
        ):
            shard.apply_backfill(snapshot, backfill)
            self._config.put({request_key: None})
            log.info("Partition %d has its history from the keeper", shard.number)

    def _source(self, shard: Shard) -> TopicPartition:
        return self._cluster.partition(topics.BACKFILL, shard.number)

    def _read(
        self, backfill: PendingBackfill, assembler: Assembler, source: TopicPartition
    ) -> bool:
        """Collect the records that answer this request. Returns whether the last has come."""
        self._reader.assign([source])
        self._reader.seek(source, assembler.next_offset)
        try:
            for whole in assembler.records(read_to_end(self._reader, source)):
                if whole.key == backfill.request.id:
                    record = records.decode(whole.value)
                    backfill.received.append(record)
                    if isinstance(record, BackfillEnd):
                        return True
            return False
        finally:
            self._reader.assign([])  # or its next request would queue behind a waiting fetch
