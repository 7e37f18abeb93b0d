"""The crowd from stored history, computed many steps at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints, ceil_div
from meshcast.errors import MeshcastError
from meshcast.features.crowd_state import HORIZON_MINUTES, CrowdState
from meshcast.features.panel.loader import HistoryLoader
from meshcast.features.panel.panel import Panel
from meshcast.geo.area import Area
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION

# Limits on a batch, which bound its memory.
_BATCH_READINGS = 200_000
_MAX_BATCH_HOURS = 14 * 24


def last_step(workspace: WorkspaceDir) -> pd.Timestamp:
    """The first step by which the newest stored population had arrived."""
    extent = workspace.history.extent(POPULATION)
    if extent is None:
        raise MeshcastError("There is no population. Add some with `meshcast import population`.")
    step = workspace.settings.population_step_minutes
    arrival = (
        workspace.clock.minute(extent.last, round_up=True)
        + workspace.settings.delays.population_minutes
    )
    return workspace.clock.timestamp(ceil_div(arrival, step) * step)


def walk_crowds(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress = quietly
) -> Iterator[tuple[Ints, CrowdState, Floats]]:
    """The crowd at each of `steps`, which are issue times in minutes.

    Each batch is its issue times, the crowd as known at them, and the readings that followed an
    hour later, (step, cell).
    """
    steps_per_hour = 60 // steps.step
    batch_hours = int(
        np.clip(_BATCH_READINGS // max(1, len(area.cells) * steps_per_hour), 1, _MAX_BATCH_HOURS)
    )
    panel = Panel(workspace.settings, area.neighbourhoods, span_hours=batch_hours + 6)
    cutoffs = {"pos": 0, "weather": 0}  # only population is needed
    loader = HistoryLoader(
        workspace, workspace.target(), panel, steps.start // 60, panel.add, cutoffs
    )
    for first in progress(
        range(0, len(steps), batch_hours * steps_per_hour), "Following the crowd"
    ):
        issued = np.array(steps[first : first + batch_hours * steps_per_hour])
        loader.advance(int(issued[-1]) // 60 + 1)
        later = panel.population.steps.take((issued + HORIZON_MINUTES) // steps.step)
        yield issued, CrowdState(panel.population, area, issued), later
