import csv
import io
import re
from datetime import date
from urllib.parse import urljoin

import pandas as pd
import pytest
from playwright.sync_api import expect

from meshcast import Workspace
from meshcast.clock import DAY, HOUR
from meshcast.models.week.store import refresh_week, stored_week
from meshcast.web.pages.week import week_report
from meshcast.workspace.adjustments import Adjustment, add_adjustment, read_adjustments
from meshcast.workspace.tick import Tick
from tests.support.processes import Server
from tests.support.town import HOSTILE_NAME, SPLIT
from tests.web.clients import bearer, client_of
from tests.web.proxy import sub_path

NOON = SPLIT + 12 * HOUR
PARTY = {"first": "2024-11-01", "from": "13", "to": "14", "change": "add", "amount": "500"}


@pytest.fixture
def workspace(served_workspace):
    staffing = pd.DataFrame({"site": ["b"], "sales_per_staff_hour": [50], "minimum_crew": [2]})
    Workspace(served_workspace.folder).import_data("sites", staffing)
    refresh_week(served_workspace, NOON)
    return served_workspace


def hours_of(client, **query):
    hours = pd.DataFrame(client.get("/api/v1/week", params=query).json()["hours"])
    return hours.set_index(pd.to_datetime(hours["time"], utc=True))


def publish_next_tick(workspace, **changes):
    rows = workspace.results.newest().assign(issued=NOON + HOUR / 2, **changes)
    workspace.results.publish(Tick(NOON + HOUR / 2, "sales", rows))


def test_the_api_has_every_hour_and_the_next_hours_take_over(workspace):
    client = client_of(workspace)
    hours = hours_of(client, site="b")
    assert len(hours) == 14 * 24 + 1  # the clocks go back
    newest = workspace.results.newest(["b"]).set_index("time")["forecast"]
    assert hours.loc[newest.index, "forecast"].tolist() == pytest.approx(newest.tolist(), abs=0.01)
    assert (hours["staff"] == (hours["forecast"] / 50).clip(2).add(0.9999) // 1).all()
    assert (
        hours_of(client, site="c", at="2024-11-05", days=1)["staff"].isna().tolist() == [True] * 24
    )
    assert client.get("/api/v1/week?at=2020-01-01").status_code == 422
    assert client.get("/api/v1/week?site=nowhere").status_code == 404


def test_an_event_marks_the_hours_in_which_it_is_on(workspace):
    events = pd.DataFrame(
        {
            "name": ["<Cup>", "Gig", "Elsewhere"],
            "start": ["2024-11-02 18:30", "2024-11-02 19:00", "2024-11-02 12:00"],
            "end": ["2024-11-02 20:00", None, None],
            "site": ["b", "b", "c"],
        }
    )
    Workspace(workspace.folder).import_data("events", events)
    page = client_of(workspace).get("/week?site=b").text
    marked = re.findall(r'<td class="[^"]* event" title="[^·"]*· ([^"]*)"', page)
    assert marked == ["&lt;Cup&gt;", "&lt;Cup&gt; / Gig", "Gig", "Gig"]
    assert "Sat 2 Nov 18:30-20:00: &lt;Cup&gt;" in page
    assert "Elsewhere" not in page


def test_a_sites_token_gets_only_its_own_week(workspace):
    client = client_of(workspace)
    client.headers.update(bearer(workspace, "site", "007"))
    assert set(hours_of(client)["site"]) == {"007"}
    assert "Rival" not in client.get("/week").text
    assert {row["site"] for row in csv.DictReader(io.StringIO(client.get("/week.csv").text))} == {
        "007"
    }


def test_an_adjustment_reaches_every_view_and_can_be_taken_back(workspace):
    client = client_of(workspace)
    before = hours_of(client, site="b").loc[NOON + HOUR]
    assert client.post("/week?site=b", data=PARTY | {"note": "=1+1 <b>"}).status_code == 303
    after = hours_of(client, site="b").loc[NOON + HOUR]
    assert after["forecast"] == pytest.approx(before["forecast"] + 500, abs=0.02)
    assert after["model_forecast"] == before["forecast"]
    page = client.get("/site?site=b").text
    assert f"Plan {after['staff']} staff" in page
    assert "=1+1 &lt;b&gt;" in page
    assert "Adjusted from the model" in page
    assert re.search(r"site=b\">\s*<b>[^\n]*▲ Busy", client.get("/").text)
    assert ",'=1+1 <b>" in client.get("/week.csv?site=b").text

    (adjustment,) = read_adjustments(workspace)
    for _ in range(2):
        assert client.post("/week?site=b", data={"remove": adjustment.id}).status_code == 303
    assert hours_of(client, site="b").loc[NOON + HOUR].equals(before)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ({"amount": ""}, "Enter the amount as a number."),
        ({"amount": "nan"}, "amount must be from"),
        ({"to": ""}, "Choose both hours"),
        ({"last": "2024-10-01"}, "The last day is before the first."),
        ({"first": "soon"}, "Choose a day."),
        ({"change": "percent", "amount": "-150"}, "less than nothing"),
    ],
)
def test_a_slip_in_the_form_is_named_and_what_was_typed_stays(workspace, slip, cause):
    response = client_of(workspace).post("/week?site=b", data=PARTY | {"note": "Wake"} | slip)
    assert response.status_code == 422
    assert cause in response.text
    assert 'value="Wake"' in response.text
    assert read_adjustments(workspace) == []


def test_only_an_admin_on_the_same_origin_may_adjust(workspace):
    client = client_of(workspace)
    admin = bearer(workspace, "admin")
    others = [bearer(workspace, "reader"), bearer(workspace, "site", "b")]
    for headers in others:
        assert (
            '<form method="post" action="./week'
            not in client.get("/week?site=b", headers=headers).text
        )
    others += [bearer(workspace, "feed"), admin | {"Origin": "http://elsewhere.test"}]
    for headers in others:
        assert client.post("/week?site=b", data=PARTY, headers=headers).status_code == 403
    assert read_adjustments(workspace) == []
    assert client.post("/week?site=b", data=PARTY, headers=admin).status_code == 303


def test_a_silent_till_gets_no_advice_and_does_not_change_the_roster(workspace):
    client = client_of(workspace)
    dip = {"forecast": 1.0, "quiet_probability": 1.0, "rush_probability": 0.0, "why_pace": -40.0}
    publish_next_tick(workspace, missing="pos", degraded=True, **dip)
    page = client.get("/site?site=b").text
    assert "Sales are not arriving, so there is no advice." in page
    live_part = page.partition("<h2>Alerts")[0]
    assert not re.search("Quiet|staff|sales so far", live_part)
    assert "Quiet" not in client.get("/").text
    assert hours_of(client, site="b").loc[NOON + HOUR, "forecast"] > 20


def test_todays_sales_are_no_reason_before_the_first_sale(workspace):
    publish_next_tick(workspace, why_pace=30.0)
    assert "sales so far" in client_of(workspace).get("/site?site=b").text
    with workspace.results.database.transaction(write=True) as connection:
        connection.execute("DELETE FROM actuals WHERE time >= ?", (SPLIT.timestamp(),))
    page = client_of(workspace).get("/site?site=b").text
    assert "sales so far" not in page
    assert "Recent days" in page


def test_the_site_page_reaches_the_end_of_the_day(workspace):
    page = client_of(workspace).get("/site?site=b").text
    assert '"23:00"' in page
    assert "Expected by closing" in page


def test_without_a_week_the_page_says_how_to_get_one(served_workspace):
    client = client_of(served_workspace)
    assert "no forecast of the week yet" in client.get("/week?site=b").text
    assert client.get("/api/v1/week").status_code == 404


def test_a_week_that_follows_old_sales_is_shown_and_labelled(workspace, monkeypatch):
    client = client_of(workspace)
    monkeypatch.setattr(client.app.state.service, "now", lambda: NOON + 400 * DAY)
    page = client.get("/week?site=b").text
    assert "Fri 1 Nov to Thu 7 Nov" in page
    assert "these are the days that followed them" in page


@pytest.mark.browser
@pytest.mark.parametrize("locale", ["ja-JP", "en-US"])
@pytest.mark.parametrize("width", [390, 1440])
def test_a_manager_reads_and_adjusts_the_week_under_a_sub_path(workspace, browser, width, locale):
    expect.set_options(timeout=60_000)
    with Server("serve", "-w", workspace.folder) as server, sub_path(server.ready()) as base:
        page = browser.new_page(viewport={"width": width, "height": 850}, locale=locale)
        errors = []
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on(
            "request", lambda request: request.url.startswith(base) or errors.append(request.url)
        )

        def fits():
            return page.evaluate("document.documentElement.scrollWidth") == width

        page.goto(base)
        page.locator(".bar nav a[href*=week]").click()
        expect(page.locator(".chain")).to_be_visible()
        assert fits()
        page.get_by_role("link", name=HOSTILE_NAME).click()
        expect(page.locator(".week thead th")).to_have_count(7)
        assert page.evaluate("document.documentElement.lang") == locale[:2]

        page.select_option("[name=from]", "13")
        page.select_option("[name=to]", "15")
        page.fill("[name=amount]", "900")
        page.fill("[name=note]", HOSTILE_NAME)
        page.press("[name=note]", "Enter")
        expect(page.locator(".cells .adjusted s")).to_have_count(2)
        expect(page.locator(".adjustments")).to_contain_text(HOSTILE_NAME)
        assert fits()
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        assert len(pd.read_csv(download.value.path())) == 7 * 24 + 1

        page.locator(".bar nav a[href*='/site']").click()
        expect(page.locator(".hero.busy")).to_contain_text(HOSTILE_NAME)
        expect(page.locator(".shifts li").first).to_be_visible()
        assert fits()
        manifest = page.evaluate("document.querySelector('[rel=manifest]').href")
        start_url = page.request.get(manifest).json()["start_url"]
        assert urljoin(manifest, start_url) == f"{base}site?site=b"
        page.locator(".bar nav a[href*=map]").click()
        expect(page.locator("#time")).to_have_text("12:00")
        assert errors == []


@pytest.mark.browser
def test_the_report_needs_no_network_and_prints_a_page_for_each_week(workspace, browser, tmp_path):
    day = date(2024, 11, 9)
    add_adjustment(workspace, Adjustment("b", day, day, "closed", note=HOSTILE_NAME))
    path = tmp_path / "week.html"
    path.write_text(week_report(workspace, stored_week(workspace).of_site("b")), encoding="utf-8")
    page = browser.new_page(offline=True)
    page.goto(path.as_uri())
    expect(page.locator(".sheet").last.locator(".adjustments")).to_contain_text(HOSTILE_NAME)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 2
