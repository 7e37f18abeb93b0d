import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from meshcast.stream.schemas import Forecast, forecast_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tick import Tick
from tests.released.sample import HOUR, NOW

NEW_COLUMNS = ["rush_probability", "quiet_probability", "busy", "so_far", "usual_so_far"]


@pytest.fixture
def results(tmp_path):
    """The results that format version 1 stored."""
    shutil.unpack_archive(Path(__file__).parents[1] / "released" / "format-1.zip", tmp_path)
    return WorkspaceDir(tmp_path).results


def test_old_forecasts_are_served_without_a_rush_probability(results):
    messages = forecast_messages(results.newest(), "Asia/Tokyo")
    found = {
        (m.rush_probability, m.busy, m.current_hour) for m in map(Forecast.model_validate, messages)
    }
    assert found == {(None, False, None)}


def test_the_old_table_takes_old_and_new_ticks(results):
    rows = results.newest()
    results.publish(Tick(NOW + HOUR, "sales", rows.drop(columns=NEW_COLUMNS)))
    results.publish(Tick(NOW + 2 * HOUR, "sales", rows.assign(rush_probability=0.7, busy=True)))
    old, new = (results.read(time, time) for time in (NOW + HOUR, NOW + 2 * HOUR))
    assert old["forecast"].tolist() == new["forecast"].tolist() == rows["forecast"].tolist()
    assert old["rush_probability"].isna().all()
    assert (new["busy"] & (new["rush_probability"] == 0.7)).all()


def test_a_missing_amount_erases_an_actual(results):
    rows = results.newest(["shibuya"])
    tick = Tick(NOW, "sales", rows, rows[["site", "time"]].assign(amount=5.0))
    results.publish(tick)
    results.publish(replace(tick, actuals=tick.actuals[:1].assign(amount=np.nan)))
    actual = results.hours_of_site("shibuya", rows.set_index("time").index)["actual"]
    np.testing.assert_array_equal(actual, [np.nan, 5, 5])
