import numpy as np
import pandas as pd
import pytest

from meshcast.features.panel.totals import panel_totals
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import forecast_at, walk_forward
from meshcast.stream.replay.runner import replay
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.schema import POS
from tests.support.receipts import ZONE, at, make_receipts, workspace_with

SPLIT = at("2025-03-17")
END = at("2025-03-31")
NOON = at("2025-03-20 12:00")
ISSUED = at("2025-03-20 12:40")


@pytest.fixture(scope="module")
def receipts():
    return make_receipts(at("2025-02-03"), END, per_hour=30)


@pytest.fixture(scope="module")
def shop(receipts, tmp_path_factory):
    return workspace_with(tmp_path_factory.mktemp("shop"), receipts)


@pytest.fixture(scope="module")
def trained(shop):
    return train(shop, Live, SPLIT)


def test_the_lines_of_a_receipt_count_once(shop):
    times = [at(f"2025-03-20 12:{minute}") for minute in ("04:59", "04:59", "05:00", "41:10")]
    lines = pd.DataFrame(
        {"time": times, "receipt": ["1", "1", "2", "3"], "sales": [4, 5, 7, 2], "site": "a"}
    )
    rows = POS.conform(lines.assign(grain="receipt"))
    (hour,) = panel_totals(rows, shop.clock, "sales").to_dict("records")
    names = ["amount", "receipts", "largest", "last_minute", "by_minute_5", "by_minute_40"]
    assert [hour[name] for name in names] == [18, 3, 9, 42, 9, 16]


def test_a_receipt_that_was_sent_anew_counts_only_as_its_version(shop):
    times = [at("2025-03-20 11:49"), at("2025-03-20 12:10")]
    lines = pd.DataFrame(
        {"time": times, "receipt": "1", "sales": [87, 20], "updated": [None, times[1]], "site": "a"}
    )
    rows = POS.conform(lines.assign(grain="receipt"))
    (hour,) = panel_totals(rows, shop.clock, "sales").to_dict("records")
    assert [hour[name] for name in ("amount", "receipts", "largest")] == [20, 1, 20]


def test_a_forecast_says_how_the_current_hour_is_going(receipts, shop, trained):
    sold = receipts.loc[receipts["time"].between(NOON, ISSUED, "left"), "sales"].sum()
    usual = forecast_at(shop, trained, NOON)["usual"].iloc[0]
    for message in forecast_messages(forecast_at(shop, trained, ISSUED), ZONE):
        assert message["current_hour"]["so_far"] == sold
        assert message["current_hour"]["usual_so_far"] == pytest.approx(usual * 2 / 3, rel=0.1)
    assert forecast_messages(forecast_at(shop, trained, NOON), ZONE)[0]["current_hour"] is None


def test_a_forecast_ten_minutes_ahead_is_most_of_the_way_to_one_on_the_hour(shop, trained):
    on_the_hour, ten, sixty = (
        walk_forward(shop, trained, SPLIT, END, lead_minutes=lead)["forecast"]
        for lead in (0, 10, 60)
    )
    assert (ten - on_the_hour).abs().sum() < 0.6 * (sixty - on_the_hour).abs().sum()


def test_only_receipts_before_the_issue_time_are_read(receipts, shop, trained, tmp_path):
    def forecast_with_tripled(name, start):
        sales = receipts["sales"].mask(receipts["time"] >= start, 3 * receipts["sales"])
        workspace = workspace_with(tmp_path / name, receipts.assign(sales=sales))
        return forecast_at(workspace, trained, ISSUED)

    real = forecast_at(shop, trained, ISSUED)
    pd.testing.assert_frame_equal(forecast_with_tripled("later", ISSUED), real, check_exact=True)
    assert forecast_with_tripled("earlier", NOON)["forecast"][0] > real["forecast"][0]


def test_minutes_after_the_last_word_are_not_taken_for_a_lull(receipts, trained, tmp_path):
    stopped = at("2025-03-20 12:20")
    workspace = workspace_with(tmp_path, receipts[receipts["time"] < stopped])
    usual = forecast_at(workspace, trained, NOON)["usual"].iloc[0]
    assert (forecast_at(workspace, trained, ISSUED)["usual_so_far"] < 0.45 * usual).all()


def test_replay_equals_backtest_within_the_hour(shop, trained):
    start = at("2025-03-20 08:00")
    end = at("2025-03-20 11:00")
    replayed = pd.concat(tick.forecasts for tick in replay(shop, trained, start, end))
    replayed = replayed[replayed["time"] - replayed["issued"] == pd.Timedelta(minutes=20)]
    walked = walk_forward(shop, trained, start, end + pd.Timedelta(hours=1), lead_minutes=20)
    assert np.isfinite(replayed["so_far"].iloc[1:]).all()
    pd.testing.assert_frame_equal(
        replayed.reset_index(drop=True), walked.iloc[1:].reset_index(drop=True), check_exact=True
    )
