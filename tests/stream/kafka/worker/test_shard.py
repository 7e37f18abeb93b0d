import numpy as np

from meshcast.clock import HOUR
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.sender import body, messages
from tests.support.town import SPLIT


def test_regions_rebuilt_from_their_state_forecast_as_the_whole_city_does(embedded_run, city_past):
    bench = BrokerlessCluster(city_past, partitions=2)
    middle = embedded_run.first + 4 * HOUR
    last = embedded_run.first + 8 * HOUR  # an hour after the daily renewal of the ranges
    bench.play([message for message in embedded_run.messages if message[0] <= middle])
    bench.restart()
    bench.play([message for message in embedded_run.messages if middle - HOUR < message[0] <= last])
    expected = [
        message for message in embedded_run.forecasts if message["issued"] <= last.isoformat()
    ]
    assert {m["id"]: m for m in bench.forecasts} == {m["id"]: m for m in expected}
    assert len(bench.forecasts) == len(expected)
    assert all(0 < shard.own_site_count < 15 for shard in bench.shards)


def test_receipts_add_up_across_a_rebuild_and_repeats_do_not(town, past_workspace):
    bench = BrokerlessCluster(past_workspace, partitions=1)

    def play(hours, *receipts):
        time = SPLIT + hours * HOUR
        sales = [
            (time, "pos", body(time=at, site="till", receipt=id_, sales=n))
            for at, id_, n in receipts
        ]
        bench.play([*(m for m in messages(town, time, time) if m[1] != "pos"), *sales])

    def total(time):
        sales = bench.shards[0].state.engine.forecaster.panel.sales
        return sales.reported.take(np.array(past_workspace.clock.minute(time) // 60))[-1]

    early = SPLIT + HOUR / 6
    long_ago = SPLIT - 60 * HOUR
    play(0)
    before = total(long_ago)
    play(0.5, (early, "r1", 10), (early, "r2", 5))
    bench.restart()
    play(1, (early, "r2", 5), (early, "r3", 1), (long_ago + HOUR / 6, "late", 1000))
    assert total(early) == 16
    assert total(long_ago) == before > 0
