"""A till's "complete until" reaches the engines, and decides whether a tick waits for it."""

from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

from meshcast.clock import HOUR
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.schema import KINDS, POS
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.sender import body, messages
from tests.support.town import SPLIT, configured

MINUTE = pd.Timedelta(minutes=1)


def last_word(engine, site="till"):
    panel = engine.forecaster.panel
    minute = panel.sales.receipts.last_word[panel.sales.sites.get_loc(site)]
    return panel.clock.timestamp(int(minute))


def play(service, town, time, *, without=None, statements=True):
    town = replace(town, pos=town.pos[town.pos["site"] != without])
    for _, feed, message in messages(town, time, time, statements=statements):
        service.post(KINDS[feed], message)
    service.step()


def test_it_reaches_the_embedded_engine_and_survives_a_restart(town, past_workspace):
    service = EmbeddedService(past_workspace)
    play(service, town, SPLIT, statements=False)
    assert last_word(service._running.engine) < SPLIT - 3 * HOUR
    for stated in (SPLIT, SPLIT - HOUR):  # it never moves back
        service.post(POS, body(site="till", complete_until=stated))
        service.step()
        assert last_word(service._running.engine) == SPLIT
    restarted = EmbeddedService(past_workspace)
    restarted.step()
    assert last_word(restarted._running.engine) == SPLIT


def test_it_reaches_workers_and_survives_a_restart_and_a_backfill(town, past_workspace):
    cluster = BrokerlessCluster(past_workspace, partitions=1, archives=True)
    statement = SPLIT, "pos", body(site="till", complete_until=SPLIT)
    cluster.play([*messages(town, SPLIT, SPLIT, statements=False), statement])
    assert last_word(cluster.shards[0].state.engine) == SPLIT
    assert past_workspace.history.complete_until() == {"till": SPLIT}
    backfill = partial(cluster.announce_import, with_hours=False)
    for number, change in enumerate((cluster.restart, backfill), 1):
        change()
        time = SPLIT + number * HOUR / 2
        cluster.play(list(messages(town, time, time, statements=False)))
        assert last_word(cluster.shards[0].state.engine) == SPLIT
    assert len(cluster.backfills) == 2


@pytest.mark.parametrize("is_polled", [False, True], ids=["sends totals", "is polled"])
def test_a_tick_waits_only_until_the_site_has_stated_it(town, past_workspace, is_polled):
    site = "b"
    workspace = configured(past_workspace.folder, deadline_seconds=900)
    service = EmbeddedService(workspace)
    tick = SPLIT + HOUR
    # Every cell and site reports each time, so that nothing else is waited for.
    population = town.population[town.population["time"] == SPLIT]
    pos = town.pos[town.pos["time"] == SPLIT - HOUR]
    steady = replace(
        town,
        population=pd.concat(population.assign(time=SPLIT + n * HOUR / 2) for n in range(3)),
        pos=pd.concat([pos, pos.assign(time=SPLIT)]),
    )
    play(service, steady, SPLIT, without=site if is_polled else None)
    play(service, steady, SPLIT + HOUR / 2)
    if is_polled:
        service.post(POS, body(site=site, complete_until=tick - MINUTE))
    play(service, steady, tick, without=site)
    assert workspace.results.last_tick == tick - HOUR / 2
    service.post(POS, body(site=site, complete_until=tick))
    service.step()
    assert workspace.results.last_tick == tick
