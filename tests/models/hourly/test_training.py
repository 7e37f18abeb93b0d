from dataclasses import replace
from datetime import date

import pytest

from meshcast.models.hourly.holdout import usual_level_warning
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.training import train
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from tests.support.receipts import OPEN_HOURS, at, make_receipts, workspace_with


@pytest.fixture
def shop(tmp_path):
    return workspace_with(tmp_path, make_receipts(at("2025-02-03"), at("2025-03-17"), 20))


def test_only_a_model_that_loses_to_the_usual_level_is_warned_of(shop):
    good = train(shop, Live, check=True)
    assert usual_level_warning(good) is None
    assert usual_level_warning(replace(good, metadata={})) is None
    poor = train(shop, Live, check=True, parameters={"learning_rate": 40})
    assert "no better than the usual level" in usual_level_warning(poor)


def test_hours_that_a_manager_kept_out_are_not_trained_on(shop):
    rows = train(shop, Live).metadata["rows"]
    day = date(2025, 3, 5)
    add_adjustment(shop, Adjustment("a", day, day, "none", note="roadworks", train=False))
    assert rows - train(shop, Live).metadata["rows"] == Live.draws * len(OPEN_HOURS)
