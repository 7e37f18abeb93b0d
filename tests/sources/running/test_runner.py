"""The runner and the poller, with a till as the source."""

import time

import pandas as pd
import pytest
from filelock import Timeout

from meshcast.sources.failures import Reason
from meshcast.sources.running.connections import connect, disconnect
from meshcast.sources.running.delivery import delivery_of, put_in_inbox
from meshcast.sources.running.health import Health, source_health
from meshcast.sources.running.poller import Poller, seconds_to_next_poll
from meshcast.sources.running.state import Failure
from meshcast.sources.source import InboxFile, Page
from meshcast.workspace.schema import WEATHER
from meshcast.workspace.settings.sources import SourceSettings
from tests.support.processes import wait_until
from tests.support.service import HANG, Response
from tests.support.tills import VARIABLE, MockSquare


@pytest.fixture
def till(no_waits):
    with MockSquare() as till:
        yield till


def test_a_long_retry_after_outlasts_a_restart(shop, till):
    till.faults = [Response(status=429, headers={"Retry-After": "600"})]
    shop.poll(fails=True)
    shop.restart()
    shop.poll("9min", fails=True)
    assert len(till.requests) == 1
    shop.poll("2min")


@pytest.mark.parametrize(
    "options", [{"colour": "red"}, {"history_days": "many"}, {"location": "1"}]
)
def test_a_mistaken_option_is_named(shop, options):
    shop.restart(**options)
    failure = shop.poll(fails=True)
    assert failure.reason is Reason.SETTINGS
    assert next(iter(options)) in failure.problem


def test_an_unset_variable_is_named(shop, monkeypatch):
    monkeypatch.delenv(VARIABLE)
    failure = shop.poll(fails=True)
    assert (failure.reason, VARIABLE in failure.remedy) == (Reason.NO_SECRET, True)


def test_another_address_starts_from_the_beginning(shop):
    shop.poll()
    with MockSquare() as shop.till:
        shop.till.sell(shop.ago("30D"), ("Tea", 1, 3))
        shop.restart()
        shop.poll()
    assert shop.total() == 3


def test_two_processes_never_poll_one_source_at_once(shop, till):
    with shop.runner.state_file.lock(), pytest.raises(Timeout):
        shop.runner.poll(wait=False)
    assert till.requests == []


def test_a_silent_source_delays_no_other_and_sources_come_and_go_while_polling(shop, till):
    def add(name, service):
        options = {"token_env": VARIABLE, "base_url": service.url, "poll_seconds": 0.1}
        connect(shop.workspace, "square", options | {"history_days": 1}, name)

    def successes():
        poller.poll()
        return {health.name: bool(health.last_success) for health in source_health(shop.workspace)}

    poller = Poller(shop.workspace, shop.store)
    with MockSquare() as silent:
        add("silent", silent)
        silent.outage = HANG
        try:
            assert successes() == {"silent": False}
            add("working", till)
            wait_until(lambda: successes() == {"silent": False, "working": True})
            disconnect(shop.workspace, "working")
            assert successes() == {"silent": False}
        finally:
            poller.close()


def test_a_removed_source_fetches_nothing_while_the_service_has_yet_to_notice(shop, till):
    options = {"token_env": VARIABLE, "base_url": till.url, "poll_seconds": 0.1}
    connect(shop.workspace, "square", options | {"history_days": 1}, "gone")
    poller = Poller(shop.workspace, shop.store)
    try:
        poller.poll()
        wait_until(lambda: source_health(shop.workspace)[0].last_success)
        disconnect(shop.workspace, "gone")
        asked = len(till.requests)
        time.sleep(1)  # about ten polls
        assert len(till.requests) == asked
    finally:
        poller.close()


@pytest.mark.parametrize(
    ("usual", "failed_polls", "seconds"),
    [(None, 0, 60), (None, 10, 60), (None, 12, 240), (None, 9999, 900), (3600, 1, 60)],
)
def test_failures_slow_the_polls_only_when_they_last(usual, failed_polls, seconds):
    failure = Failure(pd.Timestamp(0), failed_polls, Reason.DENIED, "") if failed_polls else None
    settings = SourceSettings(type="square", poll_seconds=usual)
    assert seconds_to_next_poll(settings, failure) == seconds


@pytest.mark.parametrize("reason", Reason)
def test_every_failure_has_a_remedy_in_both_languages(reason):
    health = Health("till", "square", None, Failure(pd.Timestamp(0), 1, reason, ""))
    assert health.remedy("en").isascii()
    assert not health.remedy("ja").isascii()


def test_an_impossible_number_is_missing_and_blocks_nothing():
    time = pd.Timestamp("2025-06-01", tz="UTC")
    table = pd.DataFrame({"time": [time], "lat": 1, "lon": 2, "temperature": -999, "wind": 3})
    rows = delivery_of("weather", [Page({}, {WEATHER: table})]).tables[WEATHER]
    assert rows.dropna(axis=1).columns.tolist() == ["time", "lat", "lon", "wind"]


def test_a_file_stays_inside_the_inbox_and_replaces_none(tmp_path):
    file = InboxFile("../.sales.csv", lambda path: path.write_text("a"))
    paths = [put_in_inbox(tmp_path, file) for _ in range(2)]
    assert paths == [tmp_path / "sales.csv", tmp_path / "sales.1.csv"]
