import random
from contextlib import closing

import pytest

from meshcast.errors import StorageError
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster, read_to_end
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.workspace.settings.kafka import Kafka
from tests.stream.kafka.rig import make_default_topics

pytestmark = pytest.mark.kafka


@pytest.fixture
def cluster(rig):
    make_default_topics(rig.broker, rig.prefix, partitions=2)
    return Cluster(rig.broker.address, Kafka(prefix=rig.prefix))


def test_a_large_entry_is_read_whole_and_replaced_without_leftovers(rig, cluster):
    values = [random.Random(size).randbytes(size) for size in (3_000_000, 1_500_000)]
    for value in values:
        with closing(ConfigTopic(cluster)) as config:
            config.put({"model": value})
    with closing(ConfigTopic(cluster)) as config:
        assert config.entries == {"model": values[-1]}
    partition = cluster.partition(topics.CONFIG)
    with closing(cluster.consumer()) as consumer:
        consumer.assign([partition])
        compacted = {message.key: message.value for message in read_to_end(consumer, partition)}
    assert sum(map(len, filter(None, compacted.values()))) == len(values[-1])


def test_a_limit_that_is_lowered_later_is_found_by_trying(rig, cluster):
    value = random.Random(0).randbytes(2_000_000)
    with closing(ConfigTopic(cluster)) as config:
        config.put({"model": b"old"})
        rig.set_limit(topics.CONFIG, 600_000)
        with pytest.raises(StorageError, match=rf"write to {rig.prefix}\.catalogue"):
            config.put({"model": value})
        config.refresh()
        assert config.entries == {"model": b"old"}
        config.put({"model": value})
        config.refresh()
        assert config.entries == {"model": value}
