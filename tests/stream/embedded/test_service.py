import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from meshcast import MeshcastError, Workspace
from meshcast.clock import DAY, HOUR
from meshcast.features.calendar import day_date
from meshcast.models.daily.plan_store import stored_plan
from meshcast.models.hourly.forecaster import public_columns
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.week.store import stored_week
from meshcast.stream.embedded import service as embedded_service
from meshcast.stream.embedded.clock import ServiceClock
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.engine import Engine
from meshcast.stream.replay.runner import replay
from meshcast.stream.runtime import importing, inbox
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES
from tests.support.processes import wait_until
from tests.support.sender import body, messages
from tests.support.town import SPLIT, STEP, ZONE, configured, make_town


def play(service, town, first, last):
    """Post the town's readings from `first` to `last`, and publish the ticks that are due."""
    for _, feed, message in messages(town, first, last):
        service.ingestor.post(KINDS[feed], message)
    service.step()


def published(workspace, first, last):
    rows = workspace.results.read(first, last).sort_values(
        ["issued", "time", "site"], ignore_index=True
    )
    return public_columns(
        rows.assign(**{n: rows[n].dt.tz_convert(ZONE) for n in ("time", "issued")}), "issued"
    )


def metric(service, name, **labels):
    return service.metrics.registry.get_sample_value(f"meshcast_{name}", labels)


def test_served_forecasts_equal_replayed_ones_across_a_restart(
    town, town_workspace, past_workspace
):
    middle = SPLIT + 22 * HOUR
    last = SPLIT + 30 * HOUR
    play(EmbeddedService(past_workspace), town, SPLIT, middle)
    past_workspace.history.compact()
    service = EmbeddedService(past_workspace)
    play(service, town, middle - HOUR, last + HOUR)
    ticks = replay(town_workspace, model_in_use(past_workspace), SPLIT, last + HOUR / 2)
    expected = public_columns(
        pd.concat((tick.forecasts for tick in ticks), ignore_index=True), "issued"
    )
    pd.testing.assert_frame_equal(
        published(past_workspace, SPLIT, last), expected, check_dtype=False
    )
    errors = [metric(service, "live_error_ratio", predictor=p) for p in ("forecast", "usual")]
    assert 0 < errors[0] < errors[1]


def test_on_the_wall_clock_silent_feeds_give_degraded_forecasts(past_workspace):
    service = EmbeddedService(configured(past_workspace.folder, retrain_days=0))
    service.step()
    issued = past_workspace.results.last_tick
    assert pd.Timestamp.now("UTC") - issued < pd.Timedelta(minutes=33)
    rows = past_workspace.results.read(issued, issued).query("site == 'b'")
    assert rows["missing"].tolist() == ["population,weather,pos"] * 3
    assert (rows["forecast"] > 0).all()


def test_without_a_model_the_usual_level_is_served_and_no_reading_moves_the_clock(tmp_path):
    now = pd.Timestamp.now("UTC").floor("D").tz_convert(ZONE)
    workspace = make_town(now - 9 * DAY, now).workspace(tmp_path, retrain_days=0)
    service = EmbeddedService(workspace)
    service.ingestor.post(POPULATION, body(time=now + DAY, cell="c11", population=5))
    with pytest.raises(MeshcastError, match="in the future"):
        service.ingestor.post(POPULATION, body(time=now + 400 * DAY, cell="c11", population=5))
    service.step()
    issued = workspace.results.last_tick
    assert now - HOUR <= issued <= pd.Timestamp.now("UTC")
    rows = workspace.results.read(issued, issued).query("site == 'b'")
    assert set(rows["basis"]) == {"usual"}
    assert rows["forecast"].tolist() == rows["usual"].tolist()


def test_a_late_reading_amends_history_and_later_forecasts_only(town, past_workspace):
    service = EmbeddedService(past_workspace)
    play(service, town, SPLIT, SPLIT + HOUR)
    before = published(past_workspace, SPLIT, SPLIT + HOUR)
    assert service.ingestor.post(POS, body(time=SPLIT, site="b", sales=400)).late == 1
    play(service, town, SPLIT + HOUR * 1.5, SPLIT + HOUR * 2)
    pd.testing.assert_frame_equal(published(past_workspace, SPLIT, SPLIT + HOUR), before)
    later = published(past_workspace, SPLIT + HOUR * 1.5, SPLIT + HOUR * 1.5)
    forecasts = [
        rows.query("site == 'b' and time.dt.hour == 2")["forecast"].iloc[-1]
        for rows in (before, later)
    ]
    assert forecasts[1] > 1.1 * forecasts[0]
    assert metric(service, "readings_total", feed="pos", outcome="late") == 1


def test_grouped_receipts_reach_the_next_tick_and_are_not_reloaded_before(
    town, past_workspace, monkeypatch
):
    service = EmbeddedService(past_workspace)
    play(service, town, SPLIT + 11 * HOUR, SPLIT + 12.5 * HOUR)
    erased = []
    erase_sales = Engine.erase_sales
    monkeypatch.setattr(
        Engine, "erase_sales", lambda *args: (erased.append(args[1:]), erase_sales(*args))
    )
    for number in range(3):
        receipt = body(time=SPLIT + 12.25 * HOUR, site="till", receipt=f"n{number}", sales=10_000)
        assert service.enqueue(POS, receipt, None).result().accepted == 1
        service.step()
    assert not erased
    play(service, town, SPLIT + 13 * HOUR, SPLIT + 13.5 * HOUR)
    hour = past_workspace.clock.minute(SPLIT + 12 * HOUR) // 60
    sales = service._running.engine.forecaster.panel.sales
    taken = sales.reported.take(np.array([hour]))[0, sales.sites.get_loc("till")]
    stored = past_workspace.hourly("sales", SPLIT + 12 * HOUR, SPLIT + 13 * HOUR)
    assert taken == stored.query("site == 'till'")["amount"].item() >= 30_000


def test_a_long_journal_is_compacted_without_waiting_for_the_cleanup(past_workspace, monkeypatch):
    monkeypatch.setattr(embedded_service, "_MOST_JOURNAL_ENTRIES", 1)
    service = EmbeddedService(past_workspace)
    for number, entries in ((1, 1), (2, 0)):
        service.post(POS, body(time=SPLIT, site="till", receipt=number, sales=1))
        service._compact_long_journal()
        assert past_workspace.history.journal_entries() == entries


def test_a_failed_compaction_is_not_tried_again_at_once(past_workspace, monkeypatch):
    monkeypatch.setattr(embedded_service, "_MOST_JOURNAL_ENTRIES", 0)
    compact = Mock(side_effect=OSError("full"))
    monkeypatch.setattr(past_workspace.history, "compact", compact)
    service = EmbeddedService(past_workspace)
    for number in (1, 2):
        service.post(POS, body(time=SPLIT, site="till", receipt=number, sales=1))
        with pytest.raises(OSError, match="full"):
            service._compact_long_journal()
        service._compact_long_journal()
        assert compact.call_count == number


def test_a_site_first_seen_in_a_message_is_created_and_forecast(town, past_workspace):
    service = EmbeddedService(past_workspace)
    play(service, town, SPLIT, SPLIT + HOUR)
    service.ingestor.post(POS, body(time=SPLIT + HOUR, site="pop-up", sales=30))
    play(service, town, SPLIT + HOUR * 1.5, SPLIT + HOUR * 2.5)
    assert "pop-up" in set(past_workspace.history.read(SITES)["site"])
    assert (
        published(past_workspace, SPLIT, SPLIT + 2 * HOUR)
        .query("site == 'pop-up'")["forecast"]
        .min()
        > 0
    )


@pytest.mark.parametrize("recipe", ["live", "paper"])
def test_a_new_model_is_swapped_in_without_missing_a_tick(town, past_workspace, models, recipe):
    service = EmbeddedService(past_workspace)
    old = past_workspace.models.current
    play(service, town, SPLIT, SPLIT + HOUR)
    new = put_in_use(past_workspace, replace(models[recipe], id="newer")).id
    play(service, town, SPLIT + HOUR * 1.5, SPLIT + HOUR * 2)
    past_workspace.models.roll_back()
    play(service, town, SPLIT + HOUR * 2.5, SPLIT + HOUR * 3)
    used = past_workspace.results.read(SPLIT, SPLIT + DAY).groupby("issued")["model"].first()
    assert used.tolist() == [old] * 3 + [new] * 2 + [old] * 2


def test_a_damaged_model_does_not_stop_forecasts(town, past_workspace, caplog):
    next(past_workspace.folder.glob("models/hourly/*/s1a.txt")).write_text("tree")
    play(EmbeddedService(past_workspace), town, SPLIT, SPLIT + HOUR)
    assert set(past_workspace.results.read(SPLIT, SPLIT)["model"]) == {"usual-level"}
    assert "is damaged (s1a.txt)" in caplog.text


def test_retrains_in_another_process_while_ticks_go_on(town, tmp_path):
    workspace = town.before(SPLIT).workspace(tmp_path, deadline_seconds=0)
    service = EmbeddedService(workspace)
    now = SPLIT
    play(service, town, SPLIT, SPLIT)
    deadline = time.monotonic() + 300
    while not metric(service, "retrainings_total", outcome="promoted"):
        assert time.monotonic() < deadline
        assert not metric(service, "retrainings_total", outcome="failed")
        service.poll_scheduler()
        time.sleep(1)
        now = min(now + HOUR, SPLIT + 12 * HOUR)
        play(service, town, now - HOUR / 2, now)
    play(service, town, now + HOUR / 2, now + HOUR)
    used = workspace.results.read(SPLIT, now + HOUR).groupby("issued")["model"].first()
    assert list(used.index) == list(pd.date_range(SPLIT, now + HOUR, freq="30min"))
    assert list(used.unique()) == ["usual-level", workspace.models.current]


def test_inbox_files_are_imported_or_set_aside_with_the_cause(past_workspace, monkeypatch):
    monkeypatch.setattr(inbox, "QUIET_SECONDS", 0.1)
    folder = past_workspace.inbox
    service = EmbeddedService(configured(past_workspace.folder, retrain_days=0))
    (folder / "pos/good.csv").write_text("time,site,sales\n2024-11-01 00:00,b,123\n")
    (folder / "loose.csv").write_text("time,cell,population\n2024-11-01 00:30,c11,77\n")
    (folder / "pos/bad.csv").write_text("time,site,sales\n2024-11-01 01:00,b,x\n")
    (folder / "pos/coming.csv.part").write_text("time,site")
    with service.running():
        wait_until(
            lambda: len(list(folder.glob("done/*"))) == len(list(folder.glob("failed/*"))) == 2
        )
        with (
            pytest.raises(MeshcastError, match="Another meshcast"),
            EmbeddedService(past_workspace).running(),
        ):
            pass
    assert "line 2, column sales" in (folder / "failed/bad.csv.error.txt").read_text()
    assert past_workspace.history.read(POS, SPLIT)["sales"].tolist() == [123]
    assert past_workspace.history.read(POPULATION, SPLIT)["population"].tolist() == [77]
    assert (folder / "pos/coming.csv.part").exists()


def test_a_stale_workspace_is_not_retrained_while_playback_may_still_start(past_workspace):
    service = EmbeddedService(past_workspace)
    service.step()
    service.poll_scheduler()
    assert past_workspace.results.last_tick is not None
    assert past_workspace.results.last_retraining is None


def test_the_plan_is_made_once_a_day(town, past_workspace):
    service = EmbeddedService(configured(past_workspace.folder, retrain_days=0))
    play(service, town, SPLIT, SPLIT + 2 * HOUR)
    wait_until(lambda: service.poll_scheduler() or metric(service, "plans_total", outcome="made"))
    assert day_date(stored_plan(past_workspace).start) == SPLIT.date()


def test_the_week_is_renewed_after_an_import(town, past_workspace):
    service = EmbeddedService(configured(past_workspace.folder, retrain_days=0))
    play(service, town, SPLIT, SPLIT + 2 * HOUR)

    def weeks_made():
        service.poll_scheduler()
        return metric(service, "weeks_total", outcome="made")

    wait_until(weeks_made)
    assert day_date(stored_week(past_workspace).start) == SPLIT.date()
    added = town.before(SPLIT).pos.query("site == 'b'").assign(site="added")
    Workspace(past_workspace.folder).import_data("pos", added)
    wait_until(lambda: weeks_made() == 2)
    assert "added" in set(stored_week(past_workspace).rows["site"])


def test_posts_and_ticks_go_on_while_a_file_is_being_imported(town, past_workspace, monkeypatch):
    monkeypatch.setattr(importing, "_LARGEST_IN_THREAD_BYTES", 0)
    service = EmbeddedService(past_workspace)
    path = past_workspace.inbox / "pos/sales.csv"
    path.write_text("time,site,sales\n2024-10-31 12:00,b,4321\n")
    with ThreadPoolExecutor(1) as pool:
        # The import cannot end while this test holds the lock of the history's writers.
        with FileLock(past_workspace.folder / "history/write.lock"):
            imported = pool.submit(service.ingestor.import_file, POS, path, service.stopping)
            wait_until(multiprocessing.active_children)
            play(service, town, SPLIT, SPLIT + HOUR)
            assert past_workspace.results.last_tick >= SPLIT
            assert not imported.done()
        imported.result()
    play(service, town, SPLIT + HOUR * 1.5, SPLIT + HOUR * 2)
    noon = pd.DatetimeIndex([SPLIT - 12 * HOUR])
    assert past_workspace.results.hours_of_site("b", noon)["actual"].tolist() == [4321]
    path.write_text("time,site,sales\n2024-10-31 12:00,b,x\n")
    with pytest.raises(MeshcastError, match="line 2, column sales"):
        service.ingestor.import_file(POS, path, service.stopping)


def test_a_slow_rebuild_waits_for_the_tick_that_is_due(town, past_workspace, monkeypatch):
    monkeypatch.setattr(embedded_service, "_UNNOTICED_SECONDS", 0)
    workspace = configured(past_workspace.folder, retrain_days=0)
    service = EmbeddedService(workspace, may_play_back=False)
    service.step()
    service.step()
    Workspace(workspace.folder).import_data("sites", pd.DataFrame({"site": ["added"]}))
    next_tick = workspace.results.last_tick + pd.Timedelta(minutes=STEP)
    monkeypatch.setattr(ServiceClock, "now", lambda *_: next_tick)
    service.step()
    assert workspace.results.last_tick == next_tick
    assert metric(service, "sites") == 7
    service.step()
    assert metric(service, "sites") == 8
