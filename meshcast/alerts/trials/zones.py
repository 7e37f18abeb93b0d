"""Runs the crowd forecast and the zone rule over stored history, and scores the forecast."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.arrays import Floats
from meshcast.errors import MeshcastError
from meshcast.features.core import nanstats
from meshcast.features.crowd_state import Crowd, ZoneCrowd
from meshcast.geo.area import Area
from meshcast.models.hourly.crowd_history import walk_crowds
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir

PREDICTORS = ("forecast", "same_as_now", "usual")  # the forecast, and two baselines
_WEEK_MINUTES = 7 * 1440


@dataclass(frozen=True)
class ZoneTrial:
    """The result of a trial. An error is the summed absolute error over the summed people."""

    rows: pd.DataFrame  # `time, zone`, the fields of `ZoneCrowd`, and the `actual` an hour later
    alerts: list[Alert]
    zones: pd.DataFrame  # by zone: the error of each of `PREDICTORS`, and `episodes_per_week`
    cells: pd.Series  # the same errors over all cells


def run_zone_trial(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress = quietly
) -> ZoneTrial:
    """Run the trial at each of `steps`, which are issue times in clock minutes."""
    no_sites = area.neighbourhoods.sites.iloc[:0]
    evaluator = AlertEvaluator(workspace.settings, no_sites, area.zones)
    zone_cells = nanstats.Pool(area.cells_of_zone, len(area.cells), area.zone_weights)
    names = area.zones.index
    tables = []
    alerts: list[Alert] = []
    cell_sums = np.zeros(len(PREDICTORS) + 1)  # laid out as in `_error_sums`
    zone_sums = np.zeros((len(PREDICTORS) + 1, len(names)))
    for issued, state, cell_actual in walk_crowds(workspace, area, steps, progress):
        cells = state.cells()
        zones = state.zones()
        zone_actual = _zone_actuals(zone_cells, cells, cell_actual)
        cell_sums += _error_sums(cells, cell_actual).sum(axis=1)
        zone_sums += _error_sums(zones, zone_actual)
        for time_index, now in enumerate(issued.tolist()):
            alerts += evaluator.zone_alerts(now, zones, time_index)
        tables.append(_table(workspace.clock.timestamps(issued), names, zones, zone_actual))
    if not cell_sums[-1]:
        message = "There is no population to test on then, or none from the days before."
        raise MeshcastError(workspace.unplaced_population() or message)

    weeks = len(steps) * steps.step / _WEEK_MINUTES
    episodes = pd.Series(_count_episodes(alerts), names, dtype=float).fillna(0)
    errors = pd.DataFrame(nanstats.divide(zone_sums[:-1], zone_sums[-1]).T, names, list(PREDICTORS))
    return ZoneTrial(
        rows=pd.concat(tables, ignore_index=True).drop(columns="usual_peak"),
        alerts=alerts,
        zones=errors.assign(episodes_per_week=episodes / weeks),
        cells=pd.Series(cell_sums[:-1] / cell_sums[-1], list(PREDICTORS)),
    )


def _zone_actuals(zone_cells: nanstats.Pool, cells: Crowd, cell_actual: Floats) -> Floats:
    """The people in each zone an hour later, (time, zone), from those in each cell, (time, cell).

    It is missing unless every cell that has a usual level reported both now and then.
    """
    expected = nanstats.ones_where_known(cells.usual_ahead)
    reported = nanstats.where_known(expected, cell_actual + cells.people)
    complete = zone_cells.sum(reported) == zone_cells.sum(expected)
    # Count only the cells that the forecast could count.
    counted = nanstats.where_known(cell_actual, nanstats.first_known(expected, cells.people))
    return np.where(complete, zone_cells.sum(counted), nanstats.MISSING)


def _table(
    times: pd.DatetimeIndex, names: pd.Index, zones: ZoneCrowd, actual: Floats
) -> pd.DataFrame:
    """A row for each time and zone."""
    keys = {"time": times.repeat(len(names)), "zone": np.tile(names, len(times))}
    columns = {name: values.ravel() for name, values in vars(zones).items()}
    return pd.DataFrame(keys | columns | {"actual": actual.ravel()})


def _count_episodes(alerts: list[Alert]) -> Counter[str]:
    """The number of episodes in each zone. A capacity alert opens one unless one is open."""
    counts: Counter[str] = Counter()
    last_kind: dict[str, str] = {}
    for alert in alerts:
        was_clear = last_kind.get(alert.name, "clear") == "clear"
        if alert.kind == "rise" or (alert.kind == "capacity" and was_clear):
            counts[alert.name] += 1
        last_kind[alert.name] = alert.kind
    return counts


def _error_sums(crowd: Crowd, actual: Floats) -> Floats:
    """Sums over the times at which all predictors are known, (predictor + 1, place).

    There is a row for the absolute error of each of `PREDICTORS`, and a last one for the people.
    """
    zero = np.zeros_like(actual)  # the error of predicting zero is the number of people
    errors = np.abs(np.stack([crowd.forecast, crowd.people, crowd.usual_ahead, zero]) - actual)
    sums: Floats = np.nansum(nanstats.where_known(errors, errors.sum(axis=0)), axis=1, dtype=float)
    return sums
