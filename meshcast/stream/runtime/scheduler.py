"""Scheduled jobs, run one at a time: the daily plan, and retraining."""

import logging

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, StorageError
from meshcast.models.daily.loading import business_day
from meshcast.models.daily.plan_store import refresh_plan
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.promotion import retrain_and_promote
from meshcast.stream.runtime.background import FAILED, BackgroundJob, Outcome, Work
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS

log = logging.getLogger(__name__)

_LONGEST_WAIT_FOR_POS = 6 * HOUR  # with a longer POS delay, the plan is made without waiting it out


class Scheduler:
    """Starts each job in a background process when it is due, and logs how it ended."""

    def __init__(self, workspace: WorkspaceDir, metrics: Metrics) -> None:
        self._workspace = workspace
        self._counters = {"Retraining": metrics.retrainings, "Plan": metrics.plans}
        self._job: BackgroundJob | None = None
        self._job_name = ""
        self._planned_day = -1

    def poll(self, now: pd.Timestamp, model: HourlyModel) -> None:
        """Start a job that is due, or report the one that has ended."""
        if self._job is not None:
            if (outcome := self._job.outcome()) is not None:
                self._job = None
                self._report(outcome)
        elif self._retraining_is_due(now, model):
            self._workspace.results.last_retraining = now
            self._start("Retraining", retrain_and_promote, now)
        else:
            day = self._day_to_plan(now)
            if day != self._planned_day and self._workspace.history.extent(POS):
                self._planned_day = day
                self._start("Plan", _plan, now)

    def stop(self) -> None:
        """End the running job, if there is one."""
        if self._job is not None:
            self._job.stop()

    def _start(self, name: str, work: Work, now: pd.Timestamp) -> None:
        self._job = BackgroundJob(work, self._workspace.folder, now)
        self._job_name = name

    def _report(self, outcome: Outcome) -> None:
        status, detail = outcome
        self._counters[self._job_name].labels(status).inc()
        level = logging.ERROR if status == FAILED else logging.INFO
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


def _plan(workspace: WorkspaceDir, now: pd.Timestamp) -> Outcome:
    try:
        return "made", refresh_plan(workspace, now)
    except StorageError:
        raise
    except MeshcastError as error:  # too little data so far
        return "skipped", str(error)
