"""Fits the crowd model before a period, runs it and the zone rule over it, and scores both."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.alerts.trials.capacity import capacity_warnings
from meshcast.arrays import Floats
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.features.core import nanstats
from meshcast.features.crowd_state import Crowd, ZoneForecast
from meshcast.geo.area import Area
from meshcast.models.crowd.history import walk_crowds, zone_actuals
from meshcast.models.crowd.model import FORMULA, CrowdModel
from meshcast.models.crowd.training import train_crowd
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir

PREDICTORS = ("forecast", "same_as_now", "usual", "formula")  # the forecast, and three baselines
_WEEK_MINUTES = 7 * 1440


@dataclass(frozen=True)
class ZoneTrial:
    """The result of a trial. An error is the summed absolute error over the summed people."""

    model: CrowdModel  # the fixed formula if there was too little to learn from
    rows: pd.DataFrame  # `time, zone`, `ZoneForecast`'s fields, `actual` an hour later, `formula`
    alerts: list[Alert]
    zones: pd.DataFrame  # by zone: the errors of `PREDICTORS`, `in_range`, `episodes_per_week`
    cells: pd.Series  # the same errors over all cells
    capacity: pd.DataFrame  # by zone that has a capacity: see `capacity_warnings`


def run_zone_trial(
    workspace: WorkspaceDir, area: Area, steps: range, progress: Progress = quietly
) -> ZoneTrial:
    """Run the trial at each of `steps`, which are issue times in clock minutes."""
    try:
        model = train_crowd(workspace, area, workspace.clock.timestamp(steps.start), progress)
    except TooLittleHistoryError:
        model = FORMULA
    no_sites = area.neighbourhoods.sites.iloc[:0]
    evaluator = AlertEvaluator(workspace.settings, no_sites, area.zones)
    names = area.zones.index
    tables = []
    alerts: list[Alert] = []
    cell_sums = np.zeros(len(PREDICTORS) + 1)  # laid out as in `_error_sums`
    zone_sums = np.zeros((len(PREDICTORS) + 1, len(names)))
    for issued, state, cell_actual in walk_crowds(workspace, area, steps, progress):
        cells = model.cells(state)
        zones = model.zones(state)
        formula = state.zones().forecast
        zone_actual = zone_actuals(state, cell_actual)
        cell_sums += _error_sums(cells, state.cells().forecast, cell_actual).sum(axis=1)
        zone_sums += _error_sums(zones, formula, zone_actual)
        for time_index, now in enumerate(issued.tolist()):
            alerts += evaluator.zone_alerts(now, zones, time_index)
        table = _table(workspace.clock.timestamps(issued), names, zones, zone_actual)
        tables.append(table.assign(formula=formula.ravel()))
    if not cell_sums[-1]:
        message = "There is no population to test on then, or none from the days before."
        raise MeshcastError(workspace.unplaced_population() or message)

    weeks = len(steps) * steps.step / _WEEK_MINUTES
    episodes = pd.Series(_count_episodes(alerts), names, dtype=float).fillna(0)
    errors = pd.DataFrame(nanstats.divide(zone_sums[:-1], zone_sums[-1]).T, names, list(PREDICTORS))
    rows = pd.concat(tables, ignore_index=True).drop(columns="usual_peak")
    scored = rows.dropna(subset=["actual", "forecast"])
    in_range = scored["actual"].between(scored["lower"], scored["upper"])
    return ZoneTrial(
        model=model,
        rows=rows,
        alerts=alerts,
        zones=errors.assign(
            in_range=in_range.groupby(scored["zone"]).mean(), episodes_per_week=episodes / weeks
        ),
        cells=pd.Series(cell_sums[:-1] / cell_sums[-1], list(PREDICTORS)),
        capacity=capacity_warnings(rows, alerts, area.zones["capacity"].dropna()),
    )


def _table(
    times: pd.DatetimeIndex, names: pd.Index, zones: ZoneForecast, actual: Floats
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


def _error_sums(crowd: Crowd, formula: Floats, actual: Floats) -> Floats:
    """Sums over the times at which all predictors are known, (predictor + 1, place).

    There is a row for the absolute error of each of `PREDICTORS`, and a last one for the people.
    """
    zero = np.zeros_like(actual)  # the error of predicting zero is the number of people
    predictions = [crowd.forecast, crowd.people, crowd.usual_ahead, formula, zero]
    errors = np.abs(np.stack(predictions) - actual)
    sums: Floats = np.nansum(nanstats.where_known(errors, errors.sum(axis=0)), axis=1, dtype=float)
    return sums
