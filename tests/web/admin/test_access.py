"""Who may set up a workspace and change it."""

import re

import pytest

from meshcast.web.admin import sections
from meshcast.web.admin.first_run import is_unused
from meshcast.workspace.tokens import Tokens

PLACE = {"language": "en", "timezone": "Australia/Melbourne", "country": "AU", "region": "VIC"}
ELSEWHERE = [{"Sec-Fetch-Site": "cross-site"}, {"Origin": "http://other.test"}]


def stored(folder):
    """What a settings page could change. The running service writes its results meanwhile."""
    files = [*folder.glob("*.toml"), *folder.glob("*json"), *folder.glob("history/*/*.parquet")]
    return {path: path.read_bytes() for path in files}


def test_only_the_first_browser_with_the_link_can_set_up(unclaimed):
    link = f"/setup?claim={unclaimed.state.claim.code}"
    owner, second = unclaimed.client(), unclaimed.client()
    assert second.get("/").status_code == second.get("/setup?claim=guess").status_code == 403
    assert owner.get(link).url == "http://localhost/setup"
    assert second.get(link).status_code == second.post(link, data=PLACE).status_code == 403
    for headers in ELSEWHERE:
        assert owner.post("/setup", data=PLACE, headers=headers).status_code == 403
    refused = owner.post("/setup", data=PLACE | {"timezone": "Mars/Base"})
    assert "is not a time zone" in refused.text
    assert not unclaimed.folder.exists()

    assert owner.post("/setup", data=PLACE).url == "http://localhost/setup/data"
    assert unclaimed.workspace.settings.country == "AU-VIC"
    before = stored(unclaimed.folder)
    assert second.get(link).status_code == second.post(link, data=PLACE).status_code == 403
    assert second.get("/settings").url.path == "/login"
    assert owner.post("/setup", data=PLACE).status_code == 403
    assert stored(unclaimed.folder) == before


def test_a_workspace_without_tokens_is_managed_only_after_its_link_is_confirmed(hosted):
    browser = hosted.client()
    assert browser.get("/settings").status_code == browser.post("/setup").status_code == 403
    assert "needs a token" in browser.get(f"/setup?claim={hosted.state.claim.code}").text
    assert not Tokens(hosted.folder).are_required()
    browser.post("/setup")
    assert browser.get("/settings").status_code == 200


def test_the_link_is_no_use_once_there_are_tokens(hosted):
    Tokens(hosted.folder).add("reader")
    assert hosted.client().get(f"/setup?claim={hosted.state.claim.code}").status_code == 403


def test_no_one_but_an_admin_on_this_origin_reads_or_changes_anything(hosted, admin):
    admin.post("/settings/sites", data={"action": "add", "name": "a"})
    others = [hosted.client("reader"), hosted.client("site", "a"), hosted.client("feed")]
    routes = [
        (method, route.path)
        for section in sections.SECTIONS
        for route in section.router.routes
        for method in route.methods
        if route.path != "/setup"
    ]
    assert len(routes) > 15
    before = stored(hosted.folder)
    form = {"action": "add", "name": "b", "scope": "admin"}
    for method, path in routes:
        for client in others:
            assert client.request(method, path, data=form).status_code == 403, (method, path)
        anonymous = hosted.client().request(method, path, data=form, follow_redirects=False)
        assert anonymous.status_code == (303 if method == "GET" else 401)
        for headers in ELSEWHERE:
            assert admin.request(method, path, data=form, headers=headers).status_code == 403
    assert stored(hosted.folder) == before


def test_an_access_link_signs_staff_in_until_it_is_revoked(hosted, admin):
    admin.post("/settings/sites", data={"action": "add", "name": "a:b"})
    form = {
        "action": "add",
        "name": "<b>Till</b>",
        "scope": "site:a:b",
        "root": "https://x.test/mc/",
    }
    page = admin.post("/settings/access", data=form).text
    secret = re.search(r"https://x\.test/mc/login#([\w-]+)", page)[1]
    assert "<b>Till" not in page
    assert 'src="data:image/svg+xml' in page
    assert secret not in admin.get("/settings/access").text
    phone = hosted.client()
    assert phone.post("/login", data={"token": secret}).url.params["site"] == "a:b"
    token = Tokens(hosted.folder).find(secret)
    admin.post("/settings/access", data={"action": "revoke", "id": token.id})
    assert phone.get("/").url.path == "/login"


@pytest.mark.parametrize(
    ("headers", "is_secure"),
    [({}, False), ({"X-Forwarded-Proto": "https"}, True), ({"Forwarded": "proto=https"}, True)],
)
def test_the_cookie_is_secure_behind_any_proxy(hosted, headers, is_secure):
    form = {"token": Tokens(hosted.folder).add("reader")[1]}
    reply = hosted.client().post("/login", data=form, headers=headers, follow_redirects=False)
    assert ("Secure" in reply.headers["set-cookie"]) == is_secure


def test_a_folder_with_other_files_is_not_set_up(tmp_path):
    assert is_unused(tmp_path)
    (tmp_path / "notes.txt").touch()
    assert not is_unused(tmp_path)
