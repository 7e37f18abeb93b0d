"""Up to a site's last word, no receipt means no sale. After it, nothing is known."""

import numpy as np
import pandas as pd
import pytest

from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.evaluation.backtest import Scenario, backtest
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import forecast_at
from tests.support.receipts import at, make_receipts, workspace_with

FIRST = at("2025-02-03")
STOPPED = at("2025-03-12 10:55")
NOW = at("2025-03-12 14:08")


def two_shops(stopped=STOPPED):
    """Site `a`'s uplink stops, and `b` carries on."""
    stopping, other = (make_receipts(FIRST, NOW, 25, site, n) for n, site in enumerate("ab"))
    return pd.concat([stopping[stopping["time"] < stopped], other[other["time"] < NOW]])


def loaded_sales(workspace, time):
    panel = Live.panel(workspace.settings, workspace.neighbourhoods(), 12)
    hour = workspace.clock.minute(time) // 60
    HistoryLoader(workspace, "sales", panel, hour, panel.add).advance(hour)
    return panel.sales, hour


@pytest.fixture(scope="module")
def silent(tmp_path_factory):
    workspace = workspace_with(tmp_path_factory.mktemp("silent"), two_shops())
    return workspace, train(workspace, Live, NOW)


def test_silent_hours_are_not_trained_on(silent, tmp_path):
    _, model = silent
    whole = train(workspace_with(tmp_path, two_shops(stopped=NOW)), Live, NOW)
    missed = whole.metadata["rows"] - model.metadata["rows"]
    assert missed == 3 * Live.draws  # 11:00, 12:00 and 13:00


def test_a_silent_site_gets_its_usual_level_and_no_reason_from_pace(silent):
    rows = forecast_at(*silent, NOW).set_index("site")
    assert rows.loc["a", "missing"].eq("pos").all()
    assert not rows.loc["a", "why_pace"].any()
    np.testing.assert_allclose(rows.loc["a", "forecast"], rows.loc["a", "usual"], rtol=0.3)
    assert not rows.loc["b", "degraded"].any()
    assert rows.loc["b", "why_pace"].all()


def test_a_site_is_still_silent_before_it_opens_the_next_day(silent):
    assert forecast_at(*silent, at("2025-03-13 09:00")).query("site == 'a'")["degraded"].all()


def test_pace_is_no_reason_before_the_first_sale_of_the_day(silent):
    rows = forecast_at(*silent, at("2025-03-12 09:00"))
    assert not rows["degraded"].any()
    assert not rows["why_pace"].any()


def test_a_statement_turns_unknown_hours_into_zeros(silent):
    sales, hour = loaded_sales(silent[0], NOW)
    hours = hour - np.array([3, 2, 1])

    def known():
        return np.stack([sales.recent(hours).actual[:, 0], sales.settled.take(hours)[:, 0]])

    assert np.isnan(known()).all()
    sales.mark_complete(pd.Series({"a": at("2025-03-12 12:59:20"), "unknown site": NOW}))
    np.testing.assert_array_equal(known(), [[0, 0, np.nan]] * 2)
    sales.mark_complete(pd.Series({"a": at("2025-03-12 12:10")}))  # it never moves back
    np.testing.assert_array_equal(known(), [[0, 0, np.nan]] * 2)


def test_an_hour_that_the_silence_cut_short_is_unknown(silent, tmp_path):
    workspace = workspace_with(tmp_path, two_shops(stopped=at("2025-03-12 10:15")))
    issued = at("2025-03-12 11:00")
    sales, hour = loaded_sales(workspace, issued)
    assert np.isnan(sales.recent(np.array([hour - 1])).actual).tolist() == [[True, False]]
    degraded = forecast_at(workspace, silent[1], issued).groupby("site")["degraded"].all()
    assert degraded.to_dict() == {"a": True, "b": False}


def test_no_hour_of_a_quiet_shop_is_degraded_in_a_backtest(tmp_path):
    workspace = workspace_with(tmp_path, make_receipts(FIRST, at("2025-04-28"), 1.2))
    rows = backtest(workspace, Live, Scenario(at("2025-03-31"))).rows.query("not closed")
    assert (rows["actual"] == 0).mean() > 0.2
    assert not rows["degraded"].any()
