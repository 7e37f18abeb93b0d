"""The newest forecasts as a shift lead reads them: one site's, and the chain's in order of need."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts.advice import site_hour
from meshcast.alerts.alert import SiteHour
from meshcast.alerts.rules.surges import NOTABLE, THRESHOLDS, chances, looks_high
from meshcast.clock import HOUR
from meshcast.models.hourly.calibration import SCORE_HOURS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import CAUSES, REASONS
from meshcast.workspace.settings import Settings

STATES = ("busy", "stale", "late", "above", "quiet", "usual", "closed")  # by need of attention
_GRACE_SECONDS = 120
_LEAST_SCORED_HOURS = 3
_LEAST_REASON = 0.01  # of the usual


@dataclass(frozen=True)
class Coming:
    hour: SiteHour
    state: str


@dataclass(frozen=True)
class Record:
    """Of the forecasts as they stood when each hour began."""

    hours: int
    error: float
    usual_error: float
    coverage: float


@dataclass(frozen=True)
class SiteOutlook:
    issued: pd.Timestamp
    is_stale: bool
    missing: list[str]
    basis: str
    coming: list[Coming]
    main: Coming  # the first busy hour, or else the first open one
    reasons: list[tuple[str, float]]  # of the main hour, largest first
    today: pd.DataFrame  # by hour: actual, forecast, lower, upper, usual
    record: Record | None


def stale_before(settings: Settings, now: pd.Timestamp) -> pd.Timestamp:
    """Forecasts issued before this should have been followed by newer ones."""
    step = settings.population_step_minutes * 60
    patience = step + min(step, settings.serving.deadline_seconds) + _GRACE_SECONDS
    return now - pd.Timedelta(seconds=patience)


def with_states(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    alerts = settings.alerts
    own = {site: THRESHOLDS[e.sensitivity] for site, e in alerts.sites.items() if e.sensitivity}
    threshold = rows["site"].map(own).fillna(THRESHOLDS[alerts.sensitivity]).to_numpy(np.float32)
    forecast, usual = rows[["forecast", "usual"]].to_numpy(np.float32).T
    tests = {
        "closed": rows["closed"].to_numpy(),
        "busy": looks_high(forecast, usual, chances(rows), threshold),
        "quiet": forecast < (1 - NOTABLE) * usual,
        "above": forecast > (1 + NOTABLE) * usual,
    }
    return rows.assign(state=np.select(list(tests.values()), list(tests), "usual"))


def site_outlook(workspace: WorkspaceDir, site: pd.Series, now: pd.Timestamp) -> SiteOutlook | None:
    rows = workspace.results.newest([str(site.name)])
    if rows.empty:
        return None
    settings, target = workspace.settings, workspace.results.target
    rows = with_states(rows, settings)
    coming = [
        Coming(
            site_hour(row, site, settings.alerts.prep, target, str(row.state) == "busy"),
            str(row.state),
        )
        for row in rows.itertuples()
    ]
    main = min(range(len(coming)), key=lambda n: {"busy": 0, "closed": 2}.get(coming[n].state, 1))
    row = rows.iloc[main]
    parts = [(cause, float(row[name])) for cause, name in zip(CAUSES, REASONS, strict=True)]
    notable = [
        part for part in parts if abs(part[1]) > _LEAST_REASON * row["usual"] and round(part[1])
    ]
    last = workspace.clock.minute(rows["time"].iloc[-1]) // 60
    hours = np.arange(last - SCORE_HOURS - settings.delays.pos_minutes // 60, last + 1)
    week = workspace.results.hours_of_site(str(site.name), workspace.clock.timestamps(hours * 60))
    shown = ["forecast", "lower", "upper", "usual", "closed"]
    week.iloc[-len(rows) :, week.columns.get_indexer(pd.Index(shown))] = rows[shown].to_numpy(float)
    days = (workspace.clock.wall(hours) - settings.day_start_hour) // 24
    today = week[days >= days[hours == workspace.clock.minute(row["issued"]) // 60][0]]
    trading = np.flatnonzero((today["forecast"] > 0) | (today["actual"] > 0))
    return SiteOutlook(
        row["issued"],
        row["issued"] < stale_before(settings, now),
        row["missing"].split(",") if row["missing"] else [],
        row["basis"],
        coming,
        coming[main],
        sorted(notable, key=lambda part: -abs(part[1])),
        today.iloc[trading[0] : trading[-1] + 1] if len(trading) else today.iloc[:0],
        _record(week[week["closed"] == 0].dropna()),
    )


def chain_outlook(workspace: WorkspaceDir, sites: pd.DataFrame) -> pd.DataFrame:
    """A row for each site, about its main hour. Sites that have no forecast are `stale`."""
    rows = with_states(workspace.results.newest(), workspace.settings)
    rows["main"] = rows["state"].map({"busy": 0, "closed": 2}).fillna(1)
    rows = rows.sort_values(["main", "time"]).drop_duplicates("site").set_index("site")
    rows = (
        sites[["name"]]
        .join(rows)
        .assign(search=(sites["name"] + " " + sites.index).str.normalize("NFKC").str.casefold())
    )
    rows["change"] = rows["forecast"] / rows["usual"].where(rows["usual"] > 0) - 1
    late = rows["degraded"].eq(True) & (rows["state"] != "busy")
    return rows.assign(state=rows["state"].mask(late, "late").fillna("stale"))


def by_need(chain: pd.DataFrame, stale: pd.Timestamp) -> pd.DataFrame:
    """Busy sites first, the soonest and then the sharpest rise at the top."""
    state = chain["state"].mask(chain["issued"] < stale, "stale")
    rank = pd.Categorical(state, STATES).codes
    soon = np.where(rank == 0, (chain["time"] - stale) / HOUR, 0)
    return chain.assign(state=state).take(
        np.lexsort((-chain["change"].abs().fillna(0), soon, rank))
    )


def _record(scored: pd.DataFrame) -> Record | None:
    actual = scored["actual"]
    if len(scored) < _LEAST_SCORED_HOURS or not math.fsum(actual):
        return None
    error, usual_error = (
        (scored[name] - actual).abs().sum() / actual.sum() for name in ("forecast", "usual")
    )
    return Record(
        len(scored),
        error,
        usual_error,
        float(actual.between(scored["lower"], scored["upper"]).mean()),
    )
