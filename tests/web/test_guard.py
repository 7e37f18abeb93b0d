import pytest

from meshcast.cli import main
from meshcast.clock import HOUR
from meshcast.models.week.store import refresh_week
from meshcast.web import app, guard
from meshcast.workspace.schema import POS
from meshcast.workspace.tokens import Tokens
from tests.support.town import SPLIT, configured
from tests.web.clients import bearer, client_of

PUBLIC_ROUTES = {"/healthz", "/readyz", "/login", "/logout", "/static/{name}"}
SALE = {"time": "2024-11-01 12:00", "sales": 77}


def guarded_routes():
    found = [(m, r.path) for module in app.ROUTES for r in module.router.routes for m in r.methods]
    return [("GET", "/openapi.json"), *(route for route in found if route[1] not in PUBLIC_ROUTES)]


def test_another_sites_token_is_refused_on_every_route(served_workspace):
    refresh_week(served_workspace, SPLIT + 12 * HOUR)
    client = client_of(served_workspace)
    site_token = bearer(served_workspace, "site", "007")
    assert len(guarded_routes()) > 14
    for method, path in guarded_routes():
        assert client.request(method, path, params={"site": "c"}).status_code == 401, path
        about_other_site = (
            {"params": {"site": ["007", "c"]}}
            if method == "GET"
            else {"json": SALE | {"site": "c"}}
        )
        assert (
            client.request(method, path, headers=site_token, **about_other_site).status_code == 403
        ), path
        if method == "GET":
            without_site = client.get(path, headers=site_token, follow_redirects=True)
            assert without_site.status_code == (200 if path in guard.SITE_ROUTES["GET"] else 403), (
                path
            )
            assert not any(
                other in without_site.text for other in ("Rival", '"c"', "lunch", "店<")
            ), path
    assert served_workspace.history.read(POS, SPLIT + 12 * HOUR).empty


def test_a_sites_token_posts_and_reads_only_that_site(served_workspace):
    client = client_of(served_workspace)
    site_token = bearer(served_workspace, "site", "007")
    assert client.post("/api/v1/pos", json=SALE, headers=site_token).json()["accepted"] == 1
    mixed = [SALE | {"site": "007", "sales": 1}, SALE | {"site": "c"}]
    assert client.post("/api/v1/pos", json=mixed, headers=site_token).status_code == 403
    stored = served_workspace.history.read(POS, SPLIT + 12 * HOUR)
    assert stored[["site", "sales"]].to_numpy().tolist() == [["007", 77]]
    forecasts = client.get("/api/v1/forecasts", headers=site_token).json()["forecasts"]
    assert [forecast["site"] for forecast in forecasts] == ["007"] * 3


@pytest.mark.parametrize(
    ("role", "statuses"), [("admin", [200, 200]), ("reader", [200, 403]), ("feed", [403, 200])]
)
def test_roles(served_workspace, role, statuses):
    client = client_of(served_workspace)
    token = bearer(served_workspace, role)
    replies = (
        client.get("/metrics", headers=token),
        client.post("/api/v1/pos", json=SALE | {"site": "c"}, headers=token),
    )
    assert [reply.status_code for reply in replies] == statuses


def test_tokens_are_stored_hashed_and_can_be_revoked(served_workspace, capsys):
    client = client_of(served_workspace)
    flags = ["-w", str(served_workspace.folder)]
    assert client.get("/").status_code == 200
    assert client_of(served_workspace, exposed=True).get("/").status_code == 401
    assert main(["token", "add", "--site", "b", *flags]) == 0
    secret = capsys.readouterr().out.strip()
    assert secret not in (served_workspace.folder / "tokens.json").read_text()
    assert (
        client.get("/site?site=b", headers={"Accept": "text/html"})
        .headers["location"]
        .startswith("./login")
    )
    assert client.post("/login", data={"token": "wrong"}).status_code == 403
    assert (
        client.post("/login?next=//elsewhere.test", data={"token": secret}).headers["location"]
        == "./"
    )
    assert client.get("/site").status_code == 200
    (token,) = Tokens(served_workspace.folder).all().values()
    assert main(["token", "revoke", token.id, *flags]) == 0
    assert client.get("/site").status_code == 401


def test_listening_beyond_loopback_needs_a_token(served_workspace, monkeypatch, capsys):
    monkeypatch.setattr("meshcast.cli.commands.serving.is_exposed", lambda _: True)
    monkeypatch.setattr("meshcast.cli.commands.serving.start_logging", lambda *_: None)
    assert main(["serve", "--port", "0", "-w", str(served_workspace.folder)]) == 1
    assert "needs a token" in capsys.readouterr().err


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.test"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "script"},
        {"Host": "rebound.test", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_another_origin_can_neither_post_nor_read(served_workspace, headers):
    client = client_of(served_workspace)
    assert client.post("/api/v1/pos", json=SALE | {"site": "c"}, headers=headers).status_code == 403
    assert client.get("/api/v1/forecasts", headers=headers).status_code == 403


def test_rate_and_size(served_workspace, monkeypatch):
    client = client_of(configured(served_workspace.folder, requests_per_second=0.3))
    monkeypatch.setattr(guard, "LARGEST_BODY_BYTES", 100)
    assert client.post("/api/v1/pos", content=" " * 101).status_code == 413
    assert client.post("/api/v1/pos", content=iter([b" " * 60] * 2)).status_code == 413
    replies = [client.get("/static/live.js") for _ in range(9)]
    assert (replies[0].status_code, replies[-1].status_code) == (200, 429)
    assert 1 <= int(replies[-1].headers["Retry-After"]) <= 4
    assert client.get("/healthz").status_code == 200
