from datetime import date

import pandas as pd

from meshcast.demo.city import City
from meshcast.geo.mesh import Mesh
from tests.processes import serving, wait_until


def test_the_city_is_seeded_and_on_the_real_mesh():
    days = [City().day(date(2025, 6, 1)) for _ in range(2)]
    pd.testing.assert_frame_equal(days[0].pos, days[1].pos)
    assert Mesh.at(35.7056, 139.7519, 4).code in set(days[0].population["cell"])


def test_the_demo_serves_and_sees_the_match_coming():
    query = {"site": "suidobashi-1", "since": "2025-06-20 18:00", "until": "2025-06-20 18:00"}
    with serving("demo", "--speed", "100000") as (process, client, output):
        forecasts = wait_until(
            lambda: client.get("/api/v1/forecasts", params=query).json()["forecasts"]
        )
        process.terminate()
        assert process.wait(60) == 0
        assert "simulated" in output()
    assert forecasts[0]["surge_probability"] > 0.5
    assert max(forecasts[0]["reasons"], key=forecasts[0]["reasons"].get) == "crowd"
    assert not forecasts[0]["degraded"]
