import shutil

import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.stream.replay.runner import replay
from tests.support.town import END, at, configured, make_town


def assert_replay_equals_backtest(workspace, model, start, end):
    ticks = list(replay(workspace, model, start, end))
    replayed = pd.concat(tick.forecasts for tick in ticks)
    leads = (replayed["time"] - replayed["issued"]) // pd.Timedelta(minutes=1)
    assert sorted(leads.unique()) == [0, 30, 60, 90, 120, 150]
    for lead, streamed in replayed.groupby(leads.to_numpy()):
        walked = walk_forward(
            workspace, model, start, end + pd.Timedelta(hours=3), lead_minutes=lead
        )
        walked = walked[(walked["issued"] >= start) & (walked["issued"] < end)]
        pd.testing.assert_frame_equal(
            streamed.reset_index(drop=True), walked.reset_index(drop=True), check_exact=True
        )
    return replayed


def test_replay_equals_backtest_through_gaps_and_a_clock_change(town_workspace, model):
    replayed = assert_replay_equals_backtest(
        town_workspace, model, at("2024-11-02 09:00"), at("2024-11-04 04:00")
    )
    assert replayed["time"].map(lambda time: time.utcoffset()).nunique() == 2
    assert {"population", "weather"} <= set(",".join(replayed["missing"]).split(","))
    if model.recipe.recipe == "live":
        assert (replayed["upper"] != replayed["raw_upper"]).any()
        assert replayed["missing"].str.contains("pos").any()


def test_replay_equals_backtest_with_delayed_feeds(town_workspace, models, tmp_path):
    folder = shutil.copytree(town_workspace.folder, tmp_path / "w")
    workspace = configured(folder, population_minutes=70, weather_minutes=150, pos_minutes=490)
    assert_replay_equals_backtest(
        workspace, models["live"], at("2024-11-02 20:00"), at("2024-11-04")
    )


def test_replay_equals_backtest_when_the_clocks_go_forward(models, tmp_path):
    workspace = make_town(at("2025-02-01"), at("2025-03-12")).workspace(tmp_path)
    assert_replay_equals_backtest(
        workspace, models["live"], at("2025-03-08 22:00"), at("2025-03-10 04:00")
    )


def test_an_empty_period_is_an_error(town_workspace, models):
    with pytest.raises(MeshcastError, match="nothing to replay"):
        next(replay(town_workspace, models["live"], END + pd.Timedelta(days=1)))
