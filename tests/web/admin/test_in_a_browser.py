"""From an empty folder to the week, with no command after `serve`."""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from meshcast import Workspace
from meshcast.workspace.zone_store import read_zones
from tests.support.processes import Server, wait_until
from tests.support.receiver import Receiver
from tests.support.tills import SECRET, MockSquare
from tests.support.town import configured

pytestmark = pytest.mark.browser


@contextmanager
def first_visit(browser, folder, **context):
    """A page that has opened the printed link. It may raise no error, and never scroll sideways."""
    with Server("serve", "-w", folder) as server:
        link = wait_until(lambda: re.search(r"http://\S+/setup\?claim=\S+", server.output()))[0]
        page = browser.new_context(**context).new_page()
        page.set_default_timeout(180_000)
        errors = []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(link)
        yield page
        assert errors == []
        assert "Traceback" not in server.output()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.real_data
def test_the_real_bakery_by_upload(browser, tmp_path, real_data):
    paris = {"timezone_id": "Europe/Paris", "viewport": {"width": 1440, "height": 900}}
    with first_visit(browser, tmp_path / "bakery", **paris) as page:
        expect(page.get_by_label("Country")).to_have_value("FR")
        page.get_by_role("button", name="Continue").click()
        page.get_by_label("Your sales export").set_input_files(
            real_data / "receipts/french_bakery.csv.zip"
        )
        page.get_by_text("€558,641").wait_for()
        page.get_by_role("button", name="Yes, store it").click()
        page.get_by_label("Name").fill("La Boulangerie")
        page.get_by_label("Sales per staff hour").fill("60")
        page.keyboard.press("Enter")
        page.wait_for_url("**/week?*")
        expect(page.get_by_role("status").first).to_contain_text(re.compile(r"off by [123]\d% of"))
        expect(page.get_by_role("heading", level=1)).to_contain_text("La Boulangerie")
        expect(page.locator("main")).to_contain_text(re.compile(r"Labour\s*\d+ h"))


def test_through_square_on_a_phone_in_japanese(browser, tmp_path):
    phone = {"timezone_id": "Asia/Tokyo", "locale": "ja", "viewport": {"width": 390, "height": 800}}
    random = np.random.default_rng(0)
    now = pd.Timestamp.now("Asia/Tokyo")
    with MockSquare() as till, first_visit(browser, tmp_path / "cafe", **phone) as page:
        for hour in pd.date_range(end=now.floor("h"), periods=24 * 45, freq="h")[:-1]:
            if 9 <= hour.hour < 18:
                till.sell(hour + pd.Timedelta(minutes=20), ("紅茶", 1, float(random.poisson(90))))
        page.get_by_role("button", name="次へ").click()
        page.get_by_role("link", name="Square").click()
        page.get_by_label("アクセストークン").fill(SECRET)
        page.get_by_text("詳細設定").click()
        page.get_by_label("サーバーのアドレス").fill(till.url)
        page.get_by_label("さかのぼって").fill("60")
        assert fits(page)
        page.get_by_role("button", name="接続を確認して連携").click()
        expect(page.get_by_label("店舗名")).to_have_value("Main Street", timeout=180_000)
        page.get_by_label("人時売上").fill("40")
        page.get_by_role("button", name="週間予測を見る").click()
        page.wait_for_url("**/week?*")
        expect(page.get_by_role("status").first).to_contain_text("誤差")

        page.get_by_role("link", name="設定", exact=True).click()
        for target in page.locator(".settings > nav a").evaluate_all("all => all.map(a => a.href)"):
            assert page.goto(target).ok
            assert fits(page), target
        page.get_by_role("link", name="アクセス", exact=True).click()
        page.get_by_label("使う人").fill("レジ横")
        page.get_by_role("button", name="リンクを作る").click()
        staff = browser.new_context(**phone).new_page()
        staff.goto(page.get_by_label("リンク", exact=True).input_value())
        expect(staff.get_by_role("heading", level=1)).to_contain_text("Main Street")
        expect(staff.get_by_role("link", name="設定", exact=True)).to_have_count(0)


def test_a_drawn_zone_raises_an_alert(browser, tmp_path):
    """The current step's tick waits for its reading, which is sent once the zone is drawn."""
    times = pd.date_range(end=pd.Timestamp.now("UTC").floor("10min"), periods=30, freq="10min")
    crowd = {"cell": "533946113", "population": 1000}
    venue = Workspace.init(tmp_path, timezone="UTC", country="GB")
    venue.import_data("population", pd.DataFrame({"time": times[:-1], **crowd}))
    configured(tmp_path, deadline_seconds=600, retrain_days=0)
    with Receiver() as receiver, first_visit(browser, tmp_path) as page:
        page.get_by_role("button", name="Become the admin").click()
        page.get_by_role("link", name="Settings").click()
        page.get_by_role("link", name="Channels").click()
        page.get_by_role("link", name="Webhook").click()
        page.get_by_label("Name").fill("control room")
        page.get_by_label("Webhook URL").fill(receiver.url)
        page.get_by_label("Signing secret").fill("a secret")
        page.get_by_role("button", name="Add").click()
        page.get_by_role("button", name="Send a test").click()
        page.get_by_text("Sent to control room").wait_for()

        page.get_by_role("link", name="Map").click()
        page.locator("#map canvas").wait_for()  # the cells are drawn
        page.get_by_role("button", name="Draw a zone").click()
        page.get_by_label("Name").fill("<b>Gate</b>")
        page.get_by_label("Capacity").fill("100")
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("alert").filter(has_text="three corners")).to_be_visible()
        area = page.locator("#map").bounding_box()
        for across, down in [(0.3, 0.1), (0.7, 0.1), (0.7, 0.9), (0.3, 0.9)]:
            page.mouse.click(area["x"] + across * area["width"], area["y"] + down * area["height"])
        with page.expect_navigation():
            page.get_by_role("button", name="Save").click()
        drawn = read_zones(tmp_path).geometry.iloc[0]
        assert len(drawn.exterior.coords) == 5

        page.get_by_label("Edit a zone").select_option("<b>Gate</b>")
        page.get_by_label("Capacity").fill("200")
        with page.expect_navigation():
            page.get_by_role("button", name="Save").click()
        assert read_zones(tmp_path).loc["<b>Gate</b>"].tolist() == [drawn, 200]

        reading = {"time": pd.Timestamp.now("UTC").floor("10min").isoformat(), **crowd}
        assert page.request.post(page.url.replace("/map", "/api/v1/population"), data=reading).ok
        wait_until(lambda: receiver.requests[1:])
    assert [request.json["kind"] for request in receiver.requests[:2]] == ["test", "capacity"]
    assert receiver.requests[1].json["zone"] == "<b>Gate</b>"
