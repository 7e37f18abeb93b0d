"""What holds for every recipe."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from meshcast.errors import TooLittleHistoryError
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import forecast_at, walk_forward
from meshcast.workspace.results import REASONS
from tests.support.town import END, FIRST, SPLIT, at


def test_every_site_and_hour_gets_a_valid_forecast(town_workspace, model):
    rows = walk_forward(town_workspace, model, SPLIT, END)
    assert len(rows) == 7 * 121
    assert rows.drop(columns=["so_far", "usual_so_far"]).notna().all().all()
    assert ((rows["lower"] >= 0) & (rows["lower"] <= rows["forecast"])).all()
    assert (rows["upper"] > rows["forecast"])[~rows["closed"]].all()
    assert rows["surge_probability"].between(0, 1).all()
    reasons = rows[list(REASONS)].sum(axis=1)
    np.testing.assert_allclose(reasons, rows["forecast"] - rows["usual"], atol=1e-3)


def test_a_stored_model_forecasts_as_before(town_workspace, model):
    loaded = HourlyModel.from_files(model.id, model.to_files())
    issued = at("2024-11-04 12:30")
    pd.testing.assert_frame_equal(
        forecast_at(town_workspace, loaded, issued),
        forecast_at(town_workspace, model, issued),
        check_exact=True,
    )
    assert sum(loaded.ensemble.importance().values()) == pytest.approx(1)


def test_closed_hours_forecast_nothing(town_workspace, model):
    rows = walk_forward(town_workspace, model, SPLIT, END).set_index("site")
    for site, hours in {"lunch": range(11, 15), "till": range(8, 21), "b": range(24)}.items():
        own = rows.loc[site]
        assert set(own.loc[~own["closed"], "time"].dt.hour) == set(hours)
        assert not own.loc[own["closed"], ["forecast", "upper", "surge_probability"]].any().any()


def scrambled_after(town, time, delays):
    """Every reading that arrives later is changed or gone, and new ones are added."""
    random = np.random.default_rng(5)
    late = {name: time - pd.Timedelta(minutes=minutes) for name, minutes in delays.items()}

    def scrambled(rows, later, column, low, high):
        rows = rows.copy()
        rows.loc[later, column] = random.uniform(low, high, later.sum())
        return rows[~later | (random.random(len(rows)) < 0.7)]

    hour_ends = town.pos["time"].dt.tz_convert("UTC").dt.floor("h") + pd.Timedelta(hours=1)
    is_receipt = town.pos["site"] == "till"
    sold_by = hour_ends.mask(is_receipt, town.pos["time"].dt.tz_convert("UTC"))
    arrival = town.weather["issued"].fillna(town.weather["time"])
    weather = scrambled(town.weather, arrival > late["weather_minutes"], "temperature", -30, 50)
    revised = town.weather.drop_duplicates("time").assign(
        issued=time + pd.Timedelta(minutes=1), humidity=1
    )
    return replace(
        town,
        population=scrambled(
            town.population,
            town.population["time"] > late["population_minutes"],
            "population",
            0,
            9000,
        ),
        weather=pd.concat([weather, revised]),
        pos=scrambled(town.pos, sold_by > late["pos_minutes"], "sales", 0, 900),
    )


@pytest.mark.parametrize(
    "delays",
    [
        {"population_minutes": 0, "weather_minutes": 0, "pos_minutes": 0},
        {"population_minutes": 70, "weather_minutes": 150, "pos_minutes": 480},
    ],
)
def test_nothing_that_arrives_later_changes_a_model_or_its_forecast(town, models, tmp_path, delays):
    issued = at("2024-10-31 08:30")
    workspaces = [
        version.workspace(tmp_path / name, **delays)
        for name, version in {"real": town, "other": scrambled_after(town, issued, delays)}.items()
    ]
    for recipe in (model.recipe for model in models.values()):
        fitted = [
            train(workspace, recipe, issued, parameters={"rounds": 8}) for workspace in workspaces
        ]
        assert fitted[0].to_files() == fitted[1].to_files()
        now = [forecast_at(workspace, fitted[0], issued) for workspace in workspaces]
        pd.testing.assert_frame_equal(*now, check_exact=True)
        start = issued - pd.Timedelta(days=3)
        walks = [
            walk_forward(workspace, fitted[0], start, END, lead_minutes=90)
            for workspace in workspaces
        ]
        pd.testing.assert_frame_equal(
            *(walk[walk["issued"] <= issued] for walk in walks), check_exact=True
        )
        assert not walks[0].equals(walks[1])


def test_too_little_history_says_how_much_is_needed(town_workspace, model):
    with pytest.raises(TooLittleHistoryError, match=r"needs \d+ days .* POS runs from 2024-09-14"):
        train(town_workspace, model.recipe, FIRST + pd.Timedelta(days=4))
