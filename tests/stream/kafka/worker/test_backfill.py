"""After an import or a very late reading, a shard fetches only the hours that have changed."""

import numpy as np
import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import DAY, HOUR
from meshcast.stream.kafka.client.records import GridRow, Readings
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.sender import body, messages
from tests.support.town import SPLIT, STEP

ONE_STEP = pd.Timedelta(minutes=STEP)


def play(bench, town, step, *more):
    time = SPLIT + step * ONE_STEP
    bench.play([*messages(town, time, time), *((time, "population", one) for one in more)])


@pytest.fixture
def bench(town, past_workspace):
    bench = BrokerlessCluster(past_workspace, partitions=1, archives=True)
    play(bench, town, 0)
    return bench


def assert_window_equals_a_new_shards(bench, town, step):
    """Both are compared after the step, and the old one after a restart too."""
    bench.restart()
    play(bench, town, step)
    new = BrokerlessCluster(bench.workspace, partitions=1)
    play(new, town, step)
    ours, theirs = (cluster.shards[0].state.engine.grids() for cluster in (bench, new))
    for name in ("steps", "hours", "sales", "receipt_counts"):
        slots = theirs[name][0].slots[1:]
        np.testing.assert_array_equal(ours[name][0].take(slots), theirs[name][0].take(slots), name)


@pytest.mark.parametrize(
    ("feed", "age", "fields"),
    [
        ("pos", 9 * DAY, {"site": "b", "sales": 77}),
        ("pos", 3 * HOUR, {"site": "b", "sales": 77}),
        ("population", 9 * DAY + ONE_STEP, {"cell": "c11", "population": 77}),
        ("population", 3 * HOUR + ONE_STEP, {"cell": "c11", "population": 77}),
    ],
)
def test_an_import_sends_and_saves_only_the_hours_that_it_changed(bench, town, feed, age, fields):
    whole_window = len(bench.backfills[0])
    saved = dict(bench.states[0])
    reading = pd.DataFrame([{"time": SPLIT - age, **fields}])
    Workspace(bench.workspace.folder).import_data(feed, reading)
    bench.announce_import()
    play(bench, town, 1)
    answer = [record for record in bench.backfills[1] if isinstance(record, GridRow | Readings)]
    assert 0 < len(answer) <= 10 < whole_window / 100
    assert sum(saved.get(key) != value for key, value in bench.states[0].items()) <= 20
    assert_window_equals_a_new_shards(bench, town, 2)


def test_an_import_from_before_the_window_sends_nothing(bench, town):
    old = pd.DataFrame([{"time": SPLIT - 400 * DAY, "site": "b", "sales": 77}])
    Workspace(bench.workspace.folder).import_data("pos", old)
    bench.announce_import()
    play(bench, town, 1)
    assert len(bench.backfills) == 1
    assert bench.forecasts[-1]["issued"] == (SPLIT + ONE_STEP).isoformat()


def test_population_that_is_days_late_is_worked_into_its_hour(bench, town):
    hour_end = SPLIT - 3 * DAY
    of_hour = town.population["time"].between(hour_end - HOUR, hour_end, inclusive="right")
    others = town.population[of_hour & (town.population["cell"] == "c11")]["population"].iloc[:-1]
    play(bench, town, 1, body(time=hour_end, cell="c11", population=9000))
    bench.restart()  # it must still know that the hour is owed
    play(bench, town, 2)
    population = bench.shards[0].state.engine.forecaster.panel.population
    means = population.hours.take(np.array(bench.workspace.clock.minute(hour_end) // 60))
    assert means[population.cells.get_loc("c11")] == pytest.approx(np.mean([*others, 9000]))
    assert_window_equals_a_new_shards(bench, town, 3)
    assert len(bench.backfills) == 2
