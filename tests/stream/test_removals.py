"""`remove` and `undo` reach engines that are running."""

import shutil

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import DAY, HOUR
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.schemas import forecast_messages
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.sender import messages
from tests.support.town import SPLIT, ZONE

LAST = SPLIT + 2 * HOUR


def remove_periods(api):
    api.remove("pos", site="b", start=SPLIT - 9 * DAY, end=SPLIT - HOUR)
    api.remove("population", start=SPLIT - 2 * DAY, end=SPLIT - HOUR)
    api.remove("weather", start=SPLIT - 2 * DAY, end=SPLIT + HOUR)


CHANGES = {
    "periods": remove_periods,
    "site": lambda api: api.remove("sites", site="b"),
    "undo": Workspace.undo,
}


def embedded(workspace, town, change, *, is_running):
    """The last tick's forecasts, with the change made after the first ticks."""
    service = EmbeddedService(workspace)
    for first, last in ((SPLIT, SPLIT + HOUR), (SPLIT + 1.5 * HOUR, LAST)):
        for _, feed, body in messages(town, first, last):
            service.post(KINDS[feed], body)
        service.step()
        if first == SPLIT:
            change(Workspace(workspace.folder))
            service = service if is_running else EmbeddedService(workspace)
    return by_id(forecast_messages(workspace.results.read(LAST, LAST), ZONE))


def by_id(forecasts):
    return {m["id"]: m for m in forecasts if m["issued"] == LAST.isoformat()}


@pytest.mark.parametrize("name", CHANGES)
def test_running_engines_forecast_as_one_started_afterwards(town, past_workspace, tmp_path, name):
    nights = pd.date_range(end=SPLIT - HOUR, periods=9, freq="D")
    mistake = pd.DataFrame({"time": nights, "site": "till", "sales": 900})
    with pytest.warns(UserWarning, match="times the"):
        Workspace(past_workspace.folder).import_data("pos", mistake)
    fresh, running, unchanged, kafka = (
        WorkspaceDir(shutil.copytree(past_workspace.folder, tmp_path / copy)) for copy in "abcd"
    )
    change = CHANGES[name]
    expected = embedded(fresh, town, change, is_running=False)
    assert expected != embedded(unchanged, town, lambda _: None, is_running=True)
    assert embedded(running, town, change, is_running=True) == expected

    cluster = BrokerlessCluster(kafka, partitions=1, archives=True)
    cluster.play(list(messages(town, SPLIT, SPLIT + HOUR)))
    change(Workspace(kafka.folder))
    cluster.announce_import()
    cluster.play(list(messages(town, SPLIT + 1.5 * HOUR, SPLIT + 1.5 * HOUR)))
    cluster.restart()  # what was removed must have left the saved state too
    if name == "site":  # its next total has brought it back, as a new site
        cluster.route(list(messages(town, LAST, LAST)))
        cluster.run_keeper()
        cluster.announce_import()
    cluster.play(list(messages(town, LAST, LAST)))
    assert by_id(cluster.forecasts) == expected
