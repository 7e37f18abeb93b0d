"""The crowd from stored history, computed many steps at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.errors import MeshcastError
from meshcast.features.core import nanstats
from meshcast.features.crowd_state import HORIZON_MINUTES, AreaPools, CrowdState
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
    workspace: WorkspaceDir,
    area: Area,
    steps: range,
    progress: Progress = quietly,
    wanted: Bools | None = None,
) -> Iterator[tuple[Ints, CrowdState, Floats]]:
    """The crowd at each of `steps`, which are issue times in minutes.

    Each batch is its issue times, the crowd as known at them, and the readings that followed an
    hour later, (step, cell). `wanted`, (step,), leaves out the steps at which it is false.
    """
    steps_per_hour = 60 // steps.step
    batch_hours = int(
        np.clip(_BATCH_READINGS // max(1, len(area.cells) * steps_per_hour), 1, _MAX_BATCH_HOURS)
    )
    panel = Panel(workspace.settings, area.neighbourhoods, span_hours=batch_hours + 6)
    pools = AreaPools(area)
    cutoffs = {"pos": 0, "weather": 0}  # only population is needed
    loader = HistoryLoader(
        workspace, workspace.target(), panel, steps.start // 60, panel.add, cutoffs
    )
    for first in progress(
        range(0, len(steps), batch_hours * steps_per_hour), "Following the crowd"
    ):
        issued = np.array(steps[first : first + batch_hours * steps_per_hour])
        loader.advance(int(issued[-1]) // 60 + 1)
        if wanted is not None:
            issued = issued[wanted[first : first + len(issued)]]
            if not len(issued):
                continue
        later = panel.population.steps.take((issued + HORIZON_MINUTES) // steps.step)
        yield issued, CrowdState(panel, pools, issued), later


def zone_actuals(state: CrowdState, cell_actual: Floats) -> Floats:
    """The people in each zone an hour later, (time, zone), from those in each cell, (time, cell).

    It is missing unless every cell that has a usual level reported both now and then.
    """
    zone_cells = state.pools.zones
    expected = nanstats.ones_where_known(state.usual_ahead)
    reported = nanstats.where_known(expected, cell_actual + state.now)
    complete = zone_cells.sum(reported) == zone_cells.sum(expected)
    # Count only the cells that the forecast could count.
    counted = nanstats.where_known(cell_actual, nanstats.first_known(expected, state.now))
    return np.where(complete, zone_cells.sum(counted), nanstats.MISSING)
