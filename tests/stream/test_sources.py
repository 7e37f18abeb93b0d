"""`serve` polls the connected sources, in one process and on Kafka."""

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.cli import main
from meshcast.clock import DAY, HOUR
from meshcast.sources.running.delivery import Delivery
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.schema import POS, SITES
from tests.support.processes import wait_until
from tests.support.tills import SECRET, VARIABLE, MockSquare
from tests.support.town import configured


@pytest.fixture
def till(monkeypatch):
    """A shop with three days of sales."""
    monkeypatch.setenv(VARIABLE, SECRET)
    with MockSquare() as till:
        for hours in range(2, 72):
            till.sell(pd.Timestamp.now("UTC") - hours * HOUR, ("Tea", 1, 3.0))
        yield till


@pytest.fixture
def shop(tmp_path):
    Workspace.init(tmp_path / "shop", timezone="UTC", country="US", population_step=5)
    return configured(tmp_path / "shop", deadline_seconds=0, retrain_days=0)


def connect(till, workspace, poll_seconds="0.3"):
    flags = "--history-days", "4", "--poll-seconds", poll_seconds, "-w", str(workspace.folder)
    assert not main([*till.connect, *flags])


def receipts(workspace):
    return workspace.history.read(POS)["receipt"].nunique()


def test_a_source_is_polled_from_when_it_is_connected_and_its_failure_stops_nothing(till, shop):
    service = EmbeddedService(shop)

    def is_up():
        labels = {"source": "square", "type": "square"}
        return service.metrics.registry.get_sample_value("meshcast_source_up", labels)

    with service.running():
        connect(till, shop)
        wait_until(lambda: receipts(shop) == 70 and shop.history.complete_until())
        wait_until(lambda: service.ingestor.clock.is_mode_known)
        revision = shop.history.revision
        now = pd.Timestamp.now("UTC")
        sale = till.sell(now, ("Cake", 1, 5.0))
        wait_until(lambda: receipts(shop) == 71)
        till.change(sale, now + pd.Timedelta(seconds=1), void=True)
        wait_until(lambda: receipts(shop) == 70)
        assert shop.history.revision == revision
        assert is_up() == 1
        till.revoke()
        wait_until(lambda: is_up() == 0)
        assert service.alive
        assert service.problem is None
    assert not service.is_playback


@pytest.mark.parametrize("backfill", [True, False])
def test_old_readings_from_a_source_start_no_playback(shop, backfill):
    service = EmbeddedService(shop)
    time = pd.Timestamp.now("UTC") - 30 * DAY
    sale = {"time": [time], "site": "a", "grain": "receipt", "receipt": "1", "sales": 5}
    tables = {SITES: SITES.conform(pd.DataFrame({"site": ["a"]}))} if backfill else {}
    tables[POS] = POS.conform(pd.DataFrame(sale))
    service.ingestor.deliver(Delivery("till", tables, {"a": time}, backfill))
    service.step()
    assert receipts(shop) == 1
    assert shop.history.read(SITES)["site"].tolist() == ["a"]
    assert not service.is_playback


@pytest.mark.kafka
def test_on_kafka_polls_and_fresh_files_need_no_backfill_and_a_site_can_be_removed(rig, till, shop):
    connect(till, shop, poll_seconds="2")  # `rig.read` returns only once a topic has gone quiet
    assert not main(["sync", "-w", str(shop.folder)])
    (site,) = shop.history.read(SITES)["site"]
    rig.env[VARIABLE] = SECRET
    keeper = rig.start(shop.folder).ready()
    wait_until(lambda: "has its history" in keeper.output())

    now = pd.Timestamp.now("UTC")
    till.sell(now - 2 * DAY, ("Uploaded late", 1, 500.0), updated=now)
    wait_until(lambda: receipts(shop) == 71)
    hour = (now - 30 * HOUR).floor("h")
    (shop.inbox / "pos/fresh.csv").write_text(f"time,site,sales\n{hour.isoformat()},{site},777\n")
    wait_until((shop.inbox / "done/fresh.csv").exists)
    wait_until(lambda: rig.restated_hours() >= {shop.clock.minute(hour) // 60})
    assert shop.clock.minute(now - 2 * DAY) // 60 in rig.restated_hours()
    assert any("Uploaded late" in str(message) for message in rig.read("pos"))
    wait_until(lambda: keeper.metric("weeks_total") >= 1)
    assert keeper.metric("source_up") == 1
    assert keeper.output().count("Sending history") == 1
    assert not rig.read("dead-letter")

    table = pd.DataFrame({"time": [hour], "site": site, "sales": 778})
    Workspace(shop.folder).import_data("pos", table)
    wait_until(lambda: keeper.output().count("Sending history") == 2)

    replica = rig.start(None, "--role", "web").ready()
    wait_until(lambda: replica.client.get("/api/v1/forecasts").json()["forecasts"])
    assert not main(["connect", "--remove", "square", "-w", str(shop.folder)])
    wait_until(lambda: "meshcast_source_up{" not in keeper.client.get("/metrics").text)
    assert not main(["remove", "sites", "--site", site, "--yes", "-w", str(shop.folder)])
    wait_until(lambda: not replica.client.get("/api/v1/forecasts").json()["forecasts"])
    wait_until(lambda: keeper.metric("sites") == 0)
