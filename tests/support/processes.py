"""Runs meshcast as its users do: as a process of its own, on loopback."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return result


def tool(name):
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("MESHCAST_REQUIRE_TOOLS") else pytest.skip)(f"no {name}")
    return path


class Server:
    """`meshcast ARGUMENTS --port 0`, until the block ends."""

    def __init__(self, *arguments, env=None):
        self._log = tempfile.NamedTemporaryFile("w")  # noqa: SIM115
        command = [sys.executable, "-m", "meshcast", *map(str, arguments), "--port", "0"]
        environment = os.environ | (env or {})
        self.process = subprocess.Popen(
            command, stdout=self._log, stderr=self._log, env=environment
        )

    def output(self):
        return Path(self._log.name).read_text()

    @cached_property
    def client(self):
        def address():
            assert self.process.poll() is None, self.output()
            return re.search(r"http://127\.0\.0\.1:\d+", self.output())

        return httpx.Client(base_url=wait_until(address)[0], timeout=120, trust_env=False)

    def ready(self):
        wait_until(lambda: self.client.get("/readyz").is_success)
        return self

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        wanted = (s for s in samples if s.name == f"meshcast_{name}")
        return sum(s.value for s in wanted if labels.items() <= s.labels.items())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        if "PYTEST_CURRENT_TEST" in os.environ:
            print(self.output())  # shown if the test fails
        self._log.close()


@contextmanager
def serving(*arguments):
    """Yields the process, a client for it, and a function that gives its output so far."""
    with Server(*arguments) as server:
        yield server.process, server.ready().client, server.output
