import io
import re
import zipfile

import pandas as pd

from meshcast.workspace.schema import POS, SITES
from meshcast.workspace.secrets import SECRETS_FILE, stored_secrets
from tests.support.mail_server import MailServer
from tests.support.processes import wait_until
from tests.support.tills import SECRET, MockSquare
from tests.web.admin.test_access import stored

SALES = "time,site,sales\n2026-06-01 12:00,a,100\n2026-06-01 13:00,a,250\n"


def upload(hosted, admin, content, name="sales.csv"):
    files = {"files": (name, content.encode())}
    return hosted.after_jobs(
        admin, admin.post("/settings/uploads", data={"action": "upload"}, files=files)
    )


def test_a_change_applies_at_once_and_keeps_the_comments(hosted, admin):
    path = hosted.folder / "meshcast.toml"
    path.write_text(f"# Ask Amélie before changing this.\n{path.read_text()}")
    comments = [line.partition("#")[2] for line in path.read_text().splitlines()]
    form = {"action": "save", "sensitivity": "high", "quiet_hours": "22:00-07:00", "daily_cap": "2"}
    assert 'value="high" checked' in admin.post("/settings/alerts", data=form).text
    assert [line.partition("#")[2] for line in path.read_text().splitlines()] == comments

    refused = admin.post("/settings/alerts", data=form | {"quiet_hours": "at night"})
    assert refused.status_code == 422
    assert "is not a span of hours" in refused.text
    assert 'value="at night"' in refused.text
    assert hosted.workspace.settings.alerts.quiet_hours == "22:00-07:00"


def test_an_edit_by_hand_applies_too_and_a_mistake_in_it_stops_nothing(hosted, admin):
    path = hosted.folder / "meshcast.toml"
    good = path.read_text().replace("daily_cap = 4", "daily_cap = 9")
    for text in (good, good.replace("daily_cap = 9", "daily_cap = many")):
        path.write_text(text)
        assert 'name="daily_cap" type="number" value="9"' in admin.get("/settings/alerts").text
    message = '{"time": "2026-06-01 12:00", "site": "a", "sales": 5}'
    assert admin.post("/api/v1/pos", content=message).json()["accepted"] == 1


def test_a_sites_form_stores_and_clears_its_hours_and_prep(hosted, admin):
    site = '<i>Café & "Co"'
    admin.post("/settings/sites", data={"action": "add", "name": site})
    form = {"action": "save", "site": site, "lat": "48.85", "lon": "2.35", "minimum_crew": "２"}
    hours = {"opens": "07:00", "closes": "25:30", "closed_days": ["Mon", "Wed"]}
    page = admin.post("/settings/sites", data=form | hours)
    assert "<i>" not in page.text
    assert 'value="Wed" checked' in page.text
    row = hosted.workspace.history.read(SITES).iloc[0]
    assert row[["site", "lat", "closes", "minimum_crew"]].tolist() == [site, 48.85, "25:30", 2]
    refused = admin.post(page.url, data=form | hours | {"opens": "early"})
    assert "is not a time of day" in refused.text
    assert " checked" not in admin.post(page.url, data=form | {"opens": ""}).text

    prep = {"site": site, "item": "rice", "sales_per_unit": 20, "batch_size": 25, "minutes": 40}
    admin.post(page.url, data=prep | {"action": "add_prep"})
    (entry,) = hosted.workspace.settings.alerts.prep
    assert (entry.units_per_sales, entry.sites) == (0.05, (site,))
    admin.post(page.url, data=prep | {"action": "remove_prep"})
    assert hosted.workspace.settings.alerts.prep == ()


def test_a_bad_upload_names_the_cause_and_changes_nothing(hosted, admin):
    before = stored(hosted.folder)
    page = upload(hosted, admin, SALES.replace("250", "2SO"), "../../<img src=x>.csv")
    assert "line 3, column sales: &#34;2SO&#34; is not a number" in page.text
    assert "<img src" not in page.text
    assert str(hosted.state.scratch) not in page.text
    hosted.after_jobs(admin, admin.post(page.url, data={"action": "store"}))
    assert stored(hosted.folder) == before
    admin.post(page.url, data={"action": "cancel"})
    assert not list(hosted.state.scratch.rglob("*.csv"))


def test_an_upload_has_the_import_limit(hosted, admin):
    path = hosted.folder / "meshcast.toml"
    path.write_text(path.read_text().replace("max_file_mb = 1000", "max_file_mb = 1"))
    assert upload(hosted, admin, SALES * 20_000).status_code == 413
    assert admin.post("/settings/uploads", content=iter([b"no length"])).status_code == 411


def test_a_wrong_column_is_changed_before_storing_and_the_import_can_be_undone(hosted, admin):
    admin.post("/api/v1/pos", content='{"time": "2026-05-01 12:00", "site": "a", "sales": 7}')
    page = upload(
        hosted, admin, "time,sales,kept\n2026-06-01 12:00,100,90\n2026-06-01 13:00,50,45\n"
    )
    assert "€150" in page.text
    form = {"action": "read", "column.sales": "kept", "column.time": "*"}
    page = hosted.after_jobs(admin, admin.post(page.url, data=form))
    assert "€135" in page.text
    assert hosted.workspace.history.read(POS)["sales"].tolist() == [7]
    page = hosted.after_jobs(admin, admin.post(page.url, data={"action": "store"}))
    assert "Stored 2 rows" in page.text
    rows = hosted.workspace.history.read(POS)
    assert rows[["site", "sales"]].to_numpy().tolist() == [["a", 7], ["a", 90], ["a", 45]]
    assert admin.post(page.url, data={"action": "undo", "generation": "0"}).status_code == 422
    generation = re.search(r'name="generation" value="(\d+)"', page.text)[1]
    admin.post(page.url, data={"action": "undo", "generation": generation})
    assert hosted.workspace.history.read(POS)["sales"].tolist() == [7]


def test_a_typed_secret_is_private_never_shown_and_not_backed_up(hosted, admin, monkeypatch):
    monkeypatch.setenv("SQUARE_TOKEN", "the-servers-own")
    monkeypatch.setattr(hosted.state, "start", lambda *_, **__: None)
    with MockSquare() as till:
        till.sell(pd.Timestamp.now("UTC") - pd.Timedelta(hours=2), ("Tea", 1, 3.0))
        form = {"action": "connect", "type": "square", "base_url": till.url, "history_days": "3"}
        path = "/settings/sources?type=square"
        assert admin.post(path, data=form).status_code == 422
        assert not till.requests
        refused = admin.post(path, data=form | {"token_env": "a-wrong-token"})
        assert "status 401" in refused.text
        assert "a-wrong-token" not in refused.text
        assert stored_secrets(hosted.folder) == {}

        admin.post(path, data=form | {"token_env": SECRET})
        wait_until(lambda: "Working" in admin.get("/settings/sources").text)
        assert hosted.workspace.history.read(POS)["sales"].sum() == 3
        assert (hosted.folder / SECRETS_FILE).stat().st_mode & 0o777 == 0o600
        texts = [admin.get(path).text, (hosted.folder / "meshcast.toml").read_text()]
        assert not any(SECRET in text for text in texts)
        for asked in ("", "yes"):
            reply = admin.post(
                "/settings/backup", data={"action": "download", "with_secrets": asked}
            )
            with zipfile.ZipFile(io.BytesIO(reply.content)) as backup:
                has_secret = any(SECRET.encode() in backup.read(n) for n in backup.namelist())
            assert has_secret == bool(asked)
        admin.post("/settings/sources", data={"action": "remove", "name": "square"})
    assert stored_secrets(hosted.folder) == {}


def test_a_channel_is_added_tested_and_removed(hosted, admin):
    path = "/settings/channels?type=email"
    with MailServer(AUTH="535 no") as server:
        form = {"action": "add", "type": "email", "name": "crew", "to": "a@a.test"}
        login = {"user": "b@a.test", "token": "hunter2", "port": server.port}
        assert admin.post(path, data=form | login).status_code == 422
        page = admin.post(path, data=form | login | {"host": "127.0.0.1"})
        test = {"action": "test", "name": "crew"}
        assert "did not reach crew (code 535)" in admin.post(page.url, data=test).text
        assert "Sent to crew" in admin.post(page.url, data=test).text
    assert server.logins == [["b@a.test", "hunter2"]]
    assert "hunter2" not in (hosted.folder / "meshcast.toml").read_text()
    admin.post(page.url, data={"action": "remove", "name": "crew"})
    assert hosted.workspace.settings.alerts.channels == ()
    assert stored_secrets(hosted.folder) == {}


def test_the_base_map_is_off_until_it_is_asked_for(admin):
    for show in ("", "yes", ""):
        admin.post("/settings/zones/base-map", data={"show": show})
        page = admin.get("/map")
        assert ("tile.openstreetmap" in page.headers["content-security-policy"]) == bool(show)
        assert ("OpenStreetMap contributors" in page.text) == bool(show)
