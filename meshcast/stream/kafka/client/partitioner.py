"""Chooses a keyed record's partition as Kafka's own clients do, with less work for each."""

from functools import lru_cache
from typing import Any

from kafka.partitioner import DefaultPartitioner, murmur2


class CachingPartitioner(DefaultPartitioner):  # type: ignore[misc]
    """Remembers the hashes of keys, since each site's id comes again with every forecast."""

    def partition(
        self,
        topic: str,
        key: object,
        serialized_key: bytes | None,
        value: object,
        serialized_value: bytes | None,
        cluster: Any,
    ) -> int:
        if serialized_key is None:
            return int(super().partition(topic, key, None, value, serialized_value, cluster))
        return _positive_hash(serialized_key) % len(cluster.partitions_for_topic(topic))


@lru_cache(2**15)
def _positive_hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF
