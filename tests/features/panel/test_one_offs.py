import numpy as np
import pandas as pd
import pytest

from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import walk_forward
from tests.support.receipts import at, make_receipts, workspace_with

SPLIT = at("2025-03-17")
ORDERED = at("2025-03-18 12:00")
END = at("2025-03-27")
HOUR = pd.Timedelta(hours=1)


@pytest.fixture(scope="module")
def receipts():
    return make_receipts(at("2025-02-03"), END, per_hour=10)


def with_orders(receipts, amount, times=(ORDERED,)):
    orders = pd.DataFrame({"time": [time + HOUR / 3 for time in times], "site": "a"})
    return pd.concat([receipts, orders.assign(receipt=orders["time"].astype(str), sales=amount)])


def as_totals(receipts):
    return receipts.groupby([receipts["time"].dt.floor("h"), "site"])["sales"].sum().reset_index()


def settled(workspace, times):
    panel = Live.panel(workspace.settings, workspace.neighbourhoods(), 12)
    now = workspace.clock.minute(END) // 60
    HistoryLoader(workspace, "sales", panel, now, panel.add).advance(now)
    return panel.sales.settled.take(workspace.clock.minutes(pd.DatetimeIndex(times)) // 60)[:, 0]


@pytest.mark.parametrize(("form", "tolerance"), [(pd.DataFrame.copy, 0.02), (as_totals, 0.25)])
def test_one_huge_order_has_no_echo(receipts, tmp_path, form, tolerance):
    plain = workspace_with(tmp_path / "plain", form(receipts))
    catered = workspace_with(tmp_path / "catered", form(with_orders(receipts, 500_000)))
    model = train(plain, Live, SPLIT)
    expected, found = (walk_forward(each, model, ORDERED, END) for each in (plain, catered))
    for column in ("forecast", "rush_mean"):
        np.testing.assert_allclose(found[column], expected[column], rtol=tolerance)
    assert not found.loc[~expected["degraded"], "degraded"].any()


def test_a_crowd_that_stays_is_kept_from_its_second_hour(receipts, tmp_path):
    times = [ORDERED + n * HOUR for n in range(3)]
    workspace = workspace_with(tmp_path, as_totals(with_orders(receipts, 200_000, times)))
    assert (settled(workspace, times) > 200_000).tolist() == [False, True, True]


def test_an_order_that_comes_every_week_is_kept(receipts, tmp_path):
    times = [ORDERED - pd.Timedelta(weeks=n) for n in range(6)]
    workspace = workspace_with(tmp_path, with_orders(receipts, 200_000, times))
    assert settled(workspace, times[:1])[0] > 200_000


def test_a_model_without_a_feature_version_sees_history_as_it_was_trained_to(receipts, tmp_path):
    workspace = workspace_with(tmp_path, as_totals(with_orders(receipts, 500_000)))
    model = train(workspace, Live, SPLIT)
    earlier = HourlyModel.from_files(model.id, model.to_files())
    del earlier.ensemble.tables["feature_version"]
    assert (earlier.panel_kind, model.panel_kind) == ("live", "live-2")
    next_day = ORDERED + 24 * HOUR
    before, now = (
        walk_forward(workspace, each, next_day, next_day + HOUR)["usual"].item()
        for each in (earlier, model)
    )
    assert before > 2 * now
