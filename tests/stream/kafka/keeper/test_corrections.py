import numpy as np

from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.stream.kafka.keeper.corrections import UNSENT_KEY
from meshcast.workspace.schema import POS
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.sender import body, messages
from tests.support.town import SPLIT

NIGHT = SPLIT - HOUR * 0.8  # the site "till" sells nothing at night


def started(town, workspace):
    cluster = BrokerlessCluster(workspace, partitions=1, archives=True)
    cluster.play(list(messages(town, SPLIT, SPLIT)))
    return cluster


def step(cluster, town, hours):
    cluster.play(list(messages(town, SPLIT + hours * HOUR, SPLIT + hours * HOUR)))


def receipt(time, number, **fields):
    return SPLIT, "pos", body(time=time, site="till", receipt=number, **fields)


def test_a_receipt_that_comes_days_late_is_added_once(town, past_workspace):
    cluster = started(town, past_workspace)
    long_ago = SPLIT - 60 * HOUR
    before = cluster.sales("till", long_ago)
    for hours in (0.5, 1):
        cluster.route([receipt(long_ago + HOUR / 6, "late", sales=1000)])
        step(cluster, town, hours)
        cluster.restart()
        step(cluster, town, hours)
        assert cluster.sales("till", long_ago) == before + 1000 > 1000


def test_a_void_that_names_no_time_finds_a_receipt_from_days_before(town, past_workspace):
    cluster = started(town, past_workspace)
    sold = NIGHT - 72 * HOUR
    cluster.route([receipt(sold, "a", sales=5)])
    step(cluster, town, 0.5)
    assert cluster.sales("till", sold) == 5
    cluster.route([(SPLIT, "pos", body(site="till", receipt="a", void=True, updated=SPLIT))])
    step(cluster, town, 1)
    assert np.isnan(cluster.sales("till", sold))


def test_a_restated_hour_keeps_the_receipts_that_the_keeper_had_not_read(town, past_workspace):
    cluster = started(town, past_workspace)
    cluster.route([receipt(NIGHT, "a", sales=5, updated=SPLIT)])
    cluster.run_keeper()
    cluster.route([receipt(NIGHT, "a", void=True, updated=SPLIT + HOUR)])
    cluster.route([receipt(NIGHT, "b", sales=7)])
    cluster.run_keeper(1)
    assert past_workspace.history.metadata(UNSENT_KEY)
    step(cluster, town, 0.5)
    assert cluster.sales("till", NIGHT) == 7


def test_without_a_keeper_a_worker_follows_the_last_days_versions(town, past_workspace):
    cluster = BrokerlessCluster(past_workspace, partitions=1)
    cluster.play([*messages(town, SPLIT, SPLIT), receipt(NIGHT, "a", sales=5, updated=SPLIT)])
    assert cluster.sales("till", NIGHT) == 5
    cluster.restart()
    cluster.route([receipt(NIGHT - HOUR, "a", sales=6, updated=SPLIT + HOUR)])
    cluster.route([receipt(NIGHT, "a", sales=5, updated=SPLIT)])
    step(cluster, town, 0.5)
    assert np.isnan(cluster.sales("till", NIGHT))
    assert cluster.sales("till", NIGHT - HOUR) == 6


def test_an_imported_file_reaches_workers_without_a_backfill(town, past_workspace):
    cluster = started(town, past_workspace)
    times = [SPLIT - 5 * HOUR, SPLIT - 500 * HOUR]
    rows = town.pos.head(2).assign(time=times, site="b", sales=[111, 222])
    Workspace(past_workspace.folder).import_data("pos", rows)
    cluster.corrections.follow_import(POS.conform(rows.assign(grain="hour")), cluster.snapshot)
    step(cluster, town, 0.5)
    assert [cluster.sales("b", time) for time in times] == [111, 222]
    assert len(cluster.backfills) == 1
