"""Makes a week from what was known before its first day."""

from datetime import date

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.features.calendar import day_date
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    ForecastSubject,
    check_site,
    end_of_pos,
    load_series,
)
from meshcast.models.daily.planner import Past
from meshcast.models.daily.planning import check_history, first_day, series_to_plan
from meshcast.models.week.hours import load_hours
from meshcast.models.week.planner import HOURLY_HISTORY_DAYS, WeekPlanner
from meshcast.models.week.week import COLUMNS, LONGEST_WEEK_DAYS, Week
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS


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
    events = events_digest(workspace)
    start, issued = first_day(workspace, at, now)
    check_site(workspace, site)
    subject = ForecastSubject(workspace.target(), site)
    end = min(start, end_of_pos(workspace))
    target, series = load_series(workspace, subject, start - HISTORY_DAYS, end)
    past = Past.before(workspace, series, start)
    check_history(past.series, target, start)
    hours = load_hours(workspace, target, series, past.series.end - HOURLY_HISTORY_DAYS)
    hours = hours.known_in(past)
    wanted = series_to_plan(past, subject, target, start) & hours.has_recent_hours()
    if not wanted.any():
        raise TooLittleHistoryError(
            f"The POS of {site or 'every site'} before {day_date(start)} has only daily totals, "
            "and a week needs hours. Import hourly totals or receipts, or use `meshcast daily`."
        )
    planner = WeekPlanner(workspace, past, hours, start, start + days)
    rows = planner.forecast(past, hours, np.flatnonzero(wanted), range(start, start + days), issued)
    return Week(target, start, days, past.series.end, revision, rows[list(COLUMNS)], events=events)


def events_digest(workspace: WorkspaceDir) -> int:
    """Changes with the events. Those that are posted do not raise the history's revision."""
    return int(pd.util.hash_pandas_object(workspace.history.read(EVENTS), index=False).sum())
