"""What is done on a schedule, one thing at a time: the daily plan, and retraining."""

import logging

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, StorageError
from meshcast.models.daily.loading import business_day
from meshcast.models.daily.plan_store import refresh_plan
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.promotion import retrain_and_promote
from meshcast.stream.runtime.background import FAILED, Background, Outcome
from meshcast.stream.runtime.metrics import Metrics
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS

log = logging.getLogger(__name__)

_LONGEST_WAIT_FOR_POS = 6 * HOUR


class Scheduler:
    def __init__(self, workspace: WorkspaceDir, metrics: Metrics) -> None:
        self._workspace, self._metrics = workspace, metrics
        self._job: Background | None = None
        self._job_name, self._planned_day = "", -1

    def poll(self, now: pd.Timestamp, model: HourlyModel) -> None:
        """Start what is due, or note the outcome of what has ended."""
        workspace = self._workspace
        # The plan waits for the last of yesterday's POS.
        wait = min(
            pd.Timedelta(minutes=workspace.settings.delays.pos_minutes), _LONGEST_WAIT_FOR_POS
        )
        day = business_day(workspace, now - wait - HOUR)
        if self._job is not None:
            if (outcome := self._job.outcome()) is not None:
                self._job = None
                counters = {"Retraining": self._metrics.retrainings, "Plan": self._metrics.plans}
                counters[self._job_name].labels(outcome[0]).inc()
                level = logging.ERROR if outcome[0] == FAILED else logging.INFO
                log.log(level, "%s %s: %s", self._job_name, *outcome)
        elif self._retraining_is_due(now, model):
            workspace.results.last_retraining = now
            self._job, self._job_name = (
                Background(retrain_and_promote, workspace.folder, now),
                "Retraining",
            )
        elif day != self._planned_day and workspace.history.extent(POS):
            self._planned_day = day
            self._job, self._job_name = Background(_plan, workspace.folder, now), "Plan"

    def stop(self) -> None:
        if self._job is not None:
            self._job.stop()

    def _retraining_is_due(self, now: pd.Timestamp, model: HourlyModel) -> bool:
        serving = self._workspace.settings.serving
        if not serving.retrain_days:
            return False
        interval = serving.retrain_days * DAY
        if model.until is None:
            interval = min(interval, DAY)
        elif now - model.until < interval + serving.holdout_days * DAY:
            return False
        attempted = self._workspace.results.last_retraining
        return attempted is None or not attempted <= now < attempted + interval


def _plan(workspace: WorkspaceDir, now: pd.Timestamp) -> Outcome:
    try:
        return "made", refresh_plan(workspace, now)
    except StorageError:
        raise
    except MeshcastError as error:  # too little data so far
        return "skipped", str(error)
