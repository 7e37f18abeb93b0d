"""Makes a week from what was known before its first day."""

from datetime import date

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.core import nanstats
from meshcast.features.date_rules import dates_of
from meshcast.models.daily.loading import ForecastSubject, load_series
from meshcast.models.daily.plan import LIKELY_OPEN
from meshcast.models.daily.planning import make_plan
from meshcast.models.week.hours import clock_hours, load_hours
from meshcast.models.week.week import LONGEST_WEEK_DAYS, Week
from meshcast.workspace.directory import WorkspaceDir

_WEEKS = 8  # of history behind each hour's share of its day


def make_week(
    workspace: WorkspaceDir,
    at: date | None = None,
    days: int = LONGEST_WEEK_DAYS,
    site: str | None = None,
    *,
    now: pd.Timestamp | None = None,
) -> Week:
    """Forecast every hour of `days` business days from `at`, which defaults as for a plan."""
    if not 1 <= days <= LONGEST_WEEK_DAYS:
        raise MeshcastError(f"A week covers 1 to {LONGEST_WEEK_DAYS} days, not {days}.")
    revision = workspace.history.revision
    subject = ForecastSubject(workspace.target(), site)
    plan = make_plan(workspace, subject, at, days, now=now)
    first = plan.known_until - 7 * _WEEKS
    _, series = load_series(workspace, subject, first, plan.known_until)
    past = load_hours(workspace, plan.target, series, first)
    known = np.pad(past.amounts, ((0, 1), (past.first - first, 0), (0, 0)), constant_values=np.nan)
    known = known[pd.Index(series.keys["site"]).get_indexer(plan.keys["site"])]
    by_week = known.reshape(len(known), _WEEKS, 7, 24).swapaxes(0, 1)
    hours, day, hour = clock_hours(workspace, range(plan.start, plan.start + days))
    usual = nanstats.zero_filled(nanstats.mean(by_week))[:, (day - first) % 7, hour]
    day -= plan.start
    totals = np.add.reduceat(usual, np.searchsorted(day, np.arange(days)), axis=1)
    shares = nanstats.zero_filled(nanstats.divide(usual, totals[:, day]))
    shares *= plan.chance_open[:, day] >= LIKELY_OPEN
    rows = pd.DataFrame(
        {
            "time": workspace.clock.timestamps(np.tile(hours * 60, len(usual))),
            "site": plan.keys["site"].array.repeat(len(hours)),
            "date": dates_of(np.tile(day + plan.start, len(usual))),
            "forecast": (shares * plan.forecast[:, day]).ravel().astype(float),
            "lower": (shares * plan.lower[:, day]).ravel().astype(float),
            "upper": (shares * plan.upper[:, day]).ravel().astype(float),
            "usual": usual.ravel().astype(float),
            "closed": shares.ravel() == 0,
        }
    )
    return Week(plan.target, plan.start, days, plan.known_until, revision, rows)
