import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.alerts.alert import alert_from_json
from meshcast.alerts.trials.sites import run_site_trial
from meshcast.alerts.trials.zones import run_zone_trial
from meshcast.clock import DAY
from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.backtest import Backtest, Scenario
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from meshcast.workspace.watched import watched_area
from tests.support.city import box, with_zones
from tests.support.sender import messages
from tests.support.town import SPLIT


def test_the_trial_counts_the_alerts_that_the_service_sends(
    town, town_workspace, past_workspace, models
):
    end = SPLIT + DAY
    service = EmbeddedService(past_workspace)
    for _, feed, body in messages(town, SPLIT, end):
        service.post(KINDS[feed], body)
    service.step()
    actual_rows = actuals(town_workspace, "sales", SPLIT, end)
    hours = set(zip(actual_rows["time"], actual_rows["site"], strict=True))
    alerts = [alert_from_json(body) for body in past_workspace.results.alerts(SPLIT, -1)]
    sent = sum(a.kind == "surge" and (pd.Timestamp(a.hour.time), a.site) in hours for a in alerts)

    rows = walk_forward(town_workspace, models["live"], SPLIT, end).merge(actual_rows)
    levels = run_site_trial(town_workspace, Backtest(Scenario(SPLIT), models["live"], rows)).levels
    assert levels.loc["normal", "alerts_per_week"] * rows["site"].nunique() / 7 == pytest.approx(
        sent
    )
    assert sent > 0
    assert levels["caught"].is_monotonic_increasing
    assert levels.loc["high", "right"] > 0.3


@pytest.mark.real_data
def test_white_night_in_melbourne(real_data, tmp_path):
    public_workspace = Workspace.init(
        tmp_path, timezone="Australia/Melbourne", country="AU-VIC", population_step=60
    )
    for kind, name in (("cells", "cells.csv"), ("population", "population.parquet")):
        public_workspace.import_data(kind, real_data / "cities" / "melbourne" / name)
    workspace = with_zones(
        WorkspaceDir(tmp_path), box("centre", -37.822, 144.955, -37.807, 144.974)
    )
    year = (pd.Timestamp(text, tz="Australia/Melbourne") for text in ("2018", "2019"))
    trial = run_zone_trial(workspace, watched_area(workspace, ()), steps_between(workspace, *year))
    rises = [f"{alert.issued:%m-%d %H}" for alert in trial.alerts if alert.kind == "rise"]
    assert any("02-17 19" <= time <= "02-17 23" for time in rises)
    centre = trial.zones.loc["centre"]
    assert centre["episodes_per_week"] < 1
    for errors in (centre, trial.cells):
        assert errors["forecast"] < 0.85 * min(errors["same_as_now"], errors["usual"])
