"""A panel that has cached rows must read as a new one that was given the same readings."""

import numpy as np
import pandas as pd
import pytest

from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.panel import FEATURE_VERSION, Panel
from meshcast.features.panel.sales import BaselineField
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.hourly.calibration import IntervalCalibrator
from meshcast.workspace.schema import CELLS, SITES
from meshcast.workspace.settings import new_settings

NOW = 20_280 * 24  # a clock hour in July 2025
PAST = np.arange(NOW - 30 * 24, NOW)


def new_panel(timezone="Asia/Tokyo"):
    sites = SITES.conform(pd.DataFrame({"site": ["a"], "lat": 35.0, "lon": 135.0}))
    places = Neighbourhoods.build(sites, CELLS.empty().astype({"cell": "str"}), 4)
    return Panel(new_settings(timezone, "JP", 10), places, feature_version=FEATURE_VERSION)


def add_sales(panel, hours, amounts):
    rows = {"time": panel.clock.timestamps(hours * 60), "site": "a", "amount": amounts}
    panel.add("pos", pd.DataFrame(rows).assign(from_receipts=False))


def derived_rows(panel):
    hours = NOW + np.arange(-12, 12, 4)
    sales = panel.sales
    return [
        sales.day_levels(hours),
        sales.expected(hours, BaselineField.LEVEL),
        sales.settled.take(PAST),
    ]


@pytest.mark.parametrize("timezone", ["Asia/Tokyo", "America/Los_Angeles"])
def test_a_late_sale_reaches_every_row_that_is_derived_from_it(timezone):
    # A sale also makes the ten hours before it count as trading, and their zeros as real.
    amounts = np.where(PAST < NOW - 96, 100.0, 0.0)
    for late in NOW - np.arange(13, 61):
        cached = new_panel(timezone)
        fresh = new_panel(timezone)
        for panel in cached, fresh:
            add_sales(panel, PAST, amounts)
        derived_rows(cached)
        for panel in cached, fresh:
            add_sales(panel, np.array([late]), 150.0)
        for found, expected in zip(derived_rows(cached), derived_rows(fresh), strict=True):
            np.testing.assert_array_equal(found, expected)


def test_corrected_days_change_what_counts_as_a_one_off():
    panel = new_panel()
    hours = np.array([NOW])
    order = np.full((1, 1), 500, np.float32)
    add_sales(panel, PAST, 100.0)
    assert np.isnan(panel.sales.one_offs.removed(order, hours))
    add_sales(panel, NOW - 24 * np.arange(2, 6), 400.0)
    assert panel.sales.one_offs.removed(order, hours) == 500


def test_the_live_score_follows_new_forecasts_and_corrected_sales():
    panel = new_panel()
    calibrator = IntervalCalibrator(panel, span_hours=12)
    requests = ForecastRequests.at_tick((NOW - 5) * 60)
    forecast, lower, upper = (np.full((3, 1), value, np.float32) for value in (90, 80, 110))
    add_sales(panel, PAST, 100.0)
    assert calibrator.score(NOW).hours == 0
    calibrator.record_forecasts(requests, forecast, lower, upper, usual=forecast)
    assert calibrator.score(NOW).error == 10
    calibrator.record_published(requests, lower, upper)
    assert calibrator.score(NOW).covered == 1
    add_sales(panel, np.array([NOW - 5]), 120.0)
    assert calibrator.score(NOW).error == 30


def test_population_may_name_other_cells_at_each_step():
    panel = new_panel()
    population = panel.population
    for step, columns in enumerate(([0, 1], [0, 1], [1, 2]), NOW * 6):
        time = panel.clock.timestamp(step * 10)
        rows = {"time": time, "cell": population.cells[columns], "population": [7, 8]}
        panel.add("population", pd.DataFrame(rows))
        assert population.steps.take(np.array(step))[columns].tolist() == [7, 8]
