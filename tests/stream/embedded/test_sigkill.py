import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import httpx
import pandas as pd
import pytest

from meshcast.clock import HOUR
from meshcast.models.hourly.registry import model_in_use
from meshcast.stream.replay.runner import replay
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, POS
from meshcast.workspace.settings import new_settings
from tests.support.processes import serving, wait_until
from tests.support.sender import messages
from tests.support.town import SPLIT, configured

LAST = SPLIT + 20 * HOUR


def test_sigkill_loses_no_acknowledged_reading_and_doubles_no_forecast(
    town, town_workspace, past_workspace
):
    workspace = configured(past_workspace.folder, retrain_days=0, deadline_seconds=120)
    waiting = list(messages(town, SPLIT, LAST + HOUR))
    acknowledged = []
    seen = {}
    stored_before = {
        feed: len(workspace.history.read(KINDS[feed])) for feed in ("population", "weather", "pos")
    }

    def note_published(client):
        query = {"since": SPLIT.isoformat(), "until": LAST.isoformat()}
        forecasts = client.get("/api/v1/forecasts", params=query).json()["forecasts"]
        assert len({row["id"] for row in forecasts}) == len(forecasts)
        for row in forecasts:
            assert seen.setdefault(row["id"], row) == row

    for kill_after, pause in ((25, 0.004), (55, 0.03), (None, None)):
        with serving("serve", "-w", workspace.folder) as (process, client, output):
            for feed, before in stored_before.items():
                bodies = (json.loads(body) for _, name, body in acknowledged if name == feed)
                sent = sum("complete_until" not in row for rows in bodies for row in rows)
                assert len(workspace.history.read(KINDS[feed])) >= before + sent
            while waiting:
                if len(acknowledged) == kill_after:
                    wait_until(lambda: len(workspace.results.read(SPLIT, LAST)))
                    note_published(client)
                    threading.Timer(pause, process.kill).start()
                try:
                    client.post(
                        f"/api/v1/{waiting[0][1]}", content=waiting[0][2]
                    ).raise_for_status()
                except httpx.TransportError:
                    break
                acknowledged.append(waiting.pop(0))
            if kill_after is not None:
                assert waiting
                continue
            wait_until(lambda: len(workspace.results.read(LAST, LAST)))
            note_published(client)
            process.terminate()
            assert process.wait(60) == 0
            assert "Traceback" not in output()

    ticks = replay(town_workspace, model_in_use(workspace), SPLIT, LAST + HOUR / 2)
    expected = pd.concat(tick.forecasts for tick in ticks).sort_values(["issued", "site", "time"])
    assert [row["forecast"] for row in seen.values()] == pytest.approx(
        expected["forecast"].tolist(), abs=1e-4
    )


def test_sigkill_amid_many_tills_loses_no_acknowledged_receipt_and_splits_none(tmp_path):
    WorkspaceDir.create(tmp_path, new_settings("UTC", "GB", 10))
    workspace = configured(tmp_path, requests_per_second=1e6)
    now = pd.Timestamp.now("UTC").isoformat()
    acknowledged = set()

    def till(site):
        with suppress(httpx.TransportError):
            for number in map(str, count()):
                receipt = {"site": site, "time": now, "receipt": number, "sales": [1, 2]}
                client.post("/api/v1/pos", json=receipt).raise_for_status()
                acknowledged.add((site, number))
                if len(acknowledged) >= 200:
                    process.kill()

    with serving("serve", "-w", tmp_path) as (process, client, _), ThreadPoolExecutor(8) as pool:
        list(pool.map(till, "abcdefgh"))
    totals = workspace.history.read(POS).groupby(["site", "receipt"])["sales"].sum()
    assert len(acknowledged) >= 200
    assert acknowledged <= set(totals.index)
    assert set(totals) == {3}
