"""Events reach the workers through the config topic."""

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.stream.replay.runner import replay
from meshcast.stream.schemas import forecast_messages
from tests.support import arena
from tests.support.processes import wait_until

pytestmark = pytest.mark.kafka


def test_forecasts_around_a_moved_match_equal_the_replayed_ones(rig, tmp_path):
    workspace = arena.make_arena(tmp_path / "arena")
    put_in_use(workspace, train(workspace, Live, arena.SPLIT))
    match = arena.matches().query("start > @arena.SPLIT").iloc[[0]]
    start, end = match.iloc[0][["start", "end"]]
    api = Workspace(workspace.folder)
    api.import_data("events", match.assign(start=start + HOUR, end=end + HOUR, issued=start))
    first = start - 2 * HOUR
    ticks = replay(workspace, model_in_use(workspace), first, end + 2 * HOUR)
    expected = forecast_messages(pd.concat([tick.forecasts for tick in ticks]), arena.ZONE)
    assert any(message["event"] for message in expected)

    api.remove("pos", start=first - HOUR)
    rig.start(workspace.folder).ready()
    sales = arena.sales()
    hours = sales[sales["time"].between(first - HOUR, end + 3 * HOUR)].groupby("time")
    rig.send(
        [("pos", rows.to_json(orient="records", date_format="iso").encode()) for _, rows in hours]
    )

    def published():
        found = {message["id"]: message for message in rig.read("forecasts")}
        return [found.get(message["id"]) for message in expected]

    wait_until(lambda: all(published()), 90)
    assert published() == expected
