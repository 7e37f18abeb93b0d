from math import nan

import pytest

from meshcast.web.charts.axes import Axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.ranking import Bar, ranking
from meshcast.web.charts.series import ChartSeries


def chart_of(series):
    return Chart([series], ["a", "b", "c", "d"], Axis(0, 4), Axis(-10, 10))


@pytest.mark.parametrize(
    ("options", "paths"),
    [
        ({}, [("line", "M0.00,50.0 25.00,0.0h0M75.00,75.0h0")]),
        ({"bridge_gaps": True}, [("line", "M0.00,50.0 25.00,0.0 75.00,75.0h0")]),
        ({"style": "dots"}, [("dots", "M0.00,50.0h0M25.00,0.0h0M75.00,75.0h0")]),
    ],
)
def test_a_missing_value_is_never_drawn_as_zero(options, paths):
    series = ChartSeries("sales", [0, 10, nan, -5], "red", **options)
    assert chart_of(series).paths(series) == paths


def test_a_negative_bar_hangs_from_zero():
    series = ChartSeries("sales", [nan, -5, nan, nan], "red", "bars")
    assert chart_of(series).paths(series) == [("bars", "M17.00,75.0h16.00V50.0h-16.00z")]


def test_a_band_shows_both_ends_even_at_a_single_point():
    series = ChartSeries("range", [4, 6, nan, 10], "red", "band", lower=[0, 2, 1, 8])
    chart = chart_of(series)
    paths = dict(chart.paths(series))
    assert paths["band"].startswith("M0.00,30.0 25.00,20.0 25.00,40.0 0.00,50.0z")
    assert paths["whiskers"] == "M75.00,10.0V0.0"
    assert chart.hover_data()["values"] == [["0 – 4", "2 – 6", "", "8 – 10"]]


def test_a_ranking_leaves_room_for_negative_bars():
    bars = ranking(Bar("site", value, "") for value in (3, -1, nan))
    assert [bars.percent(value) for value in (-1, 0, nan, 3)] == [0, 25, 25, 100]
    assert ranking([Bar("site", 0, "")]).percent(0) == 0
