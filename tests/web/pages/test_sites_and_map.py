import re

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.sources.failures import Reason
from meshcast.sources.registry import TYPES
from meshcast.sources.running.state import Failure, State, StateFile
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.web.app import create_app
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tick import Tick
from tests.support.city import live_square
from tests.support.processes import Server
from tests.support.sender import messages
from tests.support.town import HOSTILE_NAME, SPLIT
from tests.web.clients import bearer

NOON = SPLIT + 12 * HOUR


def client_of(service):
    return TestClient(create_app(service), "http://localhost")


@pytest.mark.browser
@pytest.mark.parametrize(("width", "locale"), [(390, "ja-JP"), (1440, "en-US")])
def test_every_view_draws_offline_and_updates_by_itself(
    town, served_workspace, browser, width, locale
):
    expect.set_options(timeout=60_000)
    with Server("serve", "-w", served_workspace.folder) as server:
        base = str(server.ready().client.base_url)
        errors = []
        loaded = []
        context = browser.new_context(viewport={"width": width, "height": 850}, locale=locale)
        context.on("weberror", lambda error: errors.append(error.error.message))
        context.on(
            "console", lambda message: message.type == "error" and errors.append(message.text)
        )
        context.on(
            "request", lambda request: request.url.startswith(base) or errors.append(request.url)
        )
        site, _, map_page = pages = [context.new_page() for _ in range(3)]
        site.on("requestfinished", lambda request: loaded.append(request))  # noqa: PLW0108
        for page, path in zip(pages, ("/site?site=b", "/", "/map"), strict=True):
            page.goto(base + path)
            page.evaluate("window.neverReloaded = true")
            expect(page.get_by_text(HOSTILE_NAME).first).to_be_visible()
            expect(page.get_by_text("12:00").first).to_be_visible()
            assert page.evaluate("document.documentElement.lang") == locale[:2]
        assert sum(len(request.response().body()) for request in loaded[:5]) < 200_000
        map_page.wait_for_function("() => cells.size === 36")

        for _, feed, body in messages(town, NOON + HOUR / 2, NOON + HOUR / 2):
            server.client.post(f"/api/v1/{feed}", content=body)
        for page in pages:
            expect(page.get_by_text("12:30").first).to_be_visible()
            assert (
                page.evaluate("window.neverReloaded && document.documentElement.scrollWidth")
                == width
            )

        map_page.locator("#slider").press("End")
        expect(map_page.locator("#time")).to_have_text("13:30")
        map_page.locator("#slider").press("Home")
        expect(map_page.locator("#time")).to_have_text("06:30")
        map_page.locator("#now").click()
        expect(map_page.locator("#time")).to_have_text("12:30")
        assert errors == []

        server.process.kill()
        expect(site.locator("#offline")).to_be_visible()


def test_stale_and_late_data_get_a_notice(served_workspace):
    service = EmbeddedService(served_workspace, may_play_back=False)
    client = client_of(service)
    assert "This forecast is out of date." in client.get("/site?site=b").text
    assert "No forecast" in client.get("/").text
    assert client.get("/map/frame").json()["stale"]
    service.step()
    page = client.get("/site?site=b&lang=ja").text
    assert "データが遅れています: 人流、天気、売上。" in page
    assert "古くなっています" not in page
    assert (
        "店舗 nowhere はありません。"
        in client.get("/site?site=nowhere", headers={"Accept": "text/html"}).text
    )


def test_the_chain_is_sorted_by_who_needs_attention(served_workspace):
    rows = served_workspace.results.newest().assign(
        degraded=False, closed=False, missing="", rush_probability=0.0
    )
    rows = rows.assign(forecast=50.0, usual=50.0, quiet_probability=0.0, issued=NOON + HOUR / 2)
    rows["rush_mean"] = 50.0
    late = rows["time"] == rows["time"].max()
    soon = rows["time"] == rows["time"].min()
    busy = (late & (rows["site"] == "c")) | (soon & (rows["site"] == "till"))
    rows.loc[busy, ["forecast", "rush_probability"]] = 90, 0.9
    rows.loc[rows["site"] == "007", "closed"] = True
    rows.loc[rows["site"] == "new", "degraded"] = True
    served_workspace.results.publish(Tick(NOON + HOUR / 2, "sales", rows))
    client = client_of(EmbeddedService(served_workspace))
    order = re.findall(r"/site\?site=(\w+)", client.get("/").text)
    assert "simulated" not in client.get("/").text
    assert (order[:3], order[-1]) == (["till", "c", "new"], "007")
    assert re.findall(r"/site\?site=(\w+)", client.get("/?q=ＲＩＶ").text) == ["c"]


def test_population_alone_gives_a_map_and_geojson(tmp_path):
    service = EmbeddedService(live_square(tmp_path, gate=5000))
    client = client_of(service)
    assert client.get("/api/v1/cells").json()["features"] == []
    assert client.get("/api/v1/zones").json()["features"][0]["properties"]["people"] is None
    assert client.get("/map/frame").json()["silent"]
    service.step()
    assert client.get("/").url.path == "/map"
    for route in ("cells", "zones"):
        (feature,) = client.get(f"/api/v1/{route}").json()["features"]
        assert (feature["properties"]["people"], feature["geometry"]["type"]) == (1000, "Polygon")
        assert pd.Timestamp(feature["properties"]["time"]) == service.workspace.results.last_tick
    assert client.get("/api/v1/cells?bbox=0,0,1,1").json()["features"] == []
    assert client.get("/api/v1/cells?bbox=here").status_code == 422
    assert "20% of its capacity of 5,000" in client.get("/map/frame").json()["panel"]


def test_tabs_with_nothing_to_show_are_hidden(served_workspace, tmp_path):
    def tabs(workspace, path):
        page = client_of(EmbeddedService(workspace)).get(path).text
        return re.findall(r'href="\./(\w*)', page.partition("<nav>")[2].partition("</nav>")[0])

    assert tabs(served_workspace, "/") == ["", "week", "map", "plan"]
    shop = Workspace.init(tmp_path / "shop", timezone="Asia/Tokyo", country="JP")
    sale = {"time": "2024-11-01 12:00", "site": "s", "item": "tea", "quantity": 1}
    shop.import_data("pos", pd.DataFrame([sale]))
    assert tabs(WorkspaceDir(tmp_path / "shop"), "/") == ["site", "week", "plan", "monthly"]


def test_pages_name_a_failing_source_and_credit_the_weather(served_workspace):
    folder = served_workspace.folder
    with (folder / "meshcast.toml").open("a") as file:
        file.write('\n[sources.sky]\ntype = "met-norway"\n')
    failure = Failure(NOON.to_pydatetime(), 3, Reason.UNREACHABLE, "No reply from <b>")
    Workspace(folder).import_data("sites", pd.DataFrame({"site": ["unopened"], "seats": [9]}))
    StateFile(folder, "sky").write(State(failure=failure))
    client = client_of(EmbeddedService(served_workspace))
    pages = [
        client.get(path).text for path in ("/", "/site?site=b", "/site?site=unopened", "/week")
    ]
    for page in (*pages, client.get("/map/frame").json()["panel"]):
        assert "(sky) has been failing since Fri 1 Nov 12:00." in page
        assert "Check the network" in page
        assert "No reply from &lt;b&gt;" in page
        assert f'href="{TYPES["met-norway"].credit.url}"' in page
    assert "障害情報を確認してください" in client.get("/?lang=ja").text
    assert "No reply" not in client.get("/", headers=bearer(served_workspace, "site", "b")).text
