import json
import shutil
from pathlib import Path

import msgspec
import pytest

from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.schema import KINDS
from tests.released.sample import HOUR, NOW, contents, readings
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.town import configured

SAMPLES = sorted(Path(__file__).parent.glob("format-*.zip"))


@pytest.fixture(params=SAMPLES, ids=lambda path: path.stem)
def released(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_a_released_workspace_opens_whole(released):
    found = contents(released)
    stored = json.loads((released / "contents.json").read_text())
    for name, expected in stored.items():
        assert expected, name
        if isinstance(expected, list):
            assert found[name] == expected
        else:  # a table may gain columns
            for column, summary in expected.items():
                if name == "forecast" and column in ("why_pace", "why_history"):
                    continue  # format 1's release gave pace as a reason even on a silent feed
                assert found[name][column] == pytest.approx(summary, rel=1e-4, abs=1e-2), (
                    name,
                    column,
                )


def test_both_runners_carry_on_from_where_the_release_stopped(released):
    workspace = configured(released, deadline_seconds=0)
    later = NOW + HOUR
    bench = BrokerlessCluster(
        workspace, 1, msgspec.msgpack.decode((released / "kafka-state.msgpack").read_bytes())
    )
    bench.play(readings(later))
    service = EmbeddedService(workspace)
    for _, feed, message in readings(later):
        service.post(KINDS[feed], message)
    service.step()
    served = workspace.results.read(later, later)
    assert {message["issued"] for message in bench.forecasts} == {later.isoformat()}
    assert sorted(m["forecast"] for m in bench.forecasts) == pytest.approx(
        sorted(served["forecast"]), abs=1e-3
    )
    assert served["forecast"].max() > 0
    capacity_alerts = [
        a for a in workspace.results.alerts(NOW - HOUR, 99) if '"kind":"capacity"' in a
    ]
    assert len(capacity_alerts) == 1  # the zone's episode is remembered
