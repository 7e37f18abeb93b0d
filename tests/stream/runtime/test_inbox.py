import gzip

from meshcast.feeds.importer import Importer
from meshcast.stream.runtime import inbox
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.imports import Imports, SavedMapping
from tests.feeds.layouts.test_population import TOTAL
from tests.feeds.layouts.test_tills import AIR
from tests.feeds.weather.test_weather import OBSDL, netcdf


def test_loose_files_and_folders_are_recognised_by_their_content(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "QUIET_SECONDS", 0)
    contents = {
        "air.csv": AIR.encode("cp932"),
        "plain.csv.gz": gzip.compress("日時,店舗,売上\n2025/4/13 9:00,a,5\n".encode()),
        "till_1.csv": "when,paid\n",
        "20240101/a.csv": TOTAL,
        "obsdl.csv": OBSDL,
        "grid.nc": netcdf(tmp_path, {"t2m": (290, "K")}),
        "staff.csv": "name,wage\n",
        "copying/a.csv.part": TOTAL,
    }
    for name, content in contents.items():
        path = tmp_path / "inbox" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    taken = {}
    settings = Imports(mappings={"till": SavedMapping(kind="pos", files="till_*.csv")})
    watcher = inbox.Inbox(
        tmp_path / "inbox", lambda kind, path: taken.update({path.name: kind.name}), settings
    )
    watcher.poll()
    watcher.poll()
    assert taken == {
        **dict.fromkeys(["air.csv", "plain.csv.gz", "till_1.csv"], "pos"),
        **dict.fromkeys(["obsdl.csv", "grid.nc"], "weather"),
        "20240101": "population",
    }
    assert {path.name for path in (tmp_path / "inbox").iterdir()} == {"done", "failed", "copying"}
    assert "do not say what it holds" in (tmp_path / "inbox/failed/staff.csv.error.txt").read_text()


def test_sales_without_a_site_are_told_how_to_get_one(empty, tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "QUIET_SECONDS", 0)
    workspace = WorkspaceDir(tmp_path / "w")
    (workspace.inbox / "april.csv").write_text("time,sales\n2025-04-13 09:00,5\n")
    inbox.Inbox(workspace.inbox, Importer(workspace).check_file).poll()
    cause = (workspace.inbox / "failed/april.csv.error.txt").read_text()
    assert "--site ID" in cause
    assert "--save NAME" in cause
