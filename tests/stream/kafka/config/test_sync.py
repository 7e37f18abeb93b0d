"""Workspaces that sync through a config topic which is only a dictionary."""

import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.feeds.events.message import EventMessage, source_of
from meshcast.feeds.importer import Importer
from meshcast.stream.kafka.config.sync import ConfigSync
from meshcast.workspace.corrections.removal import remove_site
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS, SITES
from meshcast.workspace.settings.kafka import Kafka
from meshcast.workspace.tokens import Tokens
from tests.support.town import configured

CLUSTER = SimpleNamespace(settings=Kafka(), topic_id=lambda _: "topic", partitions=lambda _: 2)


class Topic:
    def __init__(self):
        self.entries = {}

    def refresh(self):
        pass

    def put(self, entries):
        self.entries = self.entries | entries


def sales(*sites, amount=5):
    return pd.DataFrame({"time": "2025-03-01 12:00", "site": list(sites), "sales": amount})


def sites_of(folder):
    return WorkspaceDir(folder).history.read(SITES)["site"].tolist()


@pytest.fixture
def join():
    """Starts the sync of a workspace with the one topic, and runs it once."""
    topic = Topic()

    def start(folder, *, publishes=True):
        workspace = WorkspaceDir(folder)
        sync = ConfigSync(CLUSTER, topic, workspace, publishes=publishes, may_play_back=True)
        sync.step()
        return sync

    return start


@pytest.fixture
def shop(empty, tmp_path):
    """The folder of a workspace with two sites."""
    empty.import_data("pos", sales("a", "b"))
    return tmp_path / "w"


def replica_in(folder, join):
    Workspace.init(folder, timezone="Asia/Tokyo", country="JP")
    return join(folder, publishes=False)


@pytest.mark.parametrize("removed", [["b"], ["a", "b"]])
def test_a_removed_site_goes_everywhere_and_stays_away(shop, join, tmp_path, removed):
    secret = Tokens(shop).add("site", "b")[1]
    keeper = join(shop)
    replica = replica_in(tmp_path / "replica", join)
    backup = shutil.copytree(shop, tmp_path / "backup")
    assert Tokens(tmp_path / "replica").find(secret)
    for site in removed:
        remove_site(WorkspaceDir(shop), site)
    keeper.step()
    left = sorted({"a", "b"} - set(removed))
    for sync in (replica, replica_in(tmp_path / "new", join), join(backup), keeper, replica):
        assert sync.step().regions.site_ids == set(left)
        assert sync.step().removed_sites == set(removed)
    for folder in (shop, backup, tmp_path / "replica", tmp_path / "new"):
        assert sites_of(folder) == left
        assert Tokens(folder).find(secret) is None
    assert WorkspaceDir(backup).history.read(POS)["site"].tolist() == left

    Workspace(shop).import_data("pos", sales("b"))
    assert "b" not in keeper.step().removed_sites
    assert "b" in replica.step().regions.site_ids


def test_a_site_that_is_only_missing_deletes_no_history_elsewhere(shop, join, tmp_path):
    keeper = join(shop)
    other = shutil.copytree(shop, tmp_path / "other")
    history = WorkspaceDir(shop).history
    history.replace(SITES, history.read(SITES).head(1))
    keeper.step()
    join(other)
    assert WorkspaceDir(other).history.read(POS)["site"].tolist() == ["a", "b"]


def test_a_replica_follows_an_undone_import_of_sites(shop, join, tmp_path):
    keeper = join(shop)
    replica = replica_in(tmp_path / "replica", join)

    def seats():
        keeper.step()
        replica.step()
        return WorkspaceDir(tmp_path / "replica").history.read(SITES)["seats"].count()

    Workspace(shop).import_data("sites", pd.DataFrame({"site": ["a"], "seats": [40]}))
    assert seats() == 1
    Workspace(shop).undo()
    assert seats() == 0


def test_only_an_import_that_was_not_sent_on_makes_workers_backfill(shop, join):
    keeper = join(shop)
    ids = [keeper.step().history_id]
    for amount, is_sent in ((6, True), (7, False)):
        with keeper.gate.holding():
            Workspace(shop).import_data("pos", sales("a", amount=amount))
            assert keeper.step().history_id == ids[-1]
            if is_sent:
                keeper.gate.count_as_sent()
        ids.append(keeper.step().history_id)
    keeper.gate.ask_for_backfill()
    assert ids[0] == ids[1] != ids[2] != keeper.step().history_id


def test_a_replica_copies_the_settings_of_a_restarted_keeper(shop, join, tmp_path):
    join(shop)
    replica = replica_in(tmp_path / "replica", join)
    path = tmp_path / "replica/meshcast.toml"
    written = path.stat().st_mtime_ns
    replica.copy_settings()
    assert path.stat().st_mtime_ns == written
    join(configured(shop, deadline_seconds=7).folder)
    replica.copy_settings()
    assert WorkspaceDir(path.parent).settings.serving.deadline_seconds == 7


def test_a_keeper_with_lost_tokens_does_not_found_an_open_cluster(shop, join, tmp_path):
    Tokens(shop).add("reader")
    (shop / "tokens.json").unlink()
    join(shop)
    replica_in(tmp_path / "replica", join)
    assert Tokens(tmp_path / "replica").are_required()


def test_workers_follow_the_keepers_events_even_to_none(join, shop, tmp_path):
    keeper = join(shop)
    Workspace.init(tmp_path / "worker", timezone=WorkspaceDir(shop).clock.timezone, country="US")
    worker = join(tmp_path / "worker", publishes=False)
    Importer(WorkspaceDir(shop)).add_events(source_of([EventMessage("Cup", "2025-03-02 19:00")]))
    keeper.step()
    assert worker.step().events["name"].tolist() == ["Cup"]
    Workspace(shop).remove("events")
    keeper.step()
    assert worker.step().events.empty


def test_imports_are_announced_with_the_hours_that_they_changed(shop, join):
    keeper = join(shop)
    clock = WorkspaceDir(shop).clock
    ids = [keeper.step().history_id]
    times = pd.to_datetime(["2025-02-01 09:00+09:00", "2025-02-02 10:00+09:00"])
    for time in times:
        Workspace(shop).import_data("pos", sales("a").assign(time=time))
        ids.append(keeper.step().history_id)
    first, second = (clock.minute(time) // 60 for time in times)
    changed = {id_: hours.pos for id_, hours in keeper.step().changed_since.items()}
    assert changed == {ids[0]: {first, second}, ids[1]: {second}}
    keeper.gate.ask_for_backfill()
    assert keeper.step().changed_since == {}


def test_a_site_that_is_given_a_position_stays_in_its_partition_for_now(shop, join, tmp_path):
    keeper = join(shop)
    replica = replica_in(tmp_path / "replica", join)
    for lon in (139.7, 139.825):  # neighbouring regions, so one of them is another partition's
        Workspace(shop).import_data("sites", pd.DataFrame([{"site": "a", "lat": 35.6, "lon": lon}]))
        keeper.step()
    for sync in (keeper, replica):
        assert [list(part.moving) for part in sync.step().regions.parts] == [["a"], ["a"]]
