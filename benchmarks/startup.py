"""How soon `meshcast --help` and light commands answer, and `meshcast demo` serves.

The commands run on one trained shop: a generated one, and with MESHCAST_DATA the real bakery too.
The package is compiled to bytecode first, as installing it does.

Usage: [MESHCAST_DATA=DIR] python -m benchmarks.startup [--no-demo]
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import meshcast
from tests.support.processes import serving, wait_until
from tests.support.receipts import ZONE, at, make_receipts

REPEATS = 15
SHOP_REPEATS = 5
LIGHT_COMMANDS = ("status", "check", "token list")


def median_seconds(*command: str | Path) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def wall_and_cpu_seconds(*arguments: str | Path) -> tuple[float, float]:
    """Of one run of Python."""
    before = os.times()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    after = os.times()
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def measure_shop(name: str, pos: pd.DataFrame, timezone: str, country: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        workspace = meshcast.Workspace.init(folder, timezone=timezone, country=country)
        workspace.import_data("pos", pos)
        workspace.train()
        runs = {"import pandas": ["-c", "import pandas"]}
        runs |= {line: ["-m", "meshcast", "-w", folder, *line.split()] for line in LIGHT_COMMANDS}
        times = pd.DataFrame(
            [
                (line, *wall_and_cpu_seconds(*arguments))
                for _ in range(SHOP_REPEATS)
                for line, arguments in runs.items()
            ],
            columns=[f"{name}, {len(pos):,} receipts", "seconds", "CPU seconds"],
        )
    table = times.groupby(times.columns[0], sort=False).median()
    table["over importing pandas"] = table["seconds"] / table["seconds"].iloc[0]
    print(table.round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-demo", action="store_true")
    options = parser.parse_args()
    compileall.compile_dir(Path(meshcast.__file__).parent, quiet=1)
    empty_seconds = median_seconds(sys.executable, "-c", "pass")
    help_seconds = median_seconds(Path(sys.executable).with_name("meshcast"), "--help")
    ratio = help_seconds / empty_seconds
    print(f"--help: {help_seconds:.3f} s (limit 0.3), {ratio:.1f} times an empty Python")
    receipts = make_receipts(at("2024-01-01"), at("2025-07-01"), per_hour=20)
    measure_shop("A generated shop", receipts, ZONE, "JP")
    if data := os.environ.get("MESHCAST_DATA"):
        receipts = pd.read_parquet(Path(data, "shops/bakery/receipts.parquet"))
        measure_shop("The bakery", receipts, "Europe/Paris", "FR")
    if options.no_demo:
        return
    began = time.perf_counter()
    with serving("demo") as (_, client, _):
        wait_until(lambda: client.get("/api/v1/forecasts").json()["forecasts"])
        print(f"demo: first forecasts after {time.perf_counter() - began:.1f} s (limit 45)")


if __name__ == "__main__":
    main()
