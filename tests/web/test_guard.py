import pytest
from fastapi.testclient import TestClient

from meshcast.cli import main
from meshcast.clock import HOUR
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.web import app, guard
from meshcast.workspace.schema import POS
from meshcast.workspace.tokens import Tokens
from tests.support.town import SPLIT, configured

OPEN = {"/healthz", "/readyz", "/login", "/logout", "/static/{name}"}
SALE = {"time": "2024-11-01 12:00", "sales": 77}


def client_of(workspace, **options):
    served = app.create_app(EmbeddedService(workspace), **options)
    return TestClient(served, "http://localhost", follow_redirects=False)


def bearer(workspace, role, site=None):
    return {"Authorization": f"Bearer {Tokens(workspace.folder).add(role, site)[1]}"}


def routes():
    found = [(m, r.path) for module in app.ROUTES for r in module.router.routes for m in r.methods]
    return [("GET", "/openapi.json"), *(route for route in found if route[1] not in OPEN)]


def test_another_sites_token_is_refused_on_every_route(served_store):
    client, theirs = client_of(served_store), bearer(served_store, "site", "007")
    assert len(routes()) > 14
    for method, path in routes():
        assert client.request(method, path, params={"site": "c"}).status_code == 401, path
        asking = (
            {"params": {"site": ["007", "c"]}}
            if method == "GET"
            else {"json": SALE | {"site": "c"}}
        )
        assert client.request(method, path, headers=theirs, **asking).status_code == 403, path
        if method == "GET":
            unasked = client.get(path, headers=theirs, follow_redirects=True)
            assert unasked.status_code == (200 if path in guard.SITE_ROUTES["GET"] else 403), path
            assert not any(other in unasked.text for other in ("Rival", '"c"', "lunch", "店<")), (
                path
            )
    assert served_store.history.read(POS, SPLIT + 12 * HOUR).empty


def test_a_store_terminal_posts_and_reads_its_own(served_store):
    client, own = client_of(served_store), bearer(served_store, "site", "007")
    assert client.post("/api/v1/pos", json=SALE, headers=own).json()["accepted"] == 1
    mixed = [SALE | {"site": "007", "sales": 1}, SALE | {"site": "c"}]
    assert client.post("/api/v1/pos", json=mixed, headers=own).status_code == 403
    stored = served_store.history.read(POS, SPLIT + 12 * HOUR)
    assert stored[["site", "sales"]].to_numpy().tolist() == [["007", 77]]
    forecasts = client.get("/api/v1/forecasts", headers=own).json()["forecasts"]
    assert [forecast["site"] for forecast in forecasts] == ["007"] * 3


@pytest.mark.parametrize(
    ("role", "statuses"), [("admin", [200, 200]), ("reader", [200, 403]), ("feed", [403, 200])]
)
def test_roles(served_store, role, statuses):
    client, token = client_of(served_store), bearer(served_store, role)
    replies = (
        client.get("/metrics", headers=token),
        client.post("/api/v1/pos", json=SALE | {"site": "c"}, headers=token),
    )
    assert [reply.status_code for reply in replies] == statuses


def test_tokens_are_stored_hashed_and_can_be_revoked(served_store, capsys):
    client, folder = client_of(served_store), ["-w", str(served_store.folder)]
    assert client.get("/").status_code == 200
    assert client_of(served_store, exposed=True).get("/").status_code == 401
    assert main(["token", "add", "--site", "b", *folder]) == 0
    secret = capsys.readouterr().out.strip()
    assert secret not in (served_store.folder / "tokens.json").read_text()
    assert (
        client.get("/site?site=b", headers={"Accept": "text/html"})
        .headers["location"]
        .startswith("/login")
    )
    assert client.post("/login", data={"token": "wrong"}).status_code == 403
    assert (
        client.post("/login?next=//elsewhere.test", data={"token": secret}).headers["location"]
        == "/"
    )
    assert client.get("/site").status_code == 200
    (token,) = Tokens(served_store.folder).all().values()
    assert main(["token", "revoke", token.id, *folder]) == 0
    assert client.get("/site").status_code == 401


def test_listening_beyond_loopback_needs_a_token(served_store, monkeypatch, capsys):
    monkeypatch.setattr("meshcast.cli.commands.serving.is_exposed", lambda _: True)
    monkeypatch.setattr("meshcast.cli.commands.serving.start_logging", lambda *_: None)
    assert main(["serve", "--port", "0", "-w", str(served_store.folder)]) == 1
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
def test_another_origin_can_neither_post_nor_read(served_store, headers):
    client = client_of(served_store)
    assert client.post("/api/v1/pos", json=SALE | {"site": "c"}, headers=headers).status_code == 403
    assert client.get("/api/v1/forecasts", headers=headers).status_code == 403


def test_rate_and_size(served_store, monkeypatch):
    client = client_of(configured(served_store.folder, requests_per_second=0.3))
    monkeypatch.setattr(guard, "LARGEST_BODY_BYTES", 100)
    assert client.post("/api/v1/pos", content=" " * 101).status_code == 413
    assert client.post("/api/v1/pos", content=iter([b" " * 60] * 2)).status_code == 413
    replies = [client.get("/static/live.js") for _ in range(9)]
    assert (replies[0].status_code, replies[-1].status_code) == (200, 429)
    assert 1 <= int(replies[-1].headers["Retry-After"]) <= 4
    assert client.get("/healthz").status_code == 200
