import re
from datetime import date
from types import SimpleNamespace

import pandas as pd
import pytest

from meshcast.clock import DAY
from meshcast.demo.city import City
from meshcast.demo.run import NEAR_THE_ANNOUNCED_STADIUM, NEAR_THE_STADIUM, START
from meshcast.features.rush import is_rush
from meshcast.geo.mesh import Mesh
from tests.support.processes import serving, wait_until


@pytest.fixture(scope="module")
def demo():
    """What the demo has shown by 19:00, which at the default speed is about a minute in."""
    with serving("demo", "--speed", "100000") as (process, client, output):
        assert "Sales ahead" in client.get("/plan").text  # from the start, not after a job
        wait_until(lambda: "2025-06-20 19:00" in output())
        first_page = client.get("/").text
        links = re.findall(r'<a class="figure" href="\.([^"]+)"', first_page)
        pages = {link: client.get(link).raise_for_status().text for link in links}
        alerts = client.get("/api/v1/alerts?since=2025-06-20 16:30").json()["alerts"]
        week = {"site": NEAR_THE_ANNOUNCED_STADIUM, "at": "2025-06-23", "days": 2}
        hours = client.get("/api/v1/week", params=week).json()["hours"]
        in_japanese = client.get("/?lang=ja").text
        process.terminate()
        assert process.wait(60) == 0
        assert "simulated" in output()
    return SimpleNamespace(
        first_page=first_page,
        in_japanese=in_japanese,
        pages=pages,
        early_alerts=[alert for alert in alerts if alert["issued"] < "2025-06-20T18:00"],
        monday_and_tuesday=pd.DataFrame(hours),
    )


def only_alert(demo, kind, place):
    (alert,) = (
        alert
        for alert in demo.early_alerts
        if alert["kind"] == kind and place in (alert["site"], alert["zone"])
    )
    return alert


def sales_by_hour(days_ago, **options):
    pos = City().day((START - days_ago * DAY).date(), **options).pos
    pos = pos[pos["site"] == NEAR_THE_STADIUM]
    return pos["sales"].set_axis(pos["time"].dt.hour)


def test_the_city_is_seeded_and_on_the_real_mesh():
    days = [City().day(date(2025, 6, 1)) for _ in range(2)]
    pd.testing.assert_frame_equal(days[0].pos, days[1].pos)
    assert Mesh.at(35.7056, 139.7519, 4).code in set(days[0].population["cell"])


def test_the_stadium_lets_out_and_a_restaurant_gets_an_alert(demo):
    surge = only_alert(demo, "surge", NEAR_THE_STADIUM)
    assert "more people nearby than usual" in surge["text"]["en"]
    assert not surge["hour"]["degraded"]
    rise = only_alert(demo, "rise", "Jimbocho crossing")
    assert rise["crowd"]["forecast"] > 0.9 * rise["crowd"]["people"]  # it is still filling
    assert "/map" in demo.pages


def test_the_rush_comes_true_and_the_pages_say_so(demo):
    surge = only_alert(demo, "surge", NEAR_THE_STADIUM)
    hour = pd.Timestamp(surge["hour"]["time"])
    assert pd.Timestamp(surge["issued"]) < hour
    sold = sales_by_hour(0, match_at="Suidobashi")[hour.hour]
    four_week_mean = sum(sales_by_hour(7 * weeks) for weeks in range(1, 5)) / 4
    assert is_rush(sold, four_week_mean[hour.hour], four_week_mean.max())
    assert f"It sold ¥{sold:,.0f}." in demo.first_page
    assert f"実績は¥{sold:,.0f}でした。" in demo.in_japanese
    assert f"That hour sold ¥{sold:,.0f}." in demo.pages[f"/site?site={NEAR_THE_STADIUM}"]


def test_a_known_match_is_in_the_week_and_raises_its_evening(demo):
    assert "League match, Sendagaya" in demo.first_page
    week = demo.pages[f"/week?site={NEAR_THE_ANNOUNCED_STADIUM}"]
    assert "Tue 24 Jun 14:00-17:00: League match, Sendagaya" in week
    hours = demo.monday_and_tuesday
    monday, tuesday = hours.loc[hours["time"].str.contains("T18:00"), "forecast"]
    assert tuesday > 1.3 * monday


def test_the_week_has_staff_for_every_open_hour(demo):
    week = demo.pages[f"/week?site={NEAR_THE_STADIUM}"]
    staff = re.findall(r'<td class="shade\d[^>]*><b>(\d+)</b>', week)
    assert len(staff) == 7 * 14  # it is open from 10:00 to 24:00
    assert "Party of 40" in week
