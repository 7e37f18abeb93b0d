"""The crowd from stored history, computed many steps at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.errors import MeshcastError
from meshcast.features.crowd_state import HORIZON_MINUTES, CrowdState
from meshcast.features.panel.loader import HistoryLoader
from meshcast.features.panel.panel import Panel
from meshcast.geo.area import Area
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION

_BATCH_READINGS = 200_000
_LONGEST_BATCH_HOURS = 14 * 24


def last_step(workspace: WorkspaceDir) -> pd.Timestamp:
    """The step at which the newest stored population is known."""
    if (extent := workspace.history.extent(POPULATION)) is None:
        raise MeshcastError("There is no population. Add some with `meshcast import population`.")
    step = workspace.settings.population_step_minutes
    known = (
        workspace.clock.minute(extent.last, round_up=True)
        + workspace.settings.delays.population_minutes
    )
    return workspace.clock.timestamp(-(-known // step) * step)


def walk_crowds(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress = quietly
) -> Iterator[tuple[Ints, CrowdState, Floats]]:
    """Issue times in minutes, the crowd as known then, and each cell's reading an hour later."""
    per_hour = 60 // steps.step
    hours = int(
        np.clip(_BATCH_READINGS // max(1, len(area.cells) * per_hour), 1, _LONGEST_BATCH_HOURS)
    )
    panel = Panel(workspace.settings, area.places, span_hours=hours + 6)
    loader = HistoryLoader(
        workspace, workspace.target(), panel, steps.start // 60, panel.add, {"pos": 0, "weather": 0}
    )
    for first in progress(range(0, len(steps), hours * per_hour), "Following the crowd"):
        issued = np.array(steps[first : first + hours * per_hour])
        loader.advance(int(issued[-1]) // 60 + 1)
        later = panel.population.steps.take((issued + HORIZON_MINUTES) // steps.step)
        yield issued, CrowdState(panel.population, area, issued), later
