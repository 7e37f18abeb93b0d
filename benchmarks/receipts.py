"""Receipts posted to a running `serve`, each on disk before its reply, against `/healthz`.

First one till posts, in turn with `/healthz`. Then many tills post at once, each with its own token
and connection. Afterwards every acknowledged receipt must be in the history. With MESHCAST_DATA it
is repeated on the real bakery's history, moved by whole weeks to end last week.

Usage: [MESHCAST_DATA=DIR] python -m benchmarks.receipts [--seconds N] [--kafka]
"""

import argparse
import asyncio
import itertools
import json
import os
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from deploy.kafka.broker import Broker
from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from meshcast.workspace.tokens import Tokens
from tests.support.processes import Server, wait_until
from tests.support.town import configured

TILLS = 64
GENERATED_SITES = 64
GENERATED_RECEIPTS = 200_000
GENERATED_DAYS = 28
REPEATS = 300
WEEK = pd.Timedelta(weeks=1)

_numbers = itertools.count()


def plain_receipt() -> dict[str, object]:
    now = datetime.now(UTC).isoformat()
    return {"time": now, "receipt": f"new-{next(_numbers)}", "sales": 1250}


def itemised_version() -> dict[str, object]:
    receipt = plain_receipt()
    lines = {"item": ["soup", "bread", "tea"], "quantity": [1, 2, 1], "sales": [700, 300, 250]}
    return receipt | lines | {"updated": receipt["time"]}


MESSAGES = {"one line": plain_receipt, "three lines and `updated`": itemised_version}


def generated_history() -> pd.DataFrame:
    random = np.random.default_rng(0)
    ages = pd.to_timedelta(random.integers(0, GENERATED_DAYS * 86_400, GENERATED_RECEIPTS), "s")
    return pd.DataFrame(
        {
            "time": pd.Timestamp.now("UTC").floor("s") - ages,
            "site": [f"shop-{n}" for n in random.integers(0, GENERATED_SITES, len(ages))],
            "receipt": [f"old-{n}" for n in range(len(ages))],
            "sales": random.integers(300, 5000, len(ages)),
        }
    )


def bakery_history(data: Path) -> pd.DataFrame:
    rows = pd.read_parquet(data / "shops/bakery/receipts.parquet")
    shift = (pd.Timestamp.now("UTC") - rows["time"].max()) // WEEK * WEEK
    return rows.assign(time=rows["time"] + shift)


def flush_ms(folder: Path) -> float:
    """The median time to write one page and flush it, which no durable reply can beat."""
    times = []
    with (folder / "flushed").open("wb", buffering=0) as file:
        for _ in range(REPEATS):
            began = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


def one_till(client: httpx.Client, token: str, message: Callable[[], object]) -> str:
    headers = {"Authorization": f"Bearer {token}"}
    probes, posts = [], []
    for _ in range(REPEATS):
        body = json.dumps(message())
        began = time.perf_counter()
        client.get("/healthz").raise_for_status()
        probed = time.perf_counter()
        client.post("/api/v1/pos", content=body, headers=headers).raise_for_status()
        posts.append(1000 * (time.perf_counter() - probed))
        probes.append(1000 * (probed - began))
    median, p95 = np.percentile(posts, [50, 95])
    probe = statistics.median(probes)
    return f"{median:.1f} ms (p95 {p95:.1f}), {median / probe:.1f} times /healthz ({probe:.1f} ms)"


async def many_tills(
    port: int, tokens: list[str], message: Callable[[], object] | None, seconds: float
) -> tuple[int, float]:
    """The replies that came, and their rate a second. Without a `message` it asks `/healthz`.

    The requests are written by hand, as a full client would take more CPU than the server.
    """
    began = time.perf_counter()

    async def till(token: str) -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        replies = 0
        while time.perf_counter() < began + seconds:
            target = "POST /api/v1/pos" if message else "GET /healthz"
            body = json.dumps(message()) if message else ""
            headers = f"Host: localhost\r\nAuthorization: Bearer {token}\r\n"
            request = f"{target} HTTP/1.1\r\n{headers}Content-Length: {len(body)}\r\n\r\n{body}"
            writer.write(request.encode())
            head = await reader.readuntil(b"\r\n\r\n")
            reply = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            assert head.startswith(b"HTTP/1.1 200"), reply
            replies += 1
        writer.close()
        return replies

    count = sum(await asyncio.gather(*map(till, tokens)))
    return count, count / (time.perf_counter() - began)


@contextmanager
def server_for(folder: Path, *, on_kafka: bool) -> Iterator[Server]:
    broker = Broker(folder.with_name("kafka")) if on_kafka else None
    if broker:
        broker.start()
    try:
        with Server("serve", "-w", folder, *(["--kafka", broker.address] if broker else [])) as one:
            yield one
    finally:
        if broker:
            broker.stop(kill=True)


def receipts_stored(folder: Path, since: pd.Timestamp) -> int:
    return WorkspaceDir(folder).history.read(POS, since)["receipt"].nunique()


def measure(
    name: str, history: pd.DataFrame, timezone: str, country: str, options: argparse.Namespace
) -> None:
    seconds = options.seconds
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "workspace")
        Workspace.init(folder, timezone=timezone, country=country).import_data("pos", history)
        configured(folder, requests_per_second=1e6, retrain_days=0)
        sites = itertools.islice(itertools.cycle(history["site"].unique()), TILLS)
        tokens = [Tokens(folder).add("site", site)[1] for site in sites]
        print(f"{name}, {len(history):,} receipts. A flush takes {flush_ms(Path(scratch)):.1f} ms.")
        started = pd.Timestamp.now("UTC")
        acknowledged = 0
        with server_for(folder, on_kafka=options.kafka) as server:
            client = server.ready().client
            port = client.base_url.port
            for form, message in MESSAGES.items():
                print(f"  One till, {form}: {one_till(client, tokens[0], message)}")
                acknowledged += REPEATS
            _, probe_rate = asyncio.run(many_tills(port, tokens, None, seconds))
            for form, message in MESSAGES.items():
                count, rate = asyncio.run(many_tills(port, tokens, message, seconds))
                share = f"{rate / probe_rate:.0%} of the rate of /healthz"
                print(f"  {TILLS} tills, {form}: {rate:,.0f} a second, {share}")
                acknowledged += count
            if options.kafka:  # there a reply means that the broker has it; the keeper follows
                wait_until(lambda: receipts_stored(folder, started) == acknowledged)
        stored = receipts_stored(folder, started)
        assert stored == acknowledged, (stored, acknowledged)
        print(f"  After SIGKILL, all {stored:,} acknowledged receipts are stored.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="of each run of many tills")
    parser.add_argument("--kafka", action="store_true", help="serve on a local broker")
    options = parser.parse_args()
    measure(f"{GENERATED_SITES} generated sites", generated_history(), "Asia/Tokyo", "JP", options)
    if data := os.environ.get("MESHCAST_DATA"):
        measure("The bakery", bakery_history(Path(data)), "Europe/Paris", "FR", options)


if __name__ == "__main__":
    main()
