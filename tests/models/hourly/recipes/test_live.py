from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from meshcast.models.hourly.evaluation import metrics
from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import forecast_at, walk_forward
from tests.support.town import END, SPLIT, at, make_town

NOON = at("2024-11-05 12:00")


def with_actuals(workspace, rows):
    return rows.merge(actuals(workspace, "sales", rows["time"].min(), END), on=["time", "site"])


def first_hour(workspace, model, issued=NOON):
    return forecast_at(workspace, model, issued).query("time == issued").set_index("site")


@pytest.mark.parametrize("feed", ["population", "weather", "pos"])
def test_a_silent_feed_is_named_and_widens_the_range(town_workspace, models, feed):
    start = at("2024-11-05 03:00")
    cutoffs = {feed: town_workspace.clock.minute(start) - 240}
    whole, cut = (
        walk_forward(town_workspace, models["live"], start, END, cutoffs=outage).query(
            "site == 'b'"
        )
        for outage in (None, cutoffs)
    )
    assert not whole["degraded"].any()
    assert cut["degraded"].all()
    assert set(cut["missing"]) == {feed}
    assert (cut["forecast"] > 0).all()
    assert (cut["upper"] - cut["lower"]).sum() > (whole["upper"] - whole["lower"]).sum()


def test_learns_the_effects_in_the_simulated_town(town_workspace, models):
    summary = metrics.summary(
        with_actuals(town_workspace, walk_forward(town_workspace, models["live"], SPLIT, END))
    )
    assert summary.error < 0.75 * summary.reference_error


def test_with_every_feed_silent_for_months_the_stored_profile_is_used(town_workspace, models):
    now, later = (
        first_hour(town_workspace, models["live"], time) for time in (NOON, at("2025-06-03 12:00"))
    )
    assert not later.loc["b", ["why_crowd", "why_weather", "why_pace"]].any()
    assert later.loc["b", "missing"] == "population,weather,pos"
    assert later.loc["b", "forecast"] == pytest.approx(later.loc["b", "usual"], rel=0.15)
    assert later.loc["b", "usual"] == pytest.approx(now.loc["b", "usual"], rel=0.4)


def test_a_site_with_no_history_borrows_from_those_around_it(town_workspace, models):
    rows = first_hour(town_workspace, models["live"], at("2024-11-02 12:00"))
    new = rows.loc["new"]
    others = rows.drop("new")
    assert new["basis"] == "similar"
    assert set(others["basis"]) == {"model"}
    assert others["usual"].min() < new["forecast"] < others["usual"].max()
    assert (new["upper"] - new["lower"]) / new["forecast"] > 1.5 * (
        (others["upper"] - others["lower"]) / others["forecast"]
    ).median()


def test_a_site_that_reports_zeros_does_not_pull_down_its_neighbours(
    town, town_workspace, models, tmp_path
):
    failed = (town.pos["site"] == "b") & (town.pos["time"] >= NOON - pd.Timedelta(hours=5))
    zeros = replace(town, pos=town.pos.assign(sales=town.pos["sales"].mask(failed, 0)))
    before, after = (
        first_hour(workspace, models["live"])
        for workspace in (town_workspace, zeros.workspace(tmp_path))
    )
    assert after.loc["b", "forecast"] < before.loc["b", "forecast"]
    np.testing.assert_allclose(after["forecast"].drop("b"), before["forecast"].drop("b"), rtol=0.05)


def test_closed_days_are_left_out_of_training_and_of_the_usual_level(town, models, tmp_path):
    closed = (town.pos["site"] == "b") & town.pos["time"].between(
        at("2024-10-21"), at("2024-10-28")
    )
    zeros = replace(town, pos=town.pos.assign(sales=town.pos["sales"].mask(closed, 0))).workspace(
        tmp_path / "a"
    )
    absent = replace(town, pos=town.pos[~closed]).workspace(tmp_path / "b")
    rows = [
        train(workspace, Live, SPLIT, parameters={"rounds": 1}).metadata["rows"]
        for workspace in (zeros, absent)
    ]
    # Only the zeros within ten hours of a sale, at either end of the closure, are trained on.
    assert rows[0] - rows[1] <= 2 * 21 < models["live"].metadata["rows"] - rows[0]
    usual = [
        first_hour(workspace, models["live"], at("2024-10-29 12:00")).loc["b", "usual"]
        for workspace in (zeros, absent)
    ]
    assert usual[0] == usual[1]


def test_a_crowd_is_given_as_the_reason_for_its_surge(town, models, tmp_path):
    gathering = town.population["time"].between(NOON - pd.Timedelta(minutes=30), NOON)
    people = town.population.assign(
        population=town.population["population"] * np.where(gathering, 4, 1)
    )
    row = first_hour(replace(town, population=people).workspace(tmp_path), models["live"]).loc["b"]
    assert row["surge_probability"] > 0.5
    assert row["why_crowd"] > 0.6 * (row["forecast"] - row["usual"]) > 0


def test_ranges_recalibrate_when_sales_turn_noisier(models, tmp_path):
    end = at("2024-11-30")
    town = make_town(end=end)
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(town.pos))
    noise = np.where(town.pos["time"] >= SPLIT, noise, 1)
    workspace = replace(town, pos=town.pos.assign(sales=town.pos["sales"] * noise)).workspace(
        tmp_path
    )
    rows = walk_forward(workspace, models["live"], SPLIT, end)
    rows = rows.merge(actuals(workspace, "sales", at("2024-11-14"), end)).query(
        "site in ['007', 'b', 'd']"
    )
    assert rows["actual"].between(rows["raw_lower"], rows["raw_upper"]).mean() < 0.6
    assert 0.74 < rows["actual"].between(rows["lower"], rows["upper"]).mean() < 0.86


def test_a_search_replaces_bad_parameters(town_workspace):
    poor = {"rounds": 40, "learning_rate": 1.9, "extra_trees": False, "min_data_in_leaf": 2}
    model = train(town_workspace, Live, SPLIT, parameters=poor, search=3)
    assert model.metadata["search"]["error_after"] < model.metadata["search"]["error_before"]
    assert model.parameters["min_data_in_leaf"] != 2


def test_a_new_sites_first_hours_set_its_size(town, town_workspace, models, tmp_path):
    larger = town.pos.assign(sales=town.pos["sales"] * np.where(town.pos["site"] == "new", 5, 1))
    workspaces = town_workspace, replace(town, pos=larger).workspace(tmp_path)
    usual = [
        first_hour(workspace, models["live"], at("2024-11-02 16:00")).loc["new", "usual"]
        for workspace in workspaces
    ]
    assert 4 < usual[1] / usual[0] <= 5
