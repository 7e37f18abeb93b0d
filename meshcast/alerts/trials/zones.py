"""What the crowd forecasts and zone alerts would have been over stored history."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.arrays import Floats
from meshcast.errors import MeshcastError
from meshcast.features.core import nanstats
from meshcast.features.crowd_state import Crowd
from meshcast.geo.area import Area
from meshcast.models.hourly.crowd_history import walk_crowds
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir

PREDICTORS = ("forecast", "same_as_now", "usual")
_WEEK_MINUTES = 7 * 1440


@dataclass(frozen=True)
class ZoneTrial:
    rows: pd.DataFrame  # `time, zone` and the fields of `ZoneCrowd`, with the `actual` an hour on
    alerts: list[Alert]
    zones: pd.DataFrame  # by zone: each predictor's error over people, and `episodes_per_week`
    cells: pd.Series  # the same errors over all cells


def try_zones(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress = quietly
) -> ZoneTrial:
    watch = AlertEvaluator(workspace.settings, area.places.sites.iloc[:0], area.zones)
    pool = nanstats.Pool(area.cells_of_zone, len(area.cells), area.zone_weights)
    names, tables = area.zones.index, []
    alerts: list[Alert] = []
    of_cells, of_zones = np.zeros(len(PREDICTORS) + 1), np.zeros((len(PREDICTORS) + 1, len(names)))
    for issued, state, later in walk_crowds(workspace, area, steps, progress):
        cells, zones = state.cells(), state.zones()
        # A zone is scored when the cells that it usually has all report, both now and later.
        expected = 0 * cells.usual_ahead + 1
        whole = pool.sum(expected + 0 * (later + cells.people)) == pool.sum(expected)
        actual = np.where(
            whole,
            pool.sum(later + 0 * nanstats.first_known(expected, cells.people)),
            nanstats.MISSING,
        )
        of_cells += _errors(cells, later).sum(axis=1)
        of_zones += _errors(zones, actual)
        for moment, now in enumerate(issued.tolist()):
            alerts += watch.of_zones(now, zones, moment)
        columns = {name: values.ravel() for name, values in vars(zones).items()}
        times = workspace.clock.timestamps(issued).repeat(len(names))
        where = {"time": times, "zone": np.tile(names, len(issued))}
        tables.append(pd.DataFrame(where | columns | {"actual": actual.ravel()}))
    if not of_cells[-1]:
        absent = "There is no population to test on then, or none from the days before."
        raise MeshcastError(workspace.unplaced_population() or absent)
    episodes = pd.Series(_count_episodes(alerts), names, dtype=float).fillna(0)
    errors = pd.DataFrame(nanstats.divide(of_zones[:-1], of_zones[-1]).T, names, list(PREDICTORS))
    return ZoneTrial(
        pd.concat(tables, ignore_index=True).drop(columns="usual_peak"),
        alerts,
        errors.assign(episodes_per_week=episodes / (len(steps) * steps.step / _WEEK_MINUTES)),
        pd.Series(of_cells[:-1] / of_cells[-1], list(PREDICTORS)),
    )


def _count_episodes(alerts: list[Alert]) -> Counter[str]:
    counts: Counter[str] = Counter()
    last: dict[str, str] = {}
    for alert in alerts:
        after_calm = last.get(alert.name, "clear") == "clear"
        counts[alert.name] += alert.kind == "rise" or (alert.kind == "capacity" and after_calm)
        last[alert.name] = alert.kind
    return counts


def _errors(crowd: Crowd, actual: Floats) -> Floats:
    """Per place: each predictor's absolute error and then the people, where all are known."""
    misses = np.abs(
        np.stack([crowd.forecast, crowd.people, crowd.usual_ahead, 0 * actual]) - actual
    )
    sums: Floats = np.nansum(misses + 0 * misses.sum(axis=0), axis=1, dtype=float)
    return sums
