from datetime import UTC, datetime

import pytest
from filelock import FileLock

from meshcast import Workspace
from meshcast.recovery.check import check, repair
from meshcast.sources.failures import Reason
from meshcast.sources.running.state import Failure, State, StateFile
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.zone_store import read_zones
from tests.recovery.served import history_of, run, unpack_format_1
from tests.released.sample import HOUR, NOW


def edit_settings(folder, old="", new="", append=""):
    path = folder / "meshcast.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new) + append)


def test_a_whole_workspace_is_left_as_it_is(served):
    report = repair(served)
    assert (report.problems, report.warnings, report.repairs) == ([], [], [])
    assert not (served / "set-aside").exists()


def test_a_repair_leaves_the_databases_alone_while_serving(served):
    for name in ("served.db", "zones.geojson"):
        (served / name).write_text("garbled" * 999)
    with FileLock(served / "serve.lock"):
        report = repair(served)
    assert "served.db" in report.problems[0]
    assert "Stop the `meshcast serve`" in report.problems[1]
    assert len(read_zones(served)) == 1
    assert repair(served).is_whole


def test_forecasts_before_a_damaged_page_are_salvaged(served):
    results = WorkspaceDir(served).results
    published = results.read(NOW - HOUR, NOW + HOUR)
    with results.database.transaction(write=True) as connection:
        connection.execute("INSERT INTO outbox VALUES (NULL, 'a', 'b', ?)", ("x" * 200_000,))
    results.database.close()
    path = served / "served.db"
    path.write_bytes(path.read_bytes()[:-100_000])
    assert "or after 2026-06-05 13:00 are lost" in repair(served).repairs[0]
    assert WorkspaceDir(served).results.read(NOW - HOUR, NOW + HOUR).equals(published)


def test_a_mistake_in_the_settings_is_named_and_can_be_taken_back(served):
    before = WorkspaceDir(served).settings
    edit_settings(served, "Asia/Tokyo", "Tokio")
    assert '"Tokio" is not a time zone' in check(served).problems[0]
    assert repair(served).is_whole
    assert WorkspaceDir(served).settings == before
    assert "Tokio" in next(served.glob("set-aside/*/meshcast.toml")).read_text()


def test_settings_that_end_early_between_lines_are_kept_as_they_were(served, caplog):
    path = served / "meshcast.toml"
    text = path.read_text()
    path.write_text(text[: text.index("[kafka]")])
    assert check(served).is_whole
    assert caplog.text.count("has lost its last lines") == 1
    assert next(served.glob("set-aside/*/.meshcast.toml.spare")).read_text() == text


def test_settings_lost_before_the_upgrade_are_written_again_by_init(tmp_path):
    folder = unpack_format_1(tmp_path / "w")
    (folder / "meshcast.toml").unlink()
    assert "`meshcast init`" in repair(folder).problems[0]
    Workspace.init(folder, timezone="Asia/Tokyo", country="JP", population_step=60)
    assert check(folder).is_whole
    assert len(history_of(folder)["pos"]) > 1000


@pytest.mark.parametrize("command", ["status", "check"])
def test_settings_for_a_site_or_zone_that_does_not_exist(served, capsys, command):
    edit_settings(
        served,
        append="\n[alerts.sites.shibya]\ndaily_cap = 1\n[alerts.sites.shibuya]\ndaily_cap = 1\n"
        '[[alerts.channels]]\nname = "x"\ntype = "slack"\nurl_env = "X"\n'
        'sites = ["*"]\nzones = ["moon"]\n',
    )
    assert run(served, command) == 0
    said = capsys.readouterr().out
    assert 'alerts.sites names the site "shibya"' in said
    assert 'Did you mean "shibuya"?' in said
    assert 'alerts.channels.1.zones names the zone "moon"' in said
    assert said.count("does not exist") == 2


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("Asia/Tokyo", "Asia/Dubai", "was Asia/Tokyo and is now Asia/Dubai"),
        ("step_minutes = 60", "step_minutes = 30", "was 60 minutes and is now 30"),
    ],
)
def test_a_changed_clock_is_mentioned_until_it_is_accepted(served, caplog, old, new, warning):
    edit_settings(served, old, new)
    Workspace(served)
    assert warning in caplog.text
    assert warning in repair(served).warnings[0]
    assert run(served, "check", "--accept-settings") == 0
    assert check(served).warnings == []


def test_the_clock_of_an_empty_workspace_may_change_freely(empty, tmp_path):
    edit_settings(tmp_path / "w", "Asia/Tokyo", "Asia/Dubai")
    assert check(tmp_path / "w").warnings == []


def test_status_suggests_sources_and_names_one_that_fails(empty, tmp_path, capsys):
    folder = tmp_path / "w"
    assert run(folder, "status") == 0
    assert "`meshcast connect square`" in capsys.readouterr().out
    edit_settings(folder, append='\n[sources.till]\ntype = "square"\ntoken_env = "TILL"\n')
    failure = Failure(datetime(2026, 6, 5, 3, tzinfo=UTC), 4, Reason.DENIED, "It was refused.")
    StateFile(folder, "till").write(State(failure=failure))
    assert run(folder, "status") == 0
    said = capsys.readouterr().out
    assert "till: failing since 2026-06-05 12:00. It was refused. Get a new token" in said
    assert "`meshcast connect square`" not in said
