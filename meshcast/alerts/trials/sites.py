"""Runs the rule for rushes over a backtest, tick by tick, and scores each level of sensitivity.

Ticks are in clock minutes. The `hour` axis counts from the hour of the first tick.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.alerts.rules.surges import TickForecasts
from meshcast.alerts.states import is_silent
from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.models.hourly.evaluation.backtest import Backtest
from meshcast.models.hourly.rush import RUSH_THRESHOLDS
from meshcast.models.hourly.walk_forward import walk_ticks
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.alerts import Sensitivity

# Bounds time and memory. Of a larger backtest only the start is used, but at least a week.
MAX_FORECASTS = 4_000_000
_WEEK_HOURS = 168
_NO_EPISODE = -1


@dataclass(frozen=True)
class SiteTrial:
    """The scores of a trial. `levels` has a row for each sensitivity, and these columns:

    - `alerts_per_week`: rush alerts per site and week
    - `right`: the share of alerts whose episode covered the start of a rush hour
    - `caught`: the share of rushes (runs of rush hours) with such an hour
    - `warning_minutes`: the mean time from a right alert to its first rush hour
    """

    days: float  # the length of the trial
    levels: pd.DataFrame


class _TickForecasts(NamedTuple):
    """Each (tick, hour ahead, site)."""

    forecast: Floats
    usual: Floats
    probability: Floats
    is_open: Floats  # 1 or 0
    silent: Floats  # likewise


class _Actuals(NamedTuple):
    """Each (hour, site)."""

    known: Bools  # the hour has an actual and a four-week mean
    rush: Bools


class _Episodes(NamedTuple):
    announced_at: Ints  # (hour, site): the tick that opened the episode over it, or _NO_EPISODE
    first_hours: list[tuple[int, int]]  # the (hour, site) that each surge alert was about


def run_site_trial(
    workspace: WorkspaceDir, result: Backtest, progress: Progress = quietly
) -> SiteTrial:
    """Forecast every tick of a backtest's period, and score the alerts that would have gone out."""
    sites = workspace.neighbourhoods().sites
    settings = result.scenario.settings_for(workspace)
    step = workspace.settings.population_step_minutes
    row_hours = workspace.clock.minutes(result.rows["time"]) // 60
    first_hour = int(row_hours.min())
    max_hours = max(MAX_FORECASTS * step // (60 * HOURS_AHEAD * len(sites)), _WEEK_HOURS)
    hour_count = min(int(row_hours.max()) + 1 - first_hour, max_hours)
    ticks = range(first_hour * 60, (first_hour + hour_count) * 60, step)

    forecasts = _forecast_ticks(workspace, result, settings, ticks, sites.index, progress)
    actuals = _actuals(result.rows, row_hours - first_hour, hour_count, sites.index)
    no_zones = pd.DataFrame({"capacity": []})
    scores = {}
    for sensitivity in RUSH_THRESHOLDS:
        evaluator = AlertEvaluator(_with_sensitivity(settings, sensitivity), sites, no_zones)
        scores[sensitivity] = _score(_run_rule(evaluator, ticks, forecasts), actuals, ticks)
    return SiteTrial(hour_count / 24, pd.DataFrame(scores).T)


def _forecast_ticks(
    workspace: WorkspaceDir,
    result: Backtest,
    settings: Settings,
    ticks: range,
    site_ids: pd.Index,
    progress: Progress,
) -> _TickForecasts:
    clock = workspace.clock
    cutoffs = result.scenario.cutoffs(clock)
    arrays = np.zeros((5, len(ticks), HOURS_AHEAD, len(site_ids)), np.float32)
    for table in walk_ticks(workspace, result.model, ticks, settings, cutoffs, progress):
        issued = clock.minutes(table["issued"])
        tick = (issued - ticks.start) // ticks.step
        ahead = clock.minutes(table["time"]) // 60 - ceil_div(issued, 60)
        site = site_ids.get_indexer(pd.Index(table["site"]))
        values = table[["forecast", "usual", "rush_probability"]].assign(
            is_open=~table["closed"], silent=is_silent(table)
        )
        arrays[:, tick, ahead, site] = values.to_numpy(np.float32).T
    return _TickForecasts(*arrays)


def _actuals(rows: pd.DataFrame, hours: Ints, hour_count: int, site_ids: pd.Index) -> _Actuals:
    """From a backtest's rows, and each row's position on the `hour` axis."""
    used = (hours < hour_count) & rows["four_week_mean"].notna().to_numpy()
    sites = site_ids.get_indexer(pd.Index(rows["site"][used]))
    known, rush = np.zeros((2, hour_count, len(site_ids)), bool)
    known[hours[used], sites] = True
    rush[hours[used], sites] = rows["rush"][used]
    return _Actuals(known, rush)


def _with_sensitivity(settings: Settings, sensitivity: Sensitivity) -> Settings:
    """The settings with one sensitivity for all sites, and no channels and so no briefs."""
    overrides = {
        site: own.model_copy(update={"sensitivity": None})
        for site, own in settings.alerts.sites.items()
    }
    alerts = settings.alerts.model_copy(
        update={"sensitivity": sensitivity, "sites": overrides, "channels": ()}
    )
    return settings.model_copy(update={"alerts": alerts})


def _run_rule(evaluator: AlertEvaluator, ticks: range, forecasts: _TickForecasts) -> _Episodes:
    ticks_per_hour = 60 // ticks.step
    site_count = forecasts.forecast.shape[-1]
    announced_at = np.full((len(ticks) // ticks_per_hour, site_count), _NO_EPISODE)
    last_alert_at = np.full(site_count, _NO_EPISODE)
    rush_start = np.full(site_count, _NO_EPISODE)
    first_hours = []
    for tick, now in enumerate(ticks):
        hour, tick_in_hour = divmod(tick, ticks_per_hour)
        outlook = TickForecasts(
            now,
            forecasts.forecast[tick],
            forecasts.usual[tick],
            forecasts.probability[tick],
            # Only the tick at the start of the current hour has a forecast for it.
            may_alert=forecasts.is_open[hour * ticks_per_hour, 0] > 0,
            silent=np.asarray(forecasts.silent[tick].any(axis=0)),
        )
        for decision in evaluator.decide(outlook):
            if decision.kind == "surge":
                start = outlook.start_of(decision.hour)
                last_alert_at[decision.site] = now
                rush_start[decision.site] = start
                first_hours.append(((start - ticks.start) // 60, decision.site))
        if tick_in_hour == 0:
            covered = evaluator.in_episode() & (rush_start <= now)
            announced_at[hour] = np.where(covered, last_alert_at, _NO_EPISODE)
    return _Episodes(announced_at, first_hours)


def _score(episodes: _Episodes, actuals: _Actuals, ticks: range) -> pd.Series:
    """One row of `SiteTrial.levels`. Alerts about hours without an actual are not counted."""
    known, rush = actuals
    alert_count = sum(
        bool(known[hour, site]) for hour, site in episodes.first_hours if hour < len(known)
    )
    rush_begins = rush.copy()
    rush_begins[1:] &= ~rush[:-1]
    rush_numbers = np.cumsum(rush_begins, axis=0)  # (hour, site), counted within each site
    rush_count = rush_numbers[-1].sum()

    hours, sites = np.nonzero(rush & (episodes.announced_at != _NO_EPISODE))
    hits = pd.DataFrame(
        {
            "site": sites,
            "rush": rush_numbers[hours, sites],
            "announced_at": episodes.announced_at[hours, sites],
        }
    )
    hits["warning_minutes"] = ticks.start + hours * 60 - hits["announced_at"]
    right_alerts = hits.drop_duplicates(["site", "announced_at"])
    caught_rushes = hits.drop_duplicates(["site", "rush"])
    return pd.Series(
        {
            "alerts_per_week": alert_count / (_site_weeks(known) or np.nan),
            "right": min(len(right_alerts), alert_count) / (alert_count or np.nan),
            "caught": len(caught_rushes) / (rush_count or np.nan),
            "warning_minutes": right_alerts["warning_minutes"].mean(),
        }
    )


def _site_weeks(known: Bools) -> float:
    """The time covered, summed over sites. A site's day counts if any of its hours is known."""
    days = (known[start : start + 24] for start in range(0, len(known), 24))
    return float(sum(day.any(axis=0).sum() * len(day) for day in days) / _WEEK_HOURS)
