"""A generated nation of 10,000 sites and 500,000 cells, and its feeds on a real broker."""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from benchmarks.chain import SETTINGS, Chain
from benchmarks.training import generate
from deploy.kafka.broker import Broker
from meshcast.clock import DAY, HOUR
from meshcast.geo.mesh import Mesh
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import put_in_use
from meshcast.models.hourly.training import train
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.inputs import encode_messages
from meshcast.stream.kafka.client.records import BackfillEnd, GridRow, Record
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.regions import weather_near
from meshcast.stream.kafka.config.sync import ConfigSync
from meshcast.stream.kafka.worker.backfill import REQUEST_KEY_PREFIX, BackfillRequest
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, SITES, WEATHER
from meshcast.workspace.storage.packing import unpack
from tests.stream.kafka.rig import make_default_topics
from tests.support.processes import Server, wait_until

SITE_COUNT = 10_000
CELL_COUNT = 500_000
SINGLES = 400_000  # messages of one reading each
PARTITIONS = 12  # the default setting
START = pd.Timestamp("2024-06-05 23:00", tz="UTC")
STEP = pd.Timedelta(minutes=10)


def memory_gb(server: Server, field: str) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024 / 1e9


class Nation:
    """A trained workspace of the nation, and a sender that moves on one step at a time."""

    def __init__(self, broker: Broker, folder: Path) -> None:
        small = generate(folder / "small", sites=90, days=42)  # enough for full-size boosters
        self.chain = Chain(SITE_COUNT, sites_per_town=20)
        self.folder = folder
        self.workspace = WorkspaceDir.create(folder / "nation", SETTINGS)
        self.workspace.history.write({SITES: self.chain.sites}, {MESH_LEVEL: 4})
        put_in_use(self.workspace, train(small, Live))
        self.cluster = Cluster(broker.address, SETTINGS.kafka)
        make_default_topics(broker, self.cluster.settings.prefix, PARTITIONS)
        self.config = ConfigTopic(self.cluster)
        self.producer = self.cluster.producer()
        corner = Mesh.at(40, 135, 4)
        others = CELL_COUNT - len(self.chain.cells)  # cells that no site looks at
        far = [corner.shifted(*divmod(n, 600)).code for n in range(others)]
        self.cells = sorted([*self.chain.places.cells, *far])
        self.forecasts = self.cluster.consumer(max_poll_records=50_000)
        self.forecasts.assign(
            [self.cluster.partition(topics.FORECASTS, n) for n in range(PARTITIONS)]
        )
        self.now = START - STEP

    def store_history(self) -> None:
        """Enough to fill every window. Only the last day has every step and every cell."""
        history = self.workspace.history
        chain = self.chain
        for back in range(64, 0, -8):
            hours = pd.date_range(START - back * DAY, periods=8 * 24, freq="h")
            history.write({POS: chain.pos(hours)}, {})
        hours = pd.date_range(end=START - HOUR, periods=9 * 24, freq="h")
        history.write({WEATHER: chain.weather(hours)}, {})
        for back in range(30, 1, -1):
            hours = pd.date_range(START - back * DAY, periods=24, freq="h")
            history.write({POPULATION: chain.population(hours)}, {})
        cells = pd.Categorical(self.cells).take(np.tile(np.arange(CELL_COUNT), 6))
        for hour in pd.date_range(START - DAY, periods=24, freq="h"):
            times = pd.date_range(hour, periods=6, freq=STEP).repeat(CELL_COUNT)
            people = chain.random.integers(10, 9000, len(times))
            rows = pd.DataFrame({"time": times, "cell": cells, "population": people})
            history.write({POPULATION: POPULATION.conform(rows)}, {})

    def publish_places(self) -> None:
        ConfigSync(
            self.cluster, self.config, self.workspace, publishes=True, may_play_back=True
        ).step()

    def worker(self) -> Server:
        return Server(
            "serve", "-w", self.folder / "none", "--kafka", self.cluster.servers, "--role", "worker"
        )

    def grid(self, time: pd.Timestamp, absent: float = 0) -> list[OutgoingRecord]:
        """One step of population, without a random share `absent` of the cells."""
        people = self.chain.random.integers(10, 9000, CELL_COUNT)
        rows = pd.DataFrame({"time": time, "cell": self.cells, "population": people})
        rows = rows[self.chain.random.random(CELL_COUNT) >= absent]
        return [
            OutgoingRecord(topics.INPUTS["population"], body)
            for body in encode_messages("population", rows, "UTC")
        ]

    def next_step(self) -> list[OutgoingRecord]:
        """Move on one step, and return the messages of all the feeds for it."""
        self.now += STEP
        outgoing = self.grid(self.now)
        hour = pd.DatetimeIndex([self.now.floor("h")])
        if self.now in (START, hour[0]):
            hourly = {"pos": self.chain.pos(hour - HOUR), "weather": self.chain.weather(hour)}
            for feed, rows in hourly.items():
                outgoing += [
                    OutgoingRecord(topics.INPUTS[feed], body)
                    for body in encode_messages(feed, rows, "UTC")
                ]
        return outgoing

    def seconds_to_forecasts(self, outgoing: Iterable[OutgoingRecord]) -> float:
        """Send the records, and time the wait for all the forecasts of the current step."""
        began = time.perf_counter()
        ending = f'{self.now:%Y-%m-%dT%H:%M}Z"'.encode()  # of the forecasts' ids
        seen = 0
        self.cluster.send(self.producer, outgoing)
        while seen < 3 * SITE_COUNT:
            polled = self.forecasts.poll(500).values()
            seen += sum(ending in message.value for some in polled for message in some)
            assert time.perf_counter() - began < 900, "timed out"
        return time.perf_counter() - began

    def backfill(self) -> None:
        """Stand in for the keeper, and make up a full window for each partition."""

        def all_requests() -> dict[int, BackfillRequest]:
            """By partition; empty until every partition has asked for the window up to START."""
            self.config.refresh()
            requests = {}
            for key, value in self.config.entries.items():
                if key.startswith(REQUEST_KEY_PREFIX):
                    request = msgspec.msgpack.decode(value, type=BackfillRequest)
                    if request.window.until == self.workspace.clock.minute(START):
                        requests[int(key.removeprefix(REQUEST_KEY_PREFIX))] = request
            return requests if len(requests) == PARTITIONS else {}

        for partition, request in wait_until(all_requests, 600).items():
            outgoing = (
                OutgoingRecord(topics.BACKFILL, records.encode(record), request.id, partition)
                for record in self._random_window(request)
            )
            self.cluster.send(self.producer, outgoing)

    def _random_window(self, request: BackfillRequest) -> Iterator[Record]:
        window = request.window
        random = self.chain.random
        sites = unpack(request.sites)
        cells = len(records.unpack_ids(request.cells))
        ids = records.pack_ids(pd.Index(sites["site"]))
        hour = window.until // 60
        step = window.until // 10
        # Whole people and their hourly means, like the feed that follows.
        for slot in range(hour - window.population_hours, hour + 1):
            sums = random.integers(10, 9000, (6, cells)).sum(axis=0).astype(np.float32)
            yield GridRow.of("hours", slot, request.cells, sums / np.float32(6))
        for slot in range(step - window.population_steps + 12, step):
            yield GridRow.of("steps", slot, request.cells, random.integers(10, 9000, cells))
        for slot in range(hour - window.pos_hours, hour - 1):
            yield GridRow.of("sales", slot, ids, random.poisson(30, len(sites)) * 1000.0)
            yield GridRow.of("receipts", slot, ids, np.zeros(len(sites)))
        for slot in range(hour - 384, hour):
            for name, parts in {"covered": 2, "lead0": 4, "lead1": 4, "lead2": 4}.items():
                yield GridRow.of(name, slot, ids, random.uniform(1e4, 4e4, (parts, len(sites))))
        hours = pd.date_range(end=START.floor("h"), periods=window.weather_hours, freq="h")
        (weather,) = weather_near([sites], self.chain.weather(hours))
        yield from records.readings("weather", weather)
        yield BackfillEnd()

    def singles(self, worker: Server) -> tuple[float, float]:
        """Single readings a second: of the worker, and of a consumer that does nothing with them.

        They are sent in one transaction, so that sending is not part of either time.
        """
        topic = topics.INPUTS["population"]
        stamp = self.now.isoformat()
        bare = self.cluster.consumer(max_poll_records=20_000)
        bare.assign([self.cluster.partition(topic, n) for n in range(PARTITIONS)])
        for partition, end in bare.end_offsets(list(bare.assignment())).items():
            bare.seek(partition, end)
        readings = (
            {"time": stamp, "cell": cell, "population": 1234} for cell in self.cells[:SINGLES]
        )
        before = worker.metric("readings_total")
        with closing(
            self.cluster.producer(transactional_id="singles", transaction_timeout_ms=600_000)
        ) as sender:
            sender.init_transactions()
            sender.begin_transaction()
            self.cluster.send(
                sender, (OutgoingRecord(topic, msgspec.json.encode(one)) for one in readings)
            )
            sender.commit_transaction()
        began = time.perf_counter()
        wait_until(lambda: worker.metric("readings_total") >= before + SINGLES)
        wait_until(lambda: not worker.metric("consumer_lag_records"))
        worker_rate = SINGLES / (time.perf_counter() - began)
        began = time.perf_counter()
        seen = 0
        while seen < SINGLES:
            seen += sum(map(len, bare.poll(500).values()))
        return worker_rate, SINGLES / (time.perf_counter() - began)
