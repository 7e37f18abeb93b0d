from collections import Counter
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast import Workspace
from meshcast.stream.kafka.config.handover import (
    Ownership,
    moving_sites,
    publisher,
    updated_assignment,
)
from meshcast.stream.kafka.config.regions import Regions, Tiling
from meshcast.workspace.watched import watched_area
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.town import STEP

STEP_SECONDS = STEP * 60


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 20_000)), min_size=1, max_size=8))
def test_a_change_never_alters_who_publishes_a_tick_that_may_be_under_way(moves):
    now = 1e9
    assignment = updated_assignment({}, {"a": 0}, now, STEP_SECONDS)
    for owner, seconds_later in moves:
        now += seconds_later
        before = assignment["a"]
        assignment = updated_assignment(assignment, {"a": owner}, now, STEP_SECONDS)
        for tick in range(int(now) - 3 * 3600, int(now) + STEP_SECONDS + 1, 300):
            assert publisher(assignment["a"], tick) == publisher(before, tick)
        assert publisher(assignment["a"], now + 2 * STEP_SECONDS) == owner
    settled = updated_assignment(assignment, {"a": owner}, now + 86_400, STEP_SECONDS)
    assert settled == {"a": [Ownership(owner)]}
    assert not moving_sites(settled, {"a": owner})


@pytest.mark.parametrize("slower", [0, 1])
def test_a_site_that_changes_partition_has_each_tick_once(embedded_run, city_past, slower):
    tiling = Tiling(2, region_km=10)
    bench = BrokerlessCluster(city_past, partitions=2)
    ticks = pd.date_range(embedded_run.first, periods=5, freq=f"{STEP}min")

    def play(tick):
        bench.play([message for message in embedded_run.messages if message[0] == tick])

    play(ticks[0])
    area = watched_area(city_past, ())
    before = tiling.site_owners(area)
    elsewhere = next(site for site in before if site != "nowhere" and before[site] != before["b"])
    moved = area.neighbourhoods.sites.loc[[elsewhere], ["lat", "lon"]].assign(site="b")
    Workspace(city_past.folder).import_data("sites", moved.reset_index(drop=True))
    area = watched_area(city_past, ())
    owners = tiling.site_owners(area)
    published = updated_assignment({}, before, 0, STEP_SECONDS)
    assignment = updated_assignment(published, owners, ticks[1].timestamp(), STEP_SECONDS)
    moving = moving_sites(assignment, owners)
    assert list(moving) == ["b"]

    bench.stale_snapshots[slower] = bench.snapshot
    bench.snapshot = replace(bench.snapshot, regions=Regions(area, 2, 10, moving))
    play(ticks[1])
    bench.stale_snapshots.clear()
    play(ticks[2])
    bench.restart()
    play(ticks[3])
    play(ticks[4])

    issued = Counter(pd.Timestamp(m["issued"]) for m in bench.forecasts if m["site"] == "b")
    assert issued == dict.fromkeys(ticks, 3)
    parts = [tick.part for tick in bench.ticks if "b" in set(tick.forecasts["site"])]
    assert parts == [before["b"]] * 3 + [owners["b"]] * 2
