from datetime import date

import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.workspace.adjustments import (
    Adjustment,
    add_adjustment,
    apply_adjustments,
    kept_out,
    read_adjustments,
    remove_adjustment,
)
from tests.support.cafes import cafe, stored_cafes

DAY = date(2023, 3, 1)
NEXT_DAY = date(2023, 3, 2)


@pytest.fixture
def workspace(tmp_path):
    return stored_cafes(tmp_path, cafe(2), cafe(2, "b"), settings="day_start_hour = 4")


def forecasts():
    """Two business days of two sites. Each sells 10 at noon and 30 at 13:00 on the first."""
    times = pd.date_range("2023-03-01 04:00", periods=48, freq="h", tz="Europe/Berlin")
    rows = pd.DataFrame({"site": ["a", "b"]}).merge(pd.DataFrame({"time": times}), "cross")
    forecast = rows["time"].dt.strftime("%d %H").map({"01 12": 10.0, "01 13": 30.0}).fillna(0)
    return rows.assign(
        forecast=forecast, lower=forecast / 2, upper=2 * forecast, closed=forecast == 0
    )


def open_hours(rows):
    rows = rows[(rows["site"] == "a") & ~rows["closed"]]
    return dict(zip(rows["time"].dt.strftime("%d %H"), rows["forecast"], strict=True))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ((DAY, DAY, "add", 20), {"01 12": 15, "01 13": 45}),
        ((DAY, DAY, "add", 20, (13, 15)), {"01 12": 10, "01 13": 40, "01 14": 10}),
        ((DAY, DAY, "add", 8, (23, 1)), {"01 12": 10, "01 13": 30, "01 23": 4, "02 00": 4}),
        ((DAY, DAY, "percent", -50, (12, 13)), {"01 12": 5, "01 13": 30}),
        ((DAY, DAY, "closed", 0, (4, 13)), {"01 13": 30}),
        ((DAY, NEXT_DAY, "closed"), {}),
        ((DAY, NEXT_DAY, "total", 4), {"01 12": 1, "01 13": 3, "02 12": 1, "02 13": 3}),
        ((DAY, DAY, "none"), {"01 12": 10, "01 13": 30}),
    ],
)
def test_each_change_and_the_models_own_figure(workspace, change, expected):
    add_adjustment(workspace, Adjustment("a", *change, note="why"))
    before = forecasts()
    rows = apply_adjustments(workspace, before)
    assert open_hours(rows) == pytest.approx(expected)
    assert rows["model_forecast"].equals(before["forecast"])
    assert rows.eval("0 <= lower <= forecast <= upper").all()
    np.testing.assert_allclose(rows.eval("factor * model_forecast + offset"), rows["forecast"])
    assert rows.groupby("site")["note"].max().tolist() == ["why", ""]
    pd.testing.assert_frame_equal(rows[list(before)][48:], before[48:])


def test_part_of_a_day_gets_its_part_of_an_amount(workspace):
    add_adjustment(workspace, Adjustment("a", DAY, DAY, "add", 20, note="party"))
    add_adjustment(workspace, Adjustment("a", DAY, DAY, "percent", 100, note="fair"))
    rows = apply_adjustments(workspace, forecasts()[8:9], shape=forecasts())
    assert rows[["forecast", "note"]].to_numpy().tolist() == [[30, "party; fair"]]


def test_adding_twice_removing_and_keeping_out(workspace):
    party = Adjustment("a", DAY, DAY, "add", 5, (1, 3), train=False)
    stored = add_adjustment(workspace, party)
    assert add_adjustment(workspace, party) == stored
    other = add_adjustment(workspace, Adjustment("b", DAY, DAY, "closed"))
    rows = forecasts()[kept_out(workspace, forecasts())]
    assert (rows["site"] + rows["time"].dt.strftime(" %d %H")).tolist() == ["a 02 01", "a 02 02"]
    assert remove_adjustment(workspace, stored.id) == stored
    assert read_adjustments(workspace) == [other]
    with pytest.raises(MeshcastError, match="no adjustment"):
        remove_adjustment(workspace, stored.id)


@pytest.mark.parametrize(
    ("adjustment", "message"),
    [
        (Adjustment("z", DAY, DAY, "closed"), 'no site "z". There are: a, b'),
        (Adjustment("a", NEXT_DAY, DAY, "closed"), "the earlier one first"),
        (Adjustment("a", DAY, DAY, "percent", -101), "from -100"),
        (Adjustment("a", DAY, DAY, "add", float("nan")), "not nan"),
        (Adjustment("a", DAY, DAY, "total", float("inf")), "not inf"),
        (Adjustment("a", DAY, DAY, "closed", hours=(21, 18)), "past the end of the business day"),
        (Adjustment("a", DAY, DAY, "closed", hours=(9, 9)), "not hours"),
        (Adjustment("a", DAY, DAY, "closed", hours=(5, 35)), "not hours"),
        (Adjustment("a", DAY, DAY, note="x" * 201), "at most 200"),
        (Adjustment("a", DAY, DAY), "does nothing"),
    ],
)
def test_mistakes_are_refused(workspace, adjustment, message):
    with pytest.raises(MeshcastError, match=message):
        add_adjustment(workspace, adjustment)
    assert read_adjustments(workspace) == []
