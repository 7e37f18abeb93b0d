"""Scheduled jobs, run one at a time: retraining, the daily plan, the week and the crowd model."""

import logging
import time
from collections.abc import Callable

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, StorageError
from meshcast.models.crowd.registry import CurrentCrowdModel, retrain_crowd
from meshcast.models.crowd.training import MIN_DAYS
from meshcast.models.daily.loading import business_day
from meshcast.models.daily.plan_store import refresh_plan
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.promotion import retrain_and_promote
from meshcast.models.week.store import refresh_week
from meshcast.stream.runtime.background import BackgroundJob
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS, POPULATION, POS

log = logging.getLogger(__name__)

_LONGEST_WAIT_FOR_POS = 6 * HOUR  # with a longer POS delay, the plan is made without waiting it out
_FAILED = "failed"

_Outcome = tuple[str, str]  # a one-word status for the metrics, and a sentence for the log


class Scheduler:
    """Starts each job in a background process when it is due, and logs how it ended."""

    def __init__(self, workspace: WorkspaceDir, metrics: Metrics) -> None:
        self._workspace = workspace
        self._counters = {
            "Retraining": metrics.retrainings,
            "Plan": metrics.plans,
            "Week": metrics.weeks,
            "Crowd training": metrics.crowd_trainings,
        }
        self._crowd_model = CurrentCrowdModel(workspace)
        self._crowd_attempted: pd.Timestamp | None = None
        self._job: BackgroundJob[_Outcome] | None = None
        self._job_name = ""
        self._job_began_at = 0.0  # monotonic
        self._planned_day = -1
        self._week_inputs: tuple[object, ...] | None = None  # its day, history and events
        self._next_week_at = 0.0  # monotonic

    def poll(self, now: pd.Timestamp, model: HourlyModel) -> None:
        """Start a job that is due, or report the one that has ended."""
        if (job := self._job) is not None:
            if job.has_ended():
                self._job = None
                self._report(job)
            return
        history = self._workspace.history
        day = self._day_to_plan(now)
        week_inputs = day, history.revision, history.stamp(EVENTS)
        week_is_due = week_inputs != self._week_inputs and time.monotonic() >= self._next_week_at
        if self._retraining_is_due(now, model):
            self._workspace.results.last_retraining = now
            self._start("Retraining", retrain_and_promote, now)
        elif day != self._planned_day and history.extent(POS):
            self._planned_day = day
            self._start("Plan", _refresh, refresh_plan, now)
        elif week_is_due and history.extent(POS):
            self._week_inputs = week_inputs
            self._start("Week", _refresh, refresh_week, now)
        elif self._crowd_training_is_due(now):
            self._crowd_attempted = now
            self._start("Crowd training", retrain_crowd, now)

    def stop(self) -> None:
        """End the running job, if there is one."""
        if self._job is not None:
            self._job.stop()
            self._job = None

    def _start(self, name: str, work: Callable[..., _Outcome], *arguments: object) -> None:
        self._job = BackgroundJob(work, self._workspace.folder, *arguments)
        self._job_name = name
        self._job_began_at = time.monotonic()

    def _report(self, job: BackgroundJob[_Outcome]) -> None:
        try:
            status, detail = job.result()
        except MeshcastError as error:
            status = _FAILED
            detail = str(error)
        if self._job_name == "Week":
            # Rest for as long as it took, so that a stream of imports does not fill a core.
            ended_at = time.monotonic()
            self._next_week_at = ended_at + (ended_at - self._job_began_at)
        self._counters[self._job_name].labels(status).inc()
        level = logging.ERROR if status == _FAILED else logging.INFO
        log.log(level, "%s %s: %s", self._job_name, status, detail)

    def _day_to_plan(self, now: pd.Timestamp) -> int:
        """A business day is planned an hour after the last POS of the day before is due."""
        pos_delay = pd.Timedelta(minutes=self._workspace.settings.delays.pos_minutes)
        return business_day(self._workspace, now - min(pos_delay, _LONGEST_WAIT_FOR_POS) - HOUR)

    def _retraining_is_due(self, now: pd.Timestamp, model: HourlyModel) -> bool:
        serving = self._workspace.settings.serving
        if not serving.retrain_days:
            return False
        interval = serving.retrain_days * DAY
        if model.until is None:  # nothing has been trained yet, so try daily
            interval = min(interval, DAY)
        elif now - model.until < interval + serving.holdout_days * DAY:
            return False
        attempted = self._workspace.results.last_retraining
        # An attempt later than `now` was made on another clock, and does not count.
        return attempted is None or not attempted <= now < attempted + interval

    def _crowd_training_is_due(self, now: pd.Timestamp) -> bool:
        """Whether the population runs `retrain_days` past the model. It is tried once a day."""
        interval = self._workspace.settings.serving.retrain_days * DAY
        attempted = self._crowd_attempted
        if not interval or (attempted and attempted <= now < attempted + min(interval, DAY)):
            return False
        extent = self._workspace.history.extent(POPULATION)
        if extent is None or (extent.last - extent.first).days < MIN_DAYS:
            return False
        until = self._crowd_model.get().until
        return until is None or min(now, extent.last) - until >= interval


def _refresh(
    workspace: WorkspaceDir, refresh: Callable[[WorkspaceDir, pd.Timestamp], str], now: pd.Timestamp
) -> _Outcome:
    try:
        return "made", refresh(workspace, now)
    except StorageError:
        raise
    except MeshcastError as error:  # too little data so far
        return "skipped", str(error)
