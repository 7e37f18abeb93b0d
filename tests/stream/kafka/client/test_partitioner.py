"""A site's forecasts must stay in the partition that Kafka's default partitioner gives them."""

import random
from unittest.mock import Mock

from kafka.partitioner import DefaultPartitioner

from meshcast.stream.kafka.client.partitioner import CachingPartitioner


def test_keys_go_where_the_default_puts_them_also_after_partitions_are_added():
    draw = random.Random(0)
    keys = [draw.randbytes(draw.randrange(20)) for _ in range(200)]
    ours = CachingPartitioner()
    for count in (1, 12, 13):
        cluster = Mock()
        cluster.topics.return_value = {"t"}
        cluster.partitions_for_topic.return_value = set(range(count))
        cluster.available_partitions_for_topic.return_value = {0}
        for key in (*keys, None):
            record = "t", key, key, b"", b"", cluster
            assert ours.partition(*record) == DefaultPartitioner().partition(*record)
