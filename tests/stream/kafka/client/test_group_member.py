import time
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from kafka import KafkaAdminClient

from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.group_member import GroupMember
from meshcast.workspace.settings.kafka import Kafka
from tests.support.processes import wait_until


def test_a_new_generation_is_never_used_to_commit_the_old_partitions():
    """The client's steps in a rebalance, with a poll between every two."""
    consumer = Mock()
    producer = Mock()
    cluster = SimpleNamespace(
        settings=Kafka(),
        name=str,
        consumer=Mock(return_value=consumer),
        producer=Mock(return_value=producer),
        send=Mock(),
    )
    member = GroupMember(cluster, "workers", [topics.REGIONS])
    listener = consumer.subscribe.call_args.kwargs["listener"]
    consumer.poll.return_value = {}
    consumer.group_metadata.return_value = "first"
    listener.on_partitions_assigned([0, 1])
    assert [member.poll(0, 1), member.poll(0, 1)] == [None, {}]

    listener.on_partitions_revoked([0, 1])
    assert [member.poll(0, 1), member.poll(0, 1)] == [None, None]
    consumer.group_metadata.return_value = "second"
    assert member.poll(0, 1) is None
    member.commit([], {1: (7, "")})
    assert producer.send_offsets_to_transaction.call_args.args[1] == "first"

    listener.on_partitions_assigned([0])
    assert [member.poll(0, 1), member.poll(0, 1)] == [None, {}]


@pytest.mark.kafka
def test_a_join_that_ends_between_two_polls_is_not_lost(rig):
    cluster = Cluster(rig.broker.address, Kafka(prefix=rig.prefix, partitions=2))
    cluster.prepare()
    member = rig.enter_context(closing(GroupMember(cluster, "couriers", [topics.ALERTS])))
    name = cluster.name(topics.ALERTS)
    consumer = member.consumer

    def holds(count):
        return member.poll(200, 1) is not None and len(consumer.assignment()) == count

    wait_until(lambda: holds(2), 60)
    with closing(KafkaAdminClient(bootstrap_servers=rig.broker.address)) as admin:
        admin.create_partitions({name: 3})
    wait_until(lambda: consumer.topics() and len(consumer.partitions_for_topic(name)) == 3, 60)
    assert member.poll(0, 1) is None  # begins to join again, and does not wait for the answer
    time.sleep(1)
    assert wait_until(lambda: holds(3), 30)
