"""Runs an installed meshcast from outside the checkout: the demo with every page, and a backtest.

Usage: VENV/bin/python .ci/check_wheel.py    (MESHCAST_DATA adds the nyc backtest)
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

MESHCAST = str(Path(sys.executable).with_name("meshcast"))
DATA = Path(os.environ.get("MESHCAST_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
NYC = DATA / "cities/nyc"
PAGES = (
    "/",
    "/site?site=jimbocho-3",
    "/week?site=jimbocho-3",
    "/map",
    "/map/frame",
    "/plan",
    "/monthly",
    "/assortment",
    "/login",
)


def check_demo(folder: str) -> None:
    """Fetches every page with its styles and scripts, which fails if the wheel lacks a file."""
    with subprocess.Popen(
        [MESHCAST, "demo", "--port", "0"], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            address = next(
                found[0] for line in demo.stdout if (found := re.search(r"http://[\d.:]+", line))
            )
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                for page in PAGES:
                    html = client.get(page).raise_for_status().text
                    for asset in re.findall(r'"(/static/[^"]+)"', html):
                        client.get(asset).raise_for_status()
        finally:
            demo.terminate()
    print(f"The demo served {len(PAGES)} pages with their styles and scripts.")


def check_backtest(folder: str) -> None:
    """Imports the nyc data and writes a backtest report."""
    commands = [
        ["init", "--timezone", "America/New_York", "--country", "US", "--population-step", "30"]
    ]
    for name in ("sites.csv", "cells.csv", "population.parquet", "weather.csv", "pos.parquet"):
        commands.append(["import", name.partition(".")[0], str(NYC.resolve() / name)])
    commands.append(["backtest", "--from", "2015-12-21", "--report", "report.html"])
    for command in commands:
        subprocess.run([MESHCAST, *command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    print(f"The nyc backtest's report has {(Path(folder) / 'report.html').stat().st_size:,} bytes.")


if __name__ == "__main__":
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as scratch:
        check_demo(scratch)
        if NYC.is_dir():
            check_backtest(scratch)
        else:
            print("Skipped the nyc backtest: point MESHCAST_DATA at the real data.")
