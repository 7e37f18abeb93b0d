"""How much a large inbox file slows down the posts and ticks of a running service.

A sender plays one population step after another, and times each post and the tick that follows:
first while the service is idle, and then while it imports a file of receipts.

Usage: python -m benchmarks.inbox [ROWS]
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.chain import SETTINGS, Chain
from meshcast.clock import DAY
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, SITES

NOW = pd.Timestamp("2024-06-01", tz="UTC")
IDLE_STEPS = 40
STEPS_AFTER = 3
PAUSE_SECONDS = 0.1  # between steps


def write_receipts(path: Path, chain: Chain, rows: int) -> None:
    """Receipts over the year before `NOW`."""
    seconds = np.sort(chain.random.integers(-365 * 86400, -86400, rows))
    table = {
        "time": (NOW + pd.to_timedelta(seconds, unit="s")).tz_convert("Asia/Tokyo"),
        "site": chain.random.choice(chain.sites["site"].to_numpy(), rows),
        "receipt": np.arange(rows),
        "sales": chain.random.integers(3000, 50_000, rows),
    }
    pd.DataFrame(table).to_csv(path, index=False, date_format="%Y-%m-%d %H:%M:%S")


def timed_steps(
    service: EmbeddedService, chain: Chain, steps: Iterator[pd.Timestamp], go_on: Callable[[], bool]
) -> pd.DataFrame:
    """For each step, the seconds that its post took, and from there to its published tick."""
    seconds = []
    while go_on():
        step = next(steps)
        message = {
            "time": step.isoformat(),
            "cell": list(chain.cells),
            "population": chain.population(pd.DatetimeIndex([step]))["population"].tolist(),
        }
        began = time.monotonic()
        service.post(POPULATION, json.dumps(message).encode())
        posted = time.monotonic()
        while service.workspace.results.last_tick != step:
            time.sleep(0.005)
        seconds.append((posted - began, time.monotonic() - posted))
        time.sleep(PAUSE_SECONDS)
    return pd.DataFrame(seconds, columns=["post", "tick"])


def main(rows: int) -> None:
    chain = Chain(20, 20)
    serving = SETTINGS.serving.model_copy(update={"deadline_seconds": 0, "retrain_days": 0})
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        workspace = WorkspaceDir.create(
            folder / "w", SETTINGS.model_copy(update={"serving": serving})
        )
        hours = pd.date_range(NOW - 14 * DAY, NOW, freq="h", inclusive="left")
        tables = {SITES: chain.sites, POS: chain.pos(hours), POPULATION: chain.population(hours)}
        workspace.history.write(tables, {MESH_LEVEL: 4})
        write_receipts(folder / "sales.csv", chain, rows)
        service = EmbeddedService(workspace)
        service.poll_scheduler = lambda: None  # the plan and the week would compete for the cores
        steps = iter(pd.date_range(NOW, periods=100_000, freq="10min"))
        with service.running():
            countdown = iter(range(IDLE_STEPS, -1, -1))
            idle = timed_steps(service, chain, steps, lambda: next(countdown) > 0).iloc[1:]
            waiting = (folder / "sales.csv").rename(workspace.inbox / "pos" / "sales.csv")
            began = time.monotonic()
            busy = timed_steps(service, chain, steps, waiting.exists)
            print(f"{rows:,} rows were imported in {time.monotonic() - began:.1f} s")
            # The engine loads what has changed after the file has been moved.
            countdown = iter(range(STEPS_AFTER, -1, -1))
            busy = pd.concat(
                [busy, timed_steps(service, chain, steps, lambda: next(countdown) > 0)]
            )
        assert (workspace.inbox / "done" / "sales.csv").exists()
    for name in ("post", "tick"):
        for statistic in ("median", "max"):
            before = idle[name].agg(statistic)
            during = busy[name].agg(statistic)
            print(
                f"{name}, {statistic}: {before * 1000:.0f} ms idle, {during * 1000:.0f} ms while "
                f"importing, ratio {during / before:.1f}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400_000)
