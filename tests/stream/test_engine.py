import pandas as pd
import pytest

from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.forecaster import Forecaster
from meshcast.stream.engine import Engine
from tests.support.town import at

TICK = at("2024-10-30 12:00")
SECOND = pd.Timedelta(seconds=1)


@pytest.fixture
def new_engine(town_workspace, models):
    """Makes engines that hold all the readings that came before TICK."""

    def start():
        engine = Engine(
            Forecaster(models["live"], town_workspace.settings, town_workspace.neighbourhoods()),
            TICK,
        )
        cutoffs = dict.fromkeys(
            engine.forecaster.panel.feeds, town_workspace.clock.minute(TICK) - 1
        )
        HistoryLoader(
            town_workspace, "sales", engine.forecaster.panel, engine.hour, engine.take, cutoffs
        ).advance(engine.hour)
        return engine

    return start


@pytest.fixture
def due(town, town_workspace):
    """The readings that come at TICK, by feed."""
    population = town.population[town.population["time"] == TICK]
    everywhere = pd.DataFrame({"time": TICK, "cell": town.cells["cell"], "population": 500.0})
    return {
        "population": pd.concat([population, everywhere]).drop_duplicates("cell"),
        "pos": town_workspace.hourly("sales", TICK - 3600 * SECOND, TICK),
    }


def test_a_tick_waits_for_its_step_but_not_past_the_deadline(new_engine, due):
    engine = new_engine()
    assert engine.incomplete_feeds() == ["population", "pos"]
    engine.take("pos", due["pos"])
    engine.take("population", due["population"][:20])
    assert not engine.is_due(TICK + 119 * SECOND)
    assert engine.is_due(TICK + 120 * SECOND)
    engine.take("population", due["population"][20:])
    assert engine.is_due(TICK)
    assert not engine.is_due(TICK - SECOND)


def test_order_and_repeats_of_readings_do_not_matter(new_engine, due):
    plain, shuffled = new_engine(), new_engine()
    for feed, rows in due.items():
        plain.take(feed, rows)
    for feed, rows in reversed(due.items()):
        for number in pd.Series(range(len(rows))).repeat(2).sample(frac=1, random_state=0):
            shuffled.take(feed, rows.iloc[[number]])
    pd.testing.assert_frame_equal(
        plain.tick().forecasts, shuffled.tick().forecasts, check_exact=True
    )


def test_readings_from_the_future_are_handed_back_and_change_nothing(new_engine, due):
    plain, other = new_engine(), new_engine()
    for feed, rows in due.items():
        early = pd.concat(rows.assign(time=TICK + hours * 3600 * SECOND) for hours in (5, 38, 9000))
        assert len(other.take(feed, early)) == len(early)
    assert other.next_tick == TICK
    pd.testing.assert_frame_equal(plain.tick().forecasts, other.tick().forecasts, check_exact=True)
