import subprocess
import sys

import pandas as pd
import pytest

from meshcast.cli import arguments, main
from meshcast.features.core.requests import FEEDS
from meshcast.models.hourly.model import RECIPES
from meshcast.workspace.schema import KINDS

FIRST_COLUMNS = ["time", "site", "forecast", "lower", "upper", "surge_probability", "usual"]


def test_from_init_to_replay(run, town, tmp_path):
    run("init w --timezone America/New_York --country US --population-step 30")
    assert "meshcast import pos" in run("status -w w")
    for kind, rows in vars(town).items():
        rows.to_parquet(tmp_path / "in.parquet")
        assert "Stored" in run(f"-w w import {kind} in.parquet")
    assert "Nothing was new" in run("import pos in.parquet -w w")
    status = run("status -w w")
    assert "meshcast train" in status
    assert "1; the longest is 7 h from 2024-11-03 14:00" in status
    assert "usual levels" in run("forecast --at 2024-11-04T12:00 -w w")

    assert "now in use" in run("train --until 2024-11-04 -w w")
    assert "80% range" in run("forecast --at 2024-11-04T12:00 -w w")
    table = run("backtest --from 2024-11-04 --lead 60 --out b.csv --report b.html -w w")
    assert all(name in table for name in ("Four-week mean", "S1b", "Harmonic mean", "Stage 3"))
    run("replay --from 2024-11-04 --to 2024-11-04T09:00 --out r.csv -w w")

    tested = pd.read_csv(tmp_path / "b.csv", dtype={"site": str})
    replayed = pd.read_csv(tmp_path / "r.csv", dtype={"site": str})
    assert list(tested.columns[:8]) == [*FIRST_COLUMNS, "actual"]
    assert list(replayed.columns[:8]) == [*FIRST_COLUMNS, "issued"]
    assert tested["time"].iloc[0] == "2024-11-04T00:00:00-05:00"
    hour_ahead = pd.to_datetime(replayed["time"]) - pd.to_datetime(replayed["issued"]) == "1h"
    both = tested.merge(replayed[hour_ahead], on=["time", "site"])
    assert len(both) > 50
    assert both["forecast_x"].tolist() == both["forecast_y"].tolist()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("status -w nowhere", "not a meshcast workspace"),
        ("init x --timezone Mars --country JP", "not a time zone"),
        ("init x --timezone UTC --country ZZ", "no holidays"),
        ("import pos nothing.csv -w w", "nothing.csv cannot be read"),
        ("export pos --out a.csv -w w", "no pos data"),
        ("forecast --out a.xlsx -w w", "must end in .csv or .parquet"),
        ("forecast --out no/a.csv -w w", "there is no folder no"),
        ("forecast --at tomorrow -w w", '--at: "tomorrow" is not a date'),
        ("forecast -w w", "nothing to forecast from"),
        ("train -w w", "no POS"),
        ("backtest --from 2025-01-01 -w w", "no POS"),
        ("replay --from 2025-01-01 -w w", "no history"),
        ("rollback -w w", "no earlier model"),
    ],
)
def test_a_mistake_gets_a_message_and_status_1(run, empty, line, message):
    assert message in run(line, status=1)


@pytest.mark.parametrize(
    "line",
    [
        "",
        "backtest",
        "backtest --from x --lead 200",
        "import cake a.csv",
        "import pos a --column x",
    ],
)
def test_bad_usage_exits_with_2(line):
    with pytest.raises(SystemExit) as stopped:
        main(line.split())
    assert stopped.value.code == 2


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "meshcast", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backtest" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "pydantic", "rich"))


def test_the_choices_in_help_are_the_real_ones():
    assert (tuple(KINDS), FEEDS, tuple(RECIPES)) == (
        arguments.data.KINDS,
        arguments.common.FEEDS,
        arguments.hourly.RECIPES,
    )
