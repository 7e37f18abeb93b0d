"""What a loosely written or bad Kafka message costs a worker, beside a good one.

It is the `messages` part of `benchmarks.kafka`. Each message is one receipt, and all differ.
"""

import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec
import pandas as pd

from benchmarks.chain import SETTINGS, Chain
from deploy.kafka.broker import Broker
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import SITES
from tests.support.processes import Server, wait_until

COUNT = 50_000  # of each form
SITE_COUNT = 100
# From a receipt's local time and its amount, the fields that differ from a good message's.
FORMS: dict[str, Callable[[pd.Timestamp, int], dict[str, object]]] = {
    "good": lambda time, amount: {},
    "a number as text, with a currency sign": lambda time, amount: {"sales": f"¥{amount:,}"},
    "a local time with slashes": lambda time, amount: {"time": f"{time:%Y/%m/%d %H:%M:%S}"},
    "an unknown field": lambda time, amount: {"cashier": amount},
    "a decimal comma": lambda time, amount: {"sales": f"{amount},50"},
    "a day-first date": lambda time, amount: {"time": f"{time:%d.%m.%Y %H:%M:%S}"},
    "refused: a word for a number": lambda time, amount: {"sales": f"about {amount} or so"},
    "refused: no such time": lambda time, amount: {"time": f"soon, {amount}"},
    "refused: in the future": lambda time, amount: {"time": f"2091-01-01T{time:%H:%M:%S}Z"},
}


def messages(broker: Broker, folder: Path) -> None:
    """The worker's CPU time for each form, with the dead letters that it writes."""
    os.environ["MESHCAST_KAFKA_PREFIX"] = "messages"
    workspace = WorkspaceDir.create(folder / "messages", SETTINGS)
    workspace.history.write({SITES: Chain(SITE_COUNT, sites_per_town=20).sites}, {MESH_LEVEL: 4})
    cluster = Cluster(broker.address, SETTINGS.kafka)
    with Server(
        "serve", "-w", workspace.folder, "--kafka", broker.address, "--role", "keeper"
    ) as keeper:
        keeper.ready()
    flags = "--kafka", broker.address, "--role", "worker"
    with Server("serve", "-w", folder / "none", *flags) as worker:
        wait_until(lambda: worker.metric("partitions") == SETTINGS.kafka.partitions)
        bodies = {name: _bodies(name) for name in FORMS}
        bodies["refused: not JSON"] = [body[:-1] for body in bodies["good"]]
        seconds = {name: _cpu_seconds(cluster, worker, some) for name, some in bodies.items()}
    for name, taken in seconds.items():
        print(f"{name}: {taken / COUNT * 1e6:.0f} µs, {taken / seconds['good']:.1f} good ones")


def _bodies(form: str) -> list[bytes]:
    # A day of the month that cannot be taken for a month.
    start = pd.Timestamp("2024-06-20", tz=SETTINGS.timezone)
    return [
        msgspec.json.encode(
            {
                "time": time.isoformat(),
                "site": f"s{n % SITE_COUNT:05d}",
                "receipt": str(n),
                "sales": n,
            }
            | FORMS[form](time, n)
        )
        for n, time in enumerate(pd.date_range(start, periods=COUNT, freq="s"))
    ]


def _cpu_seconds(cluster: Cluster, worker: Server, bodies: list[bytes]) -> float:
    """They are sent in one transaction, so that the worker gets them all at once."""

    def handled() -> float:
        return worker.metric("readings_total") + worker.metric("dead_letters_total")

    expected = handled() + len(bodies)
    with closing(cluster.producer(transactional_id="messages")) as sender:
        sender.init_transactions()
        sender.begin_transaction()
        cluster.send(sender, (OutgoingRecord(topics.INPUTS["pos"], body) for body in bodies))
        before = worker.metric("process_cpu_seconds_total")
        sender.commit_transaction()
    while handled() < expected:
        time.sleep(0.5)  # seldom, since a scrape costs the worker too
    return worker.metric("process_cpu_seconds_total") - before
