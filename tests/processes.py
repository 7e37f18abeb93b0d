"""Runs meshcast as its users do: as a process of its own, on loopback."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


@contextmanager
def serving(*arguments):
    """Yields the process, a client for it, and a function that gives its output so far."""
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        command = [sys.executable, "-m", "meshcast", *map(str, arguments), "--port", "0"]
        process = subprocess.Popen(command, stdout=log, stderr=log)

        def output():
            return Path(log.name).read_text()

        def address():
            assert process.poll() is None, output()
            return re.search(r"http://127\.0\.0\.1:\d+", output())

        try:
            with httpx.Client(
                base_url=wait_until(address)[0], timeout=120, trust_env=False
            ) as client:
                wait_until(lambda: client.get("/readyz").is_success)
                yield process, client, output
        finally:
            process.kill()
            process.wait()
