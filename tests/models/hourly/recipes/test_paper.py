from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.models.hourly.recipes.site_embedding import SiteEmbedding
from meshcast.models.hourly.walk_forward import forecast_at
from tests.support.town import at


def test_has_the_published_inputs_and_the_lead(models):
    trees = models["paper"].ensemble.trees
    counts = {name: len(booster.features) for name, booster in trees.items()}
    assert counts == {"s1a": 92 + 1, "s1b": 92 - 33 + 1, "s2a": 7, "s2b": 7}


def test_forecasts_use_no_pos_of_the_last_two_weeks(town, town_workspace, models, tmp_path):
    issued = at("2024-11-01 12:00")
    pos = town.pos[town.pos["site"] != "new"].copy()
    pos.loc[pos["time"] > issued - pd.Timedelta(days=14, hours=-2), "sales"] *= 10
    other = replace(town, pos=pos).workspace(tmp_path)
    forecasts = [
        forecast_at(workspace, models["paper"], issued)["forecast"]
        for workspace in (town_workspace, other)
    ]
    pd.testing.assert_series_equal(*forecasts)


def test_a_new_site_is_placed_among_the_sites_most_like_it():
    traits = np.array(
        [[20 + n, 0, 5] for n in range(6)] + [[200 + n, 30, 90] for n in range(6)], np.float32
    )
    embedding = SiteEmbedding.fit(traits)
    placed = embedding.place(
        np.array([-1, 2]), np.array([[210, 30, np.nan], [0, 0, 0]], np.float32)
    )
    np.testing.assert_allclose(
        placed, [embedding.positions[-3:].mean(axis=0), embedding.positions[2]], 1e-5
    )
