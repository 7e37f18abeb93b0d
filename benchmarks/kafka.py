"""On a real broker: a worker's throughput, a national step, a take-over, and a month's memory.

The national parts run on topics with Kafka's default settings, and so its limit of 1 MB.

Usage: python -m benchmarks.kafka [national] [alone] [messages] [month]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.chain import SETTINGS
from benchmarks.messages import messages
from benchmarks.nation import CELL_COUNT, PARTITIONS, SITE_COUNT, START, STEP, Nation, memory_gb
from benchmarks.training import generate
from deploy.kafka.broker import Broker
from meshcast.clock import DAY
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import put_in_use
from meshcast.models.hourly.training import train
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.publishing import publish_history
from meshcast.stream.runtime.service import CLEANUP_SECONDS
from meshcast.workspace.schema import POS
from tests.support.processes import Server, wait_until

GRID_STEPS = 24  # sent at once, to measure throughput


def national(broker: Broker, folder: Path) -> None:
    """One worker with the whole nation: time per step, throughput, and time to take over."""
    nation = Nation(broker, folder)
    nation.publish_places()
    with nation.worker() as worker:
        wait_until(lambda: worker.metric("partitions") == PARTITIONS, 600)
        nation.cluster.send(nation.producer, nation.next_step())
        nation.backfill()
        nation.seconds_to_forecasts([])
        steps = [nation.seconds_to_forecasts(nation.next_step()) for _ in range(6)]
        beyond = np.round(np.array(steps) - SETTINGS.kafka.settle_seconds, 1)
        print(f"{CELL_COUNT:,} cells to {3 * SITE_COUNT:,} forecasts, s beyond settling: {beyond}")
        print(
            f"Worker: {memory_gb(worker, 'VmRSS'):.2f} GB; peak {memory_gb(worker, 'VmHWM'):.2f} GB"
        )

        for name, absent in {"the same cells": 0, "2% of cells absent at random": 0.02}.items():
            times = pd.date_range(end=nation.now, periods=GRID_STEPS, freq=STEP)
            again = [out for time in times for out in nation.grid(time, absent)]
            seconds = nation.seconds_to_forecasts([*again, *nation.next_step()])
            rate = GRID_STEPS * CELL_COUNT * (1 - absent) / (seconds - np.median(steps))
            print(f"Grids, {name}: {rate:,.0f} a second, beyond a plain step's time")
        ours, bare = nation.singles(worker)
        print(f"Singles: {ours:,.0f} a second, {ours / bare:.0%} of a bare consumer's {bare:,.0f}")
        print(f"Worker: peak {memory_gb(worker, 'VmHWM'):.2f} GB")

        for name in ("terminate", "kill"):
            with nation.worker() as second:
                wait_until(
                    lambda: (
                        worker.metric("partitions")
                        == second.metric("partitions")
                        == PARTITIONS // 2
                    ),
                    600,
                )
                nation.seconds_to_forecasts(nation.next_step())
                step = nation.next_step()
                getattr(second.process, name)()
                print(f"Take-over after {name}: {nation.seconds_to_forecasts(step):.1f} s")


def alone(broker: Broker, folder: Path) -> None:
    """One process in all three roles, until it has compacted a full day's history."""
    os.environ["MESHCAST_KAFKA_PREFIX"] = "alone"
    nation = Nation(broker, folder / "alone")
    nation.store_history()
    with Server("serve", "-w", nation.workspace.folder, "--kafka", broker.address) as server:
        wait_until(lambda: server.metric("partitions") == PARTITIONS, 600)
        began = time.monotonic()
        print(f"All roles, first step: {nation.seconds_to_forecasts(nation.next_step()):.0f} s")
        steps = []
        while time.monotonic() - began < 1.2 * CLEANUP_SECONDS:
            steps.append(nation.seconds_to_forecasts(nation.next_step()))
        print(f"All roles, {len(steps)} steps: median {np.median(steps):.1f} s, {max(steps):.1f} s")
        print(f"{memory_gb(server, 'VmRSS'):.2f} GB; peak {memory_gb(server, 'VmHWM'):.2f} GB")
        _import_one_day(nation, server, folder / "kafka")


def _import_one_day(nation: Nation, server: Server, kafka_folder: Path) -> None:
    """What a corrected day of every site's POS makes the keeper send, beside the whole window."""

    def backfill_bytes() -> int:
        logs = kafka_folder.glob(f"data/{nation.cluster.name(topics.BACKFILL)}-*/*.log")
        return sum(log.stat().st_size for log in logs)

    def backfills() -> int:
        return server.output().count("has its history from the keeper")

    whole_window = backfill_bytes()
    before = backfills()
    day = pd.date_range(START - 10 * DAY, periods=24, freq="h")
    nation.workspace.history.write({POS: nation.chain.pos(day)}, {})
    began = time.monotonic()
    wait_until(lambda: backfills() >= before + PARTITIONS, 600)
    sent = backfill_bytes() - whole_window
    print(
        f"Import of a day: {sent / 1e6:.1f} MB sent, {sent / whole_window:.2%} of the first "
        f"backfill's {whole_window / 1e6:,.0f}; applied after {time.monotonic() - began:.0f} s"
    )


def month(broker: Broker, folder: Path) -> None:
    """A worker's memory over 30 days of playback, which must not keep growing."""
    everything = generate(folder / "month", sites=40, days=100)
    first = pd.Timestamp("2022-03-12", tz="UTC")
    past = generate(folder / "past", sites=40, days=70)
    put_in_use(past, train(past, Live))
    os.environ |= {"MESHCAST_KAFKA_PREFIX": "month", "MESHCAST_KAFKA_PARTITIONS": "1"}
    with Server(
        "serve", "-w", past.folder, "--kafka", broker.address, "--role", "keeper"
    ) as keeper:
        keeper.ready()
        with Server(
            "serve", "-w", folder / "none", "--kafka", broker.address, "--role", "worker"
        ) as worker:
            worker.ready()
            publish_history(
                everything, Cluster(broker.address, SETTINGS.kafka), first, first + 30 * DAY
            )
            sizes = {}
            for day in range(5, 31, 5):
                count = day * 144 * 3 * 40  # ticks a day, hours ahead, sites
                wait_until(lambda count=count: worker.metric("forecasts_total") >= count, 900)
                sizes[day] = memory_gb(worker, "VmRSS")
    print("Worker GB by day:", ", ".join(f"{day}: {size:.3f}" for day, size in sizes.items()))
    print(f"Day 30 over day 5: {sizes[30] / sizes[5]:.2f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        broker = Broker(Path(scratch) / "kafka")
        broker.start()
        try:
            parts = {part.__name__: part for part in (national, alone, messages, month)}
            for name in sys.argv[1:] or parts:
                parts[name](broker, Path(scratch))
        finally:
            broker.stop(kill=True)


if __name__ == "__main__":
    main()
