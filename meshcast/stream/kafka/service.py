"""`serve --kafka`: the stages of one process, each in a thread of its own.

The process's roles choose its stages. `worker` runs the router, the worker and the alert outbox.
`keeper` runs the keeper, the inbox, the sources and the scheduler. `web` and `keeper` run the
mirror. Every role keeps its workspace in sync with the config topic.
"""

import logging
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from pathlib import Path

import pandas as pd
from filelock import BaseFileLock, FileLock, Timeout
from kafka.errors import KafkaError

from meshcast.clock import DAY
from meshcast.sources.running.poller import Poller
from meshcast.stream.kafka.alert_outbox import KafkaOutbox
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import REQUEST_TIMEOUT_MS, Cluster, EndOffsets
from meshcast.stream.kafka.client.inputs import InputEncoder
from meshcast.stream.kafka.client.writer import Writer
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.sync import ConfigSync
from meshcast.stream.kafka.health import StageHealth
from meshcast.stream.kafka.keeper.corrections import UNSENT_KEY, Corrections
from meshcast.stream.kafka.keeper.intake import Intake
from meshcast.stream.kafka.keeper.stage import Keeper
from meshcast.stream.kafka.lazy_stage import LazyStage
from meshcast.stream.kafka.mirror import IS_PLAYBACK_KEY, Mirror
from meshcast.stream.kafka.posting import Poster
from meshcast.stream.kafka.router.stage import Router
from meshcast.stream.kafka.worker.shard import Shard
from meshcast.stream.kafka.worker.stage import Worker
from meshcast.stream.runtime.inbox import Inbox
from meshcast.stream.runtime.planned import PlannedHours
from meshcast.stream.runtime.playback import has_recent_readings
from meshcast.stream.runtime.scheduler import Scheduler
from meshcast.stream.runtime.service import CLEANUP_SECONDS, Accepted, PeriodicTask, Service
from meshcast.stream.runtime.source_metrics import SourceCollector
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS, Kind

log = logging.getLogger(__name__)

_LAG_SECONDS = 1  # between measurements of a stuck stage's lag
_UNREACHABLE_SECONDS = 20  # without a sync, before the process reports that it is not ready


class KafkaService(Service):
    """One process of a cluster, with any of the roles `worker`, `keeper` and `web`."""

    expected_errors = (*Service.expected_errors, KafkaError)

    def __init__(
        self,
        workspace: WorkspaceDir,
        cluster: Cluster,
        roles: Collection[str],
        *,
        may_play_back: bool,
        copies_settings: bool = False,
    ) -> None:
        """`copies_settings` is for a workspace that was made by `workspace_from`."""
        super().__init__(workspace)
        metrics = self.metrics
        self._cluster = cluster
        self._roles = roles
        self._copies_settings = copies_settings
        self._config = config = ConfigTopic(cluster)
        self._sync = ConfigSync(
            cluster, config, workspace, publishes="keeper" in roles, may_play_back=may_play_back
        )
        self._snapshot = self._sync.step()
        self._synced_at = time.monotonic()
        self._health = StageHealth()
        self._end_offsets = LazyStage(lambda: EndOffsets(cluster))
        self._router = LazyStage(lambda: Router(cluster, workspace, metrics, self._late_after))
        self._worker = LazyStage(lambda: Worker(cluster, config, workspace, metrics))
        self._outbox = LazyStage(lambda: KafkaOutbox(cluster, workspace, metrics))
        self._writer = Writer(cluster, linger_ms=0, max_block_ms=REQUEST_TIMEOUT_MS)
        self._corrections = Corrections(workspace, self._writer.send)
        encoder = InputEncoder(workspace.settings.timezone, cluster)
        self._intake = Intake(
            workspace,
            self._sync.gate,
            self._corrections,
            encoder,
            self._writer.send,
            lambda: self._snapshot,
        )
        self._keeper = LazyStage(self._new_keeper)
        self._mirror = LazyStage(lambda: Mirror(cluster, workspace.results, metrics))
        # Of processes that share a workspace only one writes to it. Another takes over if it dies.
        self._history_lock = FileLock(workspace.folder / "serve.lock", thread_local=False)
        self._results_lock = FileLock(workspace.folder / "mirror.lock", thread_local=False)
        self._planned = PlannedHours(workspace)
        self._scheduler = Scheduler(workspace, metrics)
        self._poster = Poster(workspace, metrics, encoder, self._writer.send, self._late_after)
        metrics.cluster_partitions.set(cluster.partitions(topics.REGIONS))
        metrics.bind_gauges(
            now=self.now,
            is_playback=lambda: self.is_playback,
            last_tick=self._last_tick,
            newest_reading=self._newest_reading,
            model_until=self._model_until,
        )

    @property
    def alive(self) -> bool:
        return super().alive and not self._health.is_hung

    @property
    def problem(self) -> str | None:
        if time.monotonic() - self._synced_at > _UNREACHABLE_SECONDS:
            return "out of touch with Kafka"
        if stuck := self._health.problems:
            return "; ".join(stuck.values())
        if self._snapshot is None:
            return "waiting for a keeper to publish its workspace"
        if "worker" in self._roles:
            worker = self._worker.running
            if problem := "starting" if worker is None else worker.problem:
                return problem
        mirror = self._mirror.running
        if self._results_lock.is_locked and not (mirror and mirror.has_caught_up):
            return "reading what the workers have published"
        return None

    @property
    def is_playback(self) -> bool:
        if shards := self._shards:
            return shards[0].trigger.is_playback
        return bool(self.workspace.results.database.get(IS_PLAYBACK_KEY))

    @property
    def has_history(self) -> bool:
        return self._snapshot is not None and self._snapshot.holds_history

    def now(self) -> pd.Timestamp:
        if not self.is_playback:
            return pd.Timestamp.now("UTC")
        if shards := self._shards:
            seconds = max(shard.trigger.now(time.time()) for shard in shards)
            return pd.Timestamp(seconds, unit="s", tz="UTC")
        return self.workspace.results.last_tick or pd.Timestamp.now("UTC")

    def post(self, kind: Kind, body: bytes, only_site: str | None = None) -> Accepted:
        return self._poster.post(kind, body, only_site)

    def enqueue(self, kind: Kind, body: bytes, only_site: str | None) -> Future[Accepted] | None:
        if kind is not POS or (snapshot := self._snapshot) is None:
            return None
        return self._poster.enqueue(body, only_site, snapshot.regions.site_ids)

    def tasks(self) -> list[PeriodicTask]:
        """Stages that poll Kafka wait inside the poll, and so need no pause."""
        tasks = [
            PeriodicTask("sync", self._refresh_snapshot, 0.5),
            PeriodicTask(
                "lag meter", self._measure_stuck_lag, _LAG_SECONDS, self._end_offsets.close
            ),
        ]
        if "worker" in self._roles:
            tasks += self._worker_tasks()
        if "keeper" in self._roles:
            tasks += self._keeper_tasks()
        if "web" in self._roles or "keeper" in self._roles:
            tasks += self._mirror_tasks()
        return tasks

    def close(self) -> None:
        self._writer.close()
        self._config.close()
        self._history_lock.release(force=True)
        self._results_lock.release(force=True)

    def _worker_tasks(self) -> list[PeriodicTask]:
        tasks = [self._stage_task("router", self._router), self._stage_task("worker", self._worker)]
        if self.workspace.settings.alerts.channels:
            outbox = self._outbox
            step = self._health.watched("alert dispatcher", lambda: outbox.get().step())
            tasks.append(PeriodicTask("alert dispatcher", step, 0, outbox.close))
        return tasks

    def _keeper_tasks(self) -> list[PeriodicTask]:
        workspace = self.workspace
        inbox = Inbox(workspace.inbox, self._import_file, workspace.settings.imports)
        poller = Poller(workspace, self._intake.deliver)
        self.metrics.registry.register(SourceCollector(workspace))
        poll_sources = self._if_holding(self._history_lock, self._once_started(poller.poll))
        # Answering a backfill of a large history may take many minutes.
        watched_keeper = self._health.watched("keeper", self._step_keeper, has_short_steps=False)
        step_keeper = self._if_holding(self._history_lock, watched_keeper)
        poll_inbox = self._if_holding(self._history_lock, self._once_started(inbox.poll))
        schedule = self._if_holding(self._history_lock, self._poll_scheduler)
        compact = self._if_holding(self._history_lock, workspace.history.compact)
        return [
            PeriodicTask("keeper", step_keeper, 0.2, self._keeper.close),
            PeriodicTask("scheduler", schedule, 1, self._scheduler.stop),
            PeriodicTask("inbox", poll_inbox, 0.5),
            PeriodicTask("source poller", poll_sources, 1, poller.close),
            PeriodicTask("compaction", compact, CLEANUP_SECONDS),
        ]

    def _mirror_tasks(self) -> list[PeriodicTask]:
        step_mirror = self._if_holding(
            self._results_lock, self._health.watched("mirror", self._step_mirror)
        )
        clean_up = self._if_holding(self._results_lock, self._delete_old_results)
        return [
            PeriodicTask("mirror", step_mirror, 0, self._mirror.close),
            PeriodicTask("cleanup", clean_up, CLEANUP_SECONDS),
        ]

    def _stage_task(self, name: str, stage: LazyStage[Router] | LazyStage[Worker]) -> PeriodicTask:
        """Steps a stage with the newest snapshot, once a keeper has published one."""

        def step() -> None:
            if self._snapshot is None:
                self.stopping.wait(0.2)
            else:
                stage.get().step(self._snapshot)

        return PeriodicTask(name, self._health.watched(name, step), 0, stage.close)

    def _if_holding(self, lock: BaseFileLock, work: Callable[[], None]) -> Callable[[], None]:
        """Wrap work so that it runs only in the process that has the lock, which then keeps it."""

        def step() -> None:
            try:
                if not lock.is_locked:
                    lock.acquire(blocking=False)
            except Timeout:
                self.stopping.wait(0.5)
            else:
                work()

        return step

    def _refresh_snapshot(self) -> None:
        self._snapshot = self._sync.step()
        self._synced_at = time.monotonic()
        if self._copies_settings:
            self._sync.copy_settings()

    def _measure_stuck_lag(self) -> None:
        """A stage that is stuck cannot report its own lag, and its last report would mislead."""
        stuck = set(self._health.problems)
        if self._worker.running and self._worker.running.is_recovering:
            stuck.add("worker")
        for name, label, stage in (
            ("router", "router", self._router.running),
            ("worker", "worker", self._worker.running),
            ("keeper", "archive", self._keeper.running),
            ("mirror", "mirror", self._mirror.running),
        ):
            if name in stuck and stage is not None and (offsets := stage.offsets):
                ends = self._end_offsets.get().of(offsets)
                self.metrics.lag.labels(label).set(sum(ends[at] - offsets[at] for at in offsets))

    def _once_started(self, work: Callable[[], None]) -> Callable[[], None]:
        """Wrap work so that it runs only once the keeper stage does."""
        return lambda: None if self._keeper.running is None else work()

    def _new_keeper(self) -> Keeper:
        history = self.workspace.history
        if history.metadata(UNSENT_KEY):  # the last keeper stopped with corrections still to send
            self._sync.gate.ask_for_backfill()
            history.append({}, {UNSENT_KEY: None})
        return Keeper(
            self._cluster,
            self._config,
            self.workspace,
            self.metrics,
            self._sync.publish_metadata,
            self._corrections,
        )

    def _step_keeper(self) -> None:
        if (snapshot := self._snapshot) is not None:
            self._keeper.get().step(snapshot)

    def _step_mirror(self) -> None:
        if (snapshot := self._snapshot) is None:
            self.stopping.wait(0.2)
        else:
            self._mirror.get().step(snapshot.removed_sites)

    def _poll_scheduler(self) -> None:
        if (snapshot := self._snapshot) is None or not snapshot.holds_history:
            return
        self._sync.publish_planned(self._planned.at(self.now()))
        # No retraining in playback, whose forecasts would then depend on how fast it was played.
        if has_recent_readings(self.workspace):
            self._scheduler.poll(self.now(), snapshot.model)

    def _import_file(self, kind: Kind, path: Path) -> None:
        with self.metrics.counting_refusals(kind.name):
            self._intake.import_file(kind, path, self.stopping)

    def _delete_old_results(self) -> None:
        if (tick := self.workspace.results.last_tick) is not None:
            keep = self.workspace.settings.serving.keep_forecast_days * DAY
            self.workspace.results.forget_before(tick - keep)

    @property
    def _shards(self) -> list[Shard]:
        return self._worker.running.shards if self._worker.running else []

    def _last_tick(self) -> pd.Timestamp | None:
        """The last tick of the partition that is furthest behind."""
        if "worker" not in self._roles:
            return self.workspace.results.last_tick
        return min(filter(None, (shard.last_tick for shard in self._shards)), default=None)

    def _late_after(self) -> pd.Timestamp | None:
        """The tick by which readings are judged late. None while they may yet start playback."""
        if all(shard.trigger.is_mode_known for shard in self._shards):
            return self._last_tick()
        return None

    def _newest_reading(self, feed: str) -> pd.Timestamp | None:
        times = (shard.checkpoint.trigger.newest.get(feed, 0) for shard in self._shards)
        seconds = max(times, default=0)
        return pd.Timestamp(seconds, unit="s", tz="UTC") if seconds else None

    def _model_until(self) -> pd.Timestamp | None:
        return self._snapshot.model.until if self._snapshot else None
