from types import SimpleNamespace

import pandas as pd

from meshcast.alerts.trials.capacity import capacity_warnings


def test_warnings_are_counted_once_for_each_time_that_a_zone_fills():
    times = pd.date_range("2025-01-01", periods=48, freq="30min", tz="UTC")
    rows = pd.DataFrame({"time": times, "zone": "z", "people": 10.0})
    rows.loc[[4, 5, 7, 20, 30], "people"] = 100  # the first three are one time
    alerts = [SimpleNamespace(zone="z", kind="capacity", issued=times[n]) for n in (2, 20, 29, 40)]
    alerts.append(SimpleNamespace(zone="z", kind="rise", issued=times[18]))
    scores = capacity_warnings(rows, alerts, pd.Series({"z": 100, "other": 5}))
    assert scores.loc["z"].to_dict() == {
        "reached": 3,
        "warned": 2,
        "minutes_of_warning": 30,
        "alerts": 4,
        "not_reached": 1,
    }
    assert scores.loc["other"].isna().tolist() == [False, False, True, False, False]
