import shutil

import numpy as np
import pandas as pd

from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.models.status import status
from meshcast.workspace.events import EventRule, push_pattern
from tests.support.shops import FIRST, stored


def test_event_rules_are_stored_in_the_hourly_model(tmp_path):
    hours = pd.date_range(FIRST, "2023-03-21", freq="h", tz="Asia/Tokyo")
    sale = np.where(hours.day == 20, 3, 1)
    rows = pd.DataFrame(
        {"time": hours, "site": "a", "sales": np.random.default_rng(0).poisson(40 * sale)}
    )
    workspace = stored(tmp_path, rows)
    eve = hours[-25 - 48]

    def errors(model):
        forecasts = walk_forward(workspace, model, eve, hours[-1], lead_minutes=120).merge(rows)
        absolute = (forecasts["forecast"] - forecasts["sales"]).abs()
        return absolute.groupby(forecasts["time"].dt.day == 20).mean().tolist()

    def trained():
        return train(workspace, Live, eve, parameters={"rounds": 30})

    without_events = put_in_use(workspace, trained())
    push_pattern(workspace, [EventRule("day 20", "day 20")])
    assert any("Event days have changed" in advice for advice in status(workspace).advice)
    put_in_use(workspace, trained())
    shutil.rmtree(tmp_path / "models" / "retune")
    usual_before, sale_before = errors(without_events)
    usual, on_sale = errors(model_in_use(workspace))
    assert on_sale < 0.7 * sale_before
    assert usual < 1.05 * usual_before
    assert trained().to_files() == without_events.to_files()
