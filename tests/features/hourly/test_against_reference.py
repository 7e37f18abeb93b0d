from dataclasses import replace
from datetime import UTC

import numpy as np
import pandas as pd
import pytest

from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.recipes.paper import Paper
from tests.features.hourly.reference import Reference
from tests.support.town import at, make_town

SITES = ["007", "b", "c", "d"]
# Issue times, and leads in minutes.
REQUESTS = [
    ("2024-10-14T12:00-04:00", 0),  # a holiday
    ("2024-10-21T11:30-04:00", 30),  # a week after it
    ("2024-11-03T01:00-05:00", 120),  # the repeated hour
    ("2024-11-03T07:30-05:00", 150),  # population is silent, and so is site c
    ("2024-11-03T17:00-05:00", 60),  # weather is silent
    ("2024-11-04T01:00-05:00", 0),  # a day after the repeated hour
]


@pytest.fixture(scope="module")
def reference_and_workspace(tmp_path_factory):
    """A `Reference` and a workspace, with over a year of history so that no statistic is empty."""
    town = make_town(first=at("2023-09-20"))
    recent = town.population["time"] > at("2024-09-01")
    town = replace(
        town,
        sites=town.sites[town.sites["site"].isin(SITES)],
        pos=town.pos[town.pos["site"].isin(SITES)],
        population=town.population[recent],
    )
    return Reference(town), town.workspace(tmp_path_factory.mktemp("reference_and_workspace"))


@pytest.mark.parametrize("recipe", [Live, Paper])
@pytest.mark.parametrize(("issued", "lead"), REQUESTS)
def test_features_agree_with_the_reference_implementation(
    reference_and_workspace, recipe, issued, lead
):
    reference, workspace = reference_and_workspace
    places = workspace.neighbourhoods()
    issued = pd.Timestamp(issued).tz_convert(UTC)
    target = issued + pd.Timedelta(minutes=lead)
    minute = workspace.clock.minute(issued)
    panel = recipe.panel(workspace.settings, places, 12)
    HistoryLoader(workspace, "sales", panel, minute // 60, panel.add).advance(minute // 60)
    requests = ForecastRequests.of(np.array([minute]), np.array([(minute + lead) // 60]))
    table = FeatureTable.of(recipe.features(panel, requests), requests, places.sites.index)
    times = issued.to_pydatetime(), target.to_pydatetime()

    for number, site in enumerate(SITES):
        cells = list(places.cells[[c for c in places.cells_of_site[number] if c >= 0]])
        if recipe is Paper:
            expected = reference.paper(site, cells, *times)
        else:
            others = zip(
                places.sites_of_site[number, :3], places.site_distances_km[number], strict=False
            )
            expected = reference.live(site, cells, {SITES[n]: km for n, km in others}, *times)
        found = {name: float(table[name][number]) for name in expected}
        expected = {name: float(value) for name, value in expected.items()}
        assert found == pytest.approx(expected, rel=1e-4, abs=2e-4, nan_ok=True), site
