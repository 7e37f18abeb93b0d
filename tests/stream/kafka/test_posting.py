"""The short path for plain receipts gives the routers and the sender what the general one does."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from meshcast.stream.kafka.client.inputs import InputEncoder
from meshcast.stream.kafka.client.provisioning import SMALLEST_LIMIT_BYTES
from meshcast.stream.kafka.posting import Poster
from meshcast.stream.kafka.router.decoding import BatchDecoder
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.schema import POS, SITES
from tests.support.till_messages import random_message
from tests.support.town import SPLIT, ZONE


def test_random_messages(town_workspace):
    sent = []
    limits = SimpleNamespace(
        piece_bytes=lambda _: SMALLEST_LIMIT_BYTES, largest_value=lambda _: SMALLEST_LIMIT_BYTES
    )
    metrics = Metrics(town_workspace.settings)
    last_tick = SPLIT + pd.Timedelta(minutes=30)
    poster = Poster(
        town_workspace, metrics, InputEncoder(ZONE, limits), sent.extend, lambda: last_tick
    )
    sites = set(town_workspace.history.read(SITES)["site"])

    def routed():
        batch = BatchDecoder(town_workspace).decode(POS, [record.value for record in sent])
        assert not batch.errors
        keys = {record.key for record in sent}
        sent.clear()
        return batch.rows, (batch.complete_until, keys)

    random = np.random.default_rng(0)
    replies = []
    for _ in range(150):
        body = random_message(random, SPLIT, 1)
        if (queued := poster.enqueue(body, None, sites)) is not None:
            replies.append(queued.result())
            rows, rest = routed()
            assert poster.post(POS, body, None) == replies[-1], body
            expected_rows, expected_rest = routed()
            pd.testing.assert_frame_equal(rows, expected_rows, obj=str(body))
            assert rest == expected_rest
    assert len(replies) > 30
    assert {reply.late > 0 for reply in replies} == {False, True}
