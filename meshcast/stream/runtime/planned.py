"""The week's and the manager's plans for today, kept ready for the engines' alerts."""

import logging

import pandas as pd

from meshcast.alerts.planned import NOTHING_PLANNED, planned_hours, planned_stamp
from meshcast.errors import MeshcastError
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)


class PlannedHours:
    """Caches `planned_hours`. If they cannot be worked out, the last ones stay in use."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace
        self._stamp: object = None
        self._rows = NOTHING_PLANNED
        self._problem = ""

    def at(self, now: pd.Timestamp) -> pd.DataFrame:
        """The same object for as long as nothing has changed."""
        try:
            if (stamp := planned_stamp(self._workspace, now)) != self._stamp:
                self._stamp = stamp
                self._rows = planned_hours(self._workspace, now)
        except (MeshcastError, OSError) as error:
            if str(error) != self._problem:
                log.error("Alerts cannot follow the week and its adjustments: %s", error)
            self._problem = str(error)
        return self._rows
