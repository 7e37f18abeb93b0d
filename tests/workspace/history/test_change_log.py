"""`History.changed_since`: which hours imports, undos and removals have changed."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from meshcast.clock import DAY, HOUR
from meshcast.recovery.backup import back_up
from meshcast.recovery.restore import restore
from meshcast.workspace.corrections.removal import Selection, remove
from meshcast.workspace.corrections.undo import undo_last_import, undoable_imports
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.logs import change_log
from meshcast.workspace.history.partitions import HOUR_MICROS, micros, micros_of
from meshcast.workspace.history.repair import repair
from meshcast.workspace.schema import POPULATION, POS, SITES
from meshcast.workspace.settings import new_settings

START = pd.Timestamp("2025-01-30", tz="UTC")
FIRST_HOUR = micros(START) // HOUR_MICROS


@pytest.fixture
def workspace(tmp_path):
    return WorkspaceDir.create(tmp_path / "w", new_settings("UTC", "GB", 10))


def totals(hours, sales=1.0):
    times = START + pd.to_timedelta(list(hours), "h")
    return POS.conform(pd.DataFrame({"time": times, "site": "a", "grain": "hour", "sales": sales}))


def changed(history, revision):
    found = history.changed_since(revision)
    return {kind: (hours - FIRST_HOUR).tolist() for kind, hours in found.items()}


def test_a_cumulative_export_changes_only_its_new_and_corrected_hours(workspace):
    history = workspace.history
    history.write({POS: totals(range(24))}, {})
    history.write({POS: totals(range(26), [1.0] * 5 + [2.0] + [1.0] * 20)}, {})
    history.replace(SITES, SITES.conform(pd.DataFrame({"site": ["a"]})))
    assert changed(history, 0) == {"pos": list(range(26))}
    assert changed(history, 1) == {"pos": [5, 24, 25]}
    assert changed(history, 2) == changed(history, 3) == {}


def test_versions_that_an_interrupted_import_has_stored_count_as_changed(workspace, monkeypatch):
    history = workspace.history
    version = {"time": START, "site": "a", "grain": "receipt", "receipt": "r1", "updated": START}
    tables = {POS: POS.conform(pd.DataFrame([version | {"sales": 5}]))}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(history, "editing", Mock(side_effect=KeyboardInterrupt))
        history.write(tables, {})
    assert not history.write(tables, {})
    assert history.read(POS)["sales"].tolist() == [5]
    assert 0 in changed(history, 0)["pos"]


def test_a_revision_that_the_log_does_not_cover_is_unknown(workspace, monkeypatch):
    monkeypatch.setattr(change_log, "REVISIONS_KEPT", 2)
    history = workspace.history
    assert history.changed_since(-1) is None
    for hour in range(3):
        history.write({POS: totals([hour])}, {})
    assert changed(history, 1) == {"pos": [1, 2]}
    assert history.changed_since(0) is history.changed_since(4) is None


def test_changes_across_a_repair_or_a_restore_are_unknown(workspace, tmp_path):
    history = workspace.history
    history.write({POS: totals([0, 100])}, {})
    back_up(workspace, tmp_path / "copy.zip")
    restore(tmp_path / "copy.zip", tmp_path / "restored")
    assert WorkspaceDir(tmp_path / "restored").history.changed_since(1) is None
    next((workspace.folder / "history/pos").iterdir()).unlink()
    repair(workspace.folder / "history", "UTC")
    assert history.changed_since(1) is None
    assert history.changed_since(history.revision) == {}


def random_times(random, count):
    return START + pd.to_timedelta(random.integers(0, 16, count) * 290, "min")


def random_import(random):
    count = random.integers(1, 8)
    rows = pd.DataFrame({"time": random_times(random, count)})
    if random.random() < 0.3:
        rows["cell"] = random.choice(["c1", "c2", "c3"], count)
        rows["population"] = random.integers(0, 2, count)
        return {POPULATION: POPULATION.conform(rows.drop_duplicates(["time", "cell"]))}
    rows = rows.assign(site="a", grain="receipt", sales=random.integers(1, 3, count))
    rows["receipt"] = random.choice(["r1", "r2", "r3"], count)
    if random.random() < 0.4:
        rows["updated"] = START + int(random.integers(5, 50)) * DAY
    return {POS: POS.conform(rows)}


def rows_by_hour(history):
    return {
        (kind.name, hour): part.to_csv(index=False)
        for kind in (POS, POPULATION)
        for rows in [history.read(kind)]
        for hour, part in rows.groupby(micros_of(kind, rows) // HOUR_MICROS)
    }


@pytest.mark.parametrize("seed", range(4))
def test_hours_outside_the_answer_read_as_before(workspace, seed):
    random = np.random.default_rng(seed)
    history = workspace.history
    states = {0: {}}
    for _ in range(14):
        choice = random.random()
        if choice < 0.2 and undoable_imports(workspace):
            undo_last_import(workspace)
        elif choice < 0.4 and history.extent(POS):
            start = random_times(random, 1)[0]
            remove(workspace, Selection(POS, None, start, start + HOUR))
        else:
            history.write(random_import(random), {}, label="a file")
        now = rows_by_hour(history)
        for revision, then in states.items():
            found = history.changed_since(revision)
            answer = {(kind, hour) for kind, hours in found.items() for hour in hours}
            assert {place for place, _ in now.items() ^ then.items()} <= answer
        states[history.revision] = now
