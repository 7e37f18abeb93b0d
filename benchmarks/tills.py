"""The real bakery's receipts, served as Square orders on loopback, and fetched through kills.

The receipts are moved by whole weeks on the wall clock, to end last week. `sync` is killed three
times on the way. Its hourly totals must then equal those of the imported file, and a new sale must
reach the site's page.

Usage: MESHCAST_DATA=DIR python -m benchmarks.tills
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from tests.support.processes import Server, wait_until
from tests.support.tills import SECRET, VARIABLE, MockSquare, Sale

ZONE = "Europe/Paris"
WEEK = pd.Timedelta(weeks=1)
KILLED_AFTER_REQUESTS = (20, 35, 50)  # of each interrupted run; the history is about 140 pages
POLL_SECONDS = 10
NEW_SALE = 98_765  # stands out on the page


def wall_times(times: pd.Series) -> pd.Series:
    return times.dt.tz_convert(ZONE).dt.tz_localize(None)


def hourly_sales(workspace: WorkspaceDir, shift: pd.Timedelta) -> pd.Series:
    hours = workspace.hourly("sales")
    return hours["amount"].round(2).set_axis(wall_times(hours["time"]) + shift)


def as_sales(rows: pd.DataFrame, shift: pd.Timedelta) -> dict[str, Sale]:
    times = (wall_times(rows["time"]) + shift).dt.tz_localize(ZONE).dt.tz_convert("UTC")
    lines: dict[tuple, list] = {}
    columns = (rows[name] for name in ("receipt", "item", "quantity", "sales"))
    for moment, receipt, *line in zip(times.dt.to_pydatetime(), *columns, strict=True):
        lines.setdefault((receipt, moment), []).append(line)
    return {key: Sale(key, moment, moment, sold) for (key, moment), sold in lines.items()}


def sync_through_kills(till: MockSquare, command: list[str]) -> None:
    for requests in KILLED_AFTER_REQUESTS:
        enough = len(till.requests) + requests
        with subprocess.Popen([*command, "sync"]) as process:
            wait_until(lambda: len(till.requests) >= enough)  # noqa: B023
            process.kill()
    subprocess.run([*command, "sync"], check=True)


def seconds_to_the_page(till: MockSquare, folder: Path) -> float:
    with Server("serve", "-w", folder) as server:
        server.ready()
        polled = len(till.requests)
        wait_until(lambda: len(till.requests) > polled)  # so that the sale just misses a poll
        began = time.monotonic()
        till.sell(pd.Timestamp.now("UTC"), ("Wedding cake", 1, NEW_SALE))
        wait_until(lambda: f"{NEW_SALE:,}" in server.client.get("/site?site=Bakery").text, 60)
        return time.monotonic() - began


def main() -> None:
    os.environ[VARIABLE] = SECRET
    with tempfile.TemporaryDirectory() as scratch, MockSquare() as till:
        by_file = Workspace.init(Path(scratch, "file"), timezone=ZONE, country="FR")
        path = Path(os.environ["MESHCAST_DATA"], "receipts/french_bakery.csv.zip")
        by_file.import_data("pos", path, site="Bakery")
        imported = WorkspaceDir(Path(scratch, "file"))
        rows = imported.history.read(POS)
        shift = (pd.Timestamp.now() - wall_times(rows["time"]).max()) // WEEK * WEEK
        till.sales = as_sales(rows, shift)
        till.names = {"1": "Bakery"}
        till.currency = "EUR"
        till.states_hours = False

        folder = Path(scratch, "till")
        Workspace.init(folder, timezone=ZONE, country="FR")
        command = [sys.executable, "-m", "meshcast", "-w", str(folder)]
        subprocess.run([*command, *till.connect, "--poll-seconds", str(POLL_SECONDS)], check=True)
        began = time.monotonic()
        before = os.times()
        sync_through_kills(till, command)
        seconds = time.monotonic() - began
        cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])

        fetched = WorkspaceDir(folder)
        expected = hourly_sales(imported, shift)
        pd.testing.assert_series_equal(hourly_sales(fetched, 0 * WEEK), expected, check_exact=True)
        receipts = fetched.history.read(POS)["receipt"].nunique()
        print(
            f"{receipts:,} receipts in {seconds:.0f} s ({cpu_seconds:.0f} s of sync's CPU), "
            f"through {len(KILLED_AFTER_REQUESTS)} kills. "
            f"All {len(expected):,} hours equal the file's."
        )
        polls = seconds_to_the_page(till, folder) / POLL_SECONDS
        print(f"A new sale was on the site's page after {polls:.1f} polling intervals.")


if __name__ == "__main__":
    main()
