"""Receipts that are stored in groups end up exactly as those that are posted one by one."""

import json
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, StorageError
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.store import History
from meshcast.workspace.results import ResultStore
from meshcast.workspace.schema import POS, SITES
from meshcast.workspace.settings import new_settings
from tests.support.till_messages import random_message

ZONE = "Asia/Kolkata"  # its hours are not UTC's
YESTERDAY = (pd.Timestamp.now(ZONE) - DAY).floor("h")


def new_service(folder):
    return EmbeddedService(WorkspaceDir.create(folder, new_settings(ZONE, "IN", 10)))


def outcome(work, *arguments):
    try:
        return work(*arguments)
    except MeshcastError as error:
        return type(error), str(error)


def post_together(service, bodies):
    """Each message's outcome. Plain ones that follow each other wait, and so form groups."""
    outcomes = []
    while bodies:
        queued = []
        with service.ingestor._lock:
            while bodies and (reply := service.enqueue(POS, bodies[0], None)):
                queued.append(reply)
                bodies = bodies[1:]
        outcomes += [outcome(reply.result) for reply in queued]
        outcomes += [outcome(service.post, POS, body) for body in bodies[:1]]
        bodies = bodies[1:]
    return outcomes


def state(service):
    history = service.workspace.history
    with history.catalogue.transaction() as connection:
        index = connection.execute("SELECT * FROM receipts").fetchall()
    playback = service.ingestor.clock.playback
    counts = [
        sample.value
        for family in service.metrics.registry.collect()
        for sample in family.samples
        if family.name in ("meshcast_readings", "meshcast_refused")
    ]
    return {
        "rows": history.read(POS).to_csv(),
        "sites": history.read(SITES).to_csv(),
        "index": index,
        "complete_until": history.complete_until(),
        "hours": history.extent(POS).hours.tolist(),
        "playback": playback and (playback.start, playback.position, playback.unconfirmed),
        "stored position": history.metadata("playback_position"),
        "newest": service.ingestor.newest,
        "counts": counts,
    }


def rows_by_hour(workspace):
    rows = workspace.history.read(POS)
    hours = rows.groupby(workspace.clock.minutes(rows["time"]) // 60)
    return {hour: part.to_csv(index=False) for hour, part in hours}


@pytest.mark.parametrize("start", [YESTERDAY, YESTERDAY - 30 * DAY], ids=["live", "playback"])
@pytest.mark.parametrize("seed", range(2))
def test_groups_give_what_single_posts_give(tmp_path, monkeypatch, start, seed):
    monkeypatch.setattr(ResultStore, "last_tick", start + HOUR)
    random = np.random.default_rng(seed)
    single = new_service(tmp_path / "single")
    grouped = new_service(tmp_path / "grouped")
    before = {}
    replies = []
    for _ in range(6):
        bodies = [random_message(random, start, oddness=0.2) for _ in range(12)]
        # A void without `updated` is stamped with the wall clock, which differs between the two.
        bodies = [body for body in bodies if b"void" not in body]
        expected = [outcome(single.post, POS, body) for body in bodies]
        assert post_together(grouped, bodies) == expected
        assert state(grouped) == state(single)
        changes = grouped.ingestor.collect()[1]
        assert changes.complete_until == single.ingestor.collect()[1].complete_until
        after = rows_by_hour(grouped.workspace)
        assert {hour for hour, _ in before.items() ^ after.items()} <= changes.hours["pos"]
        before = after
        replies += expected
    assert {getattr(reply, "late", 0) > 0 for reply in replies} == {True, False}
    histories = [service.workspace.history for service in (grouped, single)]
    assert histories[0].journal_entries() < histories[1].journal_entries()
    for history in histories:
        history.compact()
    assert state(grouped) == state(single)


def receipt(number, site="a"):
    message = {"site": site, "time": YESTERDAY.isoformat(), "receipt": number, "sales": 1}
    return json.dumps(message).encode()


def test_a_failed_write_is_acknowledged_to_no_one(tmp_path):
    service = new_service(tmp_path)
    service.post(POS, receipt(0))
    bodies = [receipt(number) for number in (1, 2, 3)]
    with patch.object(History, "append_lines", side_effect=StorageError("full")):
        assert post_together(service, bodies) == [(StorageError, "full")] * 3
    assert len(service.workspace.history.read(POS)) == 1
    assert [reply.accepted for reply in post_together(service, bodies)] == [1] * 3
    assert len(service.workspace.history.read(POS)) == 4


def test_a_message_that_fails_in_a_group_does_not_fail_the_others(tmp_path):
    service = new_service(tmp_path)
    service.post(POS, receipt(0))
    bodies = [receipt(1), receipt(2), receipt(3, site="new"), receipt(4)]
    with patch.object(History, "append", side_effect=MeshcastError("no")):
        outcomes = post_together(service, bodies)
    assert outcomes[2] == (MeshcastError, "no")
    assert service.workspace.history.read(POS)["receipt"].tolist() == ["0", "1", "2", "4"]
