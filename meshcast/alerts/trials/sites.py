"""What each level of sensitivity would have meant over a backtest, tick by tick."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.alerts.rules.surges import THRESHOLDS, Outlook, chances
from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.models.hourly.evaluation.backtest import Backtest
from meshcast.models.hourly.walk_forward import walk_ticks
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir

MOST_FORECASTS = 4_000_000  # a larger backtest is tried on its first weeks
_NO_EPISODE = -1


@dataclass(frozen=True)
class SiteTrial:
    days: float
    levels: pd.DataFrame  # by sensitivity: alerts_per_week, right, caught, warning_minutes


def try_sensitivities(
    workspace: WorkspaceDir, result: Backtest, progress: Progress = quietly
) -> SiteTrial:
    """An alert was right, and a surge caught, if an hour of the surge began inside the episode."""
    sites, clock, rows = workspace.neighbourhoods().sites, workspace.clock, result.rows
    settings, step = (
        result.scenario.settings_of(workspace),
        workspace.settings.population_step_minutes,
    )
    hour = clock.minutes(rows["time"]) // 60
    first, affordable = int(hour.min()), MOST_FORECASTS * step // (60 * HOURS_AHEAD * len(sites))
    hours = min(int(hour.max()) + 1 - first, max(affordable, 168))
    steps = range(first * 60, (first + hours) * 60, step)
    numbers = np.zeros((4, len(steps), HOURS_AHEAD, len(sites)), np.float32)
    for found in walk_ticks(
        workspace, result.model, steps, settings, result.scenario.cutoffs(clock), progress
    ):
        issued = clock.minutes(found["issued"])
        ahead = clock.minutes(found["time"]) // 60 + (-issued // 60)
        slots = (
            (issued - steps.start) // step,
            ahead,
            sites.index.get_indexer(pd.Index(found["site"])),
        )
        values = found[["forecast", "usual"]].assign(chance=chances(found), open=~found["closed"])
        numbers[:, *slots] = values.to_numpy(np.float32).T
    tried = (hour < first + hours) & rows["surge_above"].notna().to_numpy()
    known, surge = np.zeros((2, hours, len(sites)), bool)
    places = hour[tried] - first, sites.index.get_indexer(pd.Index(rows["site"][tried]))
    known[places], surge[places] = True, (rows["actual"] > rows["surge_above"])[tried]
    site_weeks = (
        sum(
            known[day : day + 24].any(axis=0).sum() * len(known[day : day + 24])
            for day in range(0, hours, 24)
        )
        / 168
    )
    levels = {}
    for level in THRESHOLDS:
        exceptions = {
            site: own.model_copy(update={"sensitivity": None})
            for site, own in settings.alerts.sites.items()
        }
        alerts = settings.alerts.model_copy(
            update={"sensitivity": level, "sites": exceptions, "channels": ()}
        )
        watch = AlertEvaluator(
            settings.model_copy(update={"alerts": alerts}), sites, pd.DataFrame({"capacity": []})
        )
        levels[level] = _judged(*_episodes(watch, steps, numbers), steps, known, surge, site_weeks)
    return SiteTrial(hours / 24, pd.DataFrame(levels).T)


def _episodes(
    watch: AlertEvaluator, steps: range, numbers: Floats
) -> tuple[Ints, list[tuple[int, int]]]:
    """Per hour and site, when the episode over it was announced; and where each began."""
    per_hour = 60 // steps.step
    announced = np.full((len(steps) // per_hour, numbers.shape[-1]), _NO_EPISODE)
    since, starts = np.full((2, numbers.shape[-1]), _NO_EPISODE)
    alerts = []
    for tick, now in enumerate(steps):
        is_open = numbers[3, tick // per_hour * per_hour, 0] > 0
        outlook = Outlook(now, numbers[0, tick], numbers[1, tick], numbers[2, tick], is_open)
        for site, kind, hour, _ in watch.decide(outlook):
            if kind == "surge":
                since[site], starts[site] = now, outlook.start_of(hour)
                alerts.append(((int(starts[site]) - steps.start) // 60, site))
        if tick % per_hour == 0:
            covered = watch.in_episode() & (starts <= now)
            announced[tick // per_hour] = np.where(covered, since, _NO_EPISODE)
    return announced, alerts


def _judged(
    announced: Ints,
    alerts: list[tuple[int, int]],
    steps: range,
    known: Bools,
    surge: Bools,
    site_weeks: float,
) -> pd.Series:
    count = sum(bool(known[hour, site]) for hour, site in alerts if hour < len(known))
    hour, site = np.nonzero(surge & (announced != _NO_EPISODE))
    runs = np.cumsum(
        surge & ~np.roll(surge, 1, axis=0) | surge & (np.arange(len(surge)) == 0)[:, None], axis=0
    )
    hits = pd.DataFrame({"site": site, "run": runs[hour, site], "told": announced[hour, site]})
    hits["warning"] = steps.start + hour * 60 - hits["told"]
    right = hits.drop_duplicates(["site", "told"])
    return pd.Series(
        {
            "alerts_per_week": count / (site_weeks or np.nan),
            "right": min(len(right), count) / (count or np.nan),
            "caught": len(hits.drop_duplicates(["site", "run"])) / (runs[-1].sum() or np.nan),
            "warning_minutes": right["warning"].mean(),
        }
    )
