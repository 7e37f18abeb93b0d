from datetime import date

import pandas as pd

from meshcast.demo.city import City
from meshcast.demo.run import NEAR_THE_STADIUM
from meshcast.geo.mesh import Mesh
from tests.support.processes import serving, wait_until


def test_the_city_is_seeded_and_on_the_real_mesh():
    days = [City().day(date(2025, 6, 1)) for _ in range(2)]
    pd.testing.assert_frame_equal(days[0].pos, days[1].pos)
    assert Mesh.at(35.7056, 139.7519, 4).code in set(days[0].population["cell"])


def test_the_stadium_lets_out_and_a_restaurant_gets_an_alert():
    with serving("demo", "--speed", "100000") as (process, client, output):
        wait_until(lambda: "2025-06-20 18:00" in output())
        alerts = client.get("/api/v1/alerts?since=2025-06-20 16:30").json()["alerts"]
        week = client.get("/week?site=sendagaya-1").text
        process.terminate()
        assert process.wait(60) == 0
        assert "simulated" in output()
    assert "League match, Sendagaya" in week
    # At the default speed the demo reaches 18:50 after a minute, so these come within it.
    early = [alert for alert in alerts if alert["issued"] < "2025-06-20T18:00"]
    assert ("rise", "Jimbocho crossing") in {(alert["kind"], alert["zone"]) for alert in early}
    (surge,) = (a for a in early if (a["kind"], a["site"]) == ("surge", NEAR_THE_STADIUM))
    assert "more people nearby than usual" in surge["text"]["en"]
    assert not surge["hour"]["degraded"]
    (rise,) = (a for a in early if (a["kind"], a["zone"]) == ("rise", "Jimbocho crossing"))
    assert rise["crowd"]["forecast"] > 0.9 * rise["crowd"]["people"]  # it is still filling
