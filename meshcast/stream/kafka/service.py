"""`serve --kafka`: the stages of one process, each in a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import pandas as pd
from filelock import FileLock, Timeout
from kafka.errors import KafkaError

from meshcast.clock import DAY
from meshcast.errors import StorageError
from meshcast.feeds.importer import Importer
from meshcast.stream.kafka.alert_outbox import KafkaOutbox
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster, OutgoingRecord
from meshcast.stream.kafka.client.group_member import discard
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.sync import NO_KEEPER, SETTINGS, Sync
from meshcast.stream.kafka.keeper import Keeper
from meshcast.stream.kafka.mirror import IS_RECORDING, Mirror
from meshcast.stream.kafka.publishing import messages
from meshcast.stream.kafka.router.stage import Router
from meshcast.stream.kafka.worker.shard import Shard
from meshcast.stream.kafka.worker.stage import Worker
from meshcast.stream.runtime.inbox import Inbox
from meshcast.stream.runtime.metrics import late_readings
from meshcast.stream.runtime.scheduler import Scheduler
from meshcast.stream.runtime.service import Accepted, PeriodicTask, Service, checked_message
from meshcast.stream.runtime.service_clock import has_recent_readings
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings import settings_from

log = logging.getLogger(__name__)

_STUCK_SECONDS = 600
_KEEPER_PATIENCE_SECONDS = 30  # for one that was started at the same time
_UNREACHABLE_SECONDS = 20


class _Closing(Protocol):
    def close(self) -> None: ...


Running = TypeVar("Running", bound=_Closing)


class _Stage(Generic[Running]):
    """Connects on first use, in its own thread, so that a broker that is down stops no start."""

    def __init__(self, make: Callable[[], Running]) -> None:
        self._make = make
        self.running: Running | None = None

    def get(self) -> Running:
        if self.running is None:
            self.running = self._make()
        return self.running

    def close(self) -> None:
        if self.running is not None:
            self.running.close()


class KafkaService(Service):
    expected_errors = (*Service.expected_errors, KafkaError)

    def __init__(
        self,
        workspace: WorkspaceDir,
        cluster: Cluster,
        roles: Collection[str],
        *,
        may_play_back: bool,
    ) -> None:
        super().__init__(workspace)
        self._cluster, self._roles, metrics = cluster, roles, self.metrics
        self._catalogue = catalogue = ConfigTopic(cluster)
        self._sync = Sync(
            cluster, catalogue, workspace, publishes="keeper" in roles, may_play_back=may_play_back
        )
        self._snapshot = self._sync.step()
        self._synced_at = time.monotonic()
        self._beats: dict[str, float] = {}
        self._router = _Stage(lambda: Router(cluster, workspace, metrics, self._missed_tick))
        self._worker = _Stage(lambda: Worker(cluster, catalogue, workspace, metrics))
        self._deliveries = _Stage(lambda: KafkaOutbox(cluster, workspace.settings, metrics))
        self._keeper = _Stage(
            lambda: Keeper(cluster, catalogue, workspace, metrics, self._sync.publish_facts)
        )
        self._mirror = _Stage(lambda: Mirror(cluster, workspace.results, metrics))
        # Of processes that share a workspace one writes to it, and another steps in if it dies.
        self._locks = {
            name: FileLock(workspace.folder / f"{name}.lock", thread_local=False)
            for name in ("serve", "mirror")
        }
        self._scheduler, self._importer, self._posting = (
            Scheduler(workspace, metrics),
            Importer(workspace),
            threading.Lock(),
        )
        self._producer = cluster.producer(linger_ms=0, max_block_ms=10_000)
        metrics.cluster_partitions.set(cluster.partitions(topics.REGIONS))
        metrics.watch(
            self.now, lambda: self.is_recording, self._last_tick, self._newest, self._model_until
        )

    @property
    def alive(self) -> bool:
        """Some calls of the Kafka client have no time-out, and only a restart ends them."""
        return super().alive and all(
            time.monotonic() - at < _STUCK_SECONDS for at in list(self._beats.values())
        )

    @property
    def problem(self) -> str | None:
        worker, mirror = self._worker.running, self._mirror.running
        if time.monotonic() - self._synced_at > _UNREACHABLE_SECONDS:
            return "out of touch with Kafka"
        if self._snapshot is None:
            return NO_KEEPER
        if "worker" in self._roles and (worker is None or worker.problem):
            return worker.problem if worker else "starting"
        if self._locks["mirror"].is_locked and not (mirror and mirror.has_caught_up):
            return "reading what the workers have published"
        return None

    @property
    def is_recording(self) -> bool:
        if shards := self._shards:
            return shards[0].pacing.is_recording
        return bool(self.workspace.results.database.get(IS_RECORDING))

    @property
    def has_history(self) -> bool:
        return self._snapshot is not None and self._snapshot.holds_history

    def now(self) -> pd.Timestamp:
        if not self.is_recording:
            return pd.Timestamp.now("UTC")
        if shards := self._shards:
            return pd.Timestamp(
                max(shard.pacing.now(time.time()) for shard in shards), unit="s", tz="UTC"
            )
        return self.workspace.results.last_tick or pd.Timestamp.now("UTC")

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        with self.metrics.counting_refusals(kind.name), self._posting:
            batch = checked_message(self._importer, kind, body, only_site)
        # One key keeps a sender's corrections behind what they correct.
        topic, key = topics.INPUTS[kind.name], only_site or kind.name
        bodies = messages(kind.name, batch.rows, self.workspace.settings.timezone)
        self._cluster.send(self._producer, [OutgoingRecord(topic, body, key) for body in bodies])
        return Accepted(
            len(batch.rows),
            late_readings(self.workspace, kind.name, batch.rows, self._missed_tick()),
            batch.notes,
        )

    def chores(self) -> list[PeriodicTask]:
        chores = [PeriodicTask("sync", self._stay_in_step, 0.5)]
        if "worker" in self._roles:
            chores += [
                PeriodicTask(
                    "router", self._briefed("router", self._router), 0, self._router.close
                ),
                PeriodicTask(
                    "worker", self._briefed("worker", self._worker), 0, self._worker.close
                ),
            ]
            if self.workspace.settings.alerts.channels:
                chores.append(
                    PeriodicTask(
                        "courier", lambda: self._deliveries.get().step(), 0, self._deliveries.close
                    )
                )
        if "keeper" in self._roles:
            inbox = Inbox(self.workspace.inbox, self._import, self.workspace.settings.imports)
            chores += [
                PeriodicTask("keeper", self._holding("serve", self._keep), 0.2, self._keeper.close),
                PeriodicTask(
                    "inbox", self._holding("serve", inbox.poll), 0.5, self._scheduler.stop
                ),
                PeriodicTask(
                    "folding", self._holding("serve", self.workspace.history.compact), 600
                ),
            ]
        if "web" in self._roles or "keeper" in self._roles:
            chores += [
                PeriodicTask(
                    "mirror",
                    self._holding("mirror", lambda: self._mirror.get().step()),
                    0,
                    self._mirror.close,
                ),
                PeriodicTask("tidying", self._holding("mirror", self._forget), 600),
            ]
        return chores

    def close(self) -> None:
        discard(self._producer)
        self._catalogue.close()
        for lock in self._locks.values():
            lock.release(force=True)

    @property
    def _shards(self) -> list[Shard]:
        return self._worker.running.shards if self._worker.running else []

    def _stay_in_step(self) -> None:
        self._snapshot = self._sync.step()
        self._synced_at = time.monotonic()

    def _briefed(self, name: str, stage: _Stage[Router] | _Stage[Worker]) -> Callable[[], None]:
        def step() -> None:
            self._beats[name] = time.monotonic()
            if self._snapshot is None:
                self.stopping.wait(0.2)
            else:
                stage.get().step(self._snapshot)

        return step

    def _holding(self, lock: str, work: Callable[[], None]) -> Callable[[], None]:
        def step() -> None:
            try:
                if not self._locks[lock].is_locked:
                    self._locks[lock].acquire(blocking=False)
            except Timeout:
                self.stopping.wait(0.5)
            else:
                work()

        return step

    def _keep(self) -> None:
        if (snapshot := self._snapshot) is None:
            return
        self._keeper.get().step(snapshot)
        # Never during a recording, whose forecasts would then depend on how fast it was played.
        if snapshot.holds_history and has_recent_readings(self.workspace):
            self._scheduler.poll(self.now(), snapshot.model)

    def _import(self, kind: Kind, path: Path) -> None:
        with self.metrics.counting_refusals(kind.name):
            batch = Importer(self.workspace).check_file(kind, path)
        self.workspace.history.write(batch.tables, batch.facts, merged=True)
        log.info("Inbox: %s gave %s %s rows", path.name, f"{len(batch.rows):,}", kind.name)

    def _forget(self) -> None:
        if (tick := self.workspace.results.last_tick) is not None:
            self.workspace.results.forget_before(
                tick - self.workspace.settings.serving.keep_forecast_days * DAY
            )

    def _last_tick(self) -> pd.Timestamp | None:
        """Of the partition that is furthest behind."""
        if "worker" not in self._roles:
            return self.workspace.results.last_tick
        return min(filter(None, (shard.last_tick for shard in self._shards)), default=None)

    def _missed_tick(self) -> pd.Timestamp | None:
        """What readings are late for. Those that may begin a recording are not."""
        return self._last_tick() if all(shard.pacing.is_settled for shard in self._shards) else None

    def _newest(self, feed: str) -> pd.Timestamp | None:
        seconds = max(
            (shard.head.progress.newest.get(feed, 0) for shard in self._shards), default=0
        )
        return pd.Timestamp(seconds, unit="s", tz="UTC") if seconds else None

    def _model_until(self) -> pd.Timestamp | None:
        return self._snapshot.model.until if self._snapshot else None


def workspace_from(cluster: Cluster, folder: Path) -> WorkspaceDir:
    """A new workspace with the keeper's settings, for a process that starts with an empty disk."""
    with closing(ConfigTopic(cluster)) as catalogue:
        deadline = time.monotonic() + _KEEPER_PATIENCE_SECONDS
        while SETTINGS not in catalogue.entries and time.monotonic() < deadline:
            time.sleep(0.5)
            catalogue.refresh()
        if SETTINGS not in catalogue.entries:
            raise StorageError(
                f"There is no workspace here, and no keeper has put one in {cluster.servers}. "
                "Start `meshcast serve --kafka` on the workspace first, or name it with -w."
            )
        text = catalogue.entries[SETTINGS].decode("utf-8-sig")
    return WorkspaceDir.create(folder, settings_from(text, "The keeper's meshcast.toml"))
