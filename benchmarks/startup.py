"""How soon `meshcast --help` answers and `meshcast demo` serves.

Usage: python -m benchmarks.startup
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from tests.support.processes import serving, wait_until

REPEATS = 15


def median_seconds(*command: str | Path) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def main() -> None:
    empty_seconds = median_seconds(sys.executable, "-c", "pass")
    help_seconds = median_seconds(Path(sys.executable).with_name("meshcast"), "--help")
    ratio = help_seconds / empty_seconds
    print(f"--help: {help_seconds:.3f} s (limit 0.3), {ratio:.1f} times an empty Python")
    began = time.perf_counter()
    with serving("demo") as (_, client, _):
        wait_until(lambda: client.get("/api/v1/forecasts").json()["forecasts"])
        print(f"demo: first forecasts after {time.perf_counter() - began:.1f} s (limit 45)")


if __name__ == "__main__":
    main()
