from types import SimpleNamespace
from unittest.mock import Mock

from meshcast.stream.kafka import topics
from meshcast.stream.kafka.member import Member
from meshcast.workspace.settings.kafka import Kafka


def test_a_new_generation_never_vouches_for_the_old_partitions():
    """The client's steps in a rebalance, with a poll between every two."""
    consumer, producer = Mock(), Mock()
    cluster = SimpleNamespace(
        settings=Kafka(),
        name=str,
        consumer=Mock(return_value=consumer),
        producer=Mock(return_value=producer),
        send=Mock(),
    )
    member = Member(cluster, "workers", [topics.REGIONS])
    listener = consumer.subscribe.call_args.kwargs["listener"]
    consumer.poll.return_value, consumer.group_metadata.return_value = {}, "first"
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
