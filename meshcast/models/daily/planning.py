"""Makes a plan from what was known before its first day."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.features.calendar import day_date, day_number
from meshcast.features.daily.series import Series
from meshcast.models.daily.fitted import LONGEST_PLAN_DAYS
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    ForecastSubject,
    business_day,
    check_site,
    delay_days,
    end_of_pos,
    load_series,
    start_of_day,
)
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.planner import Past, Planner
from meshcast.workspace.directory import WorkspaceDir

FEWEST_DAYS = 28  # of history
LONGEST_GAP_DAYS = 63  # between the last POS and the first day of a plan


def make_plan(
    workspace: WorkspaceDir,
    subject: ForecastSubject,
    at: date | None = None,
    days: int = LONGEST_PLAN_DAYS,
    *,
    now: pd.Timestamp | None = None,
) -> Plan:
    """Plan `days` days from `at`; by default from today or, if the POS is weeks old, its end."""
    check_days(days)
    start, issued = first_day(workspace, at, now)
    check_site(workspace, subject.site)
    today = business_day(workspace, now or pd.Timestamp.now("UTC"))
    end = min(start + days, end_of_pos(workspace), max(today, start))
    target, series = load_series(workspace, subject, start - HISTORY_DAYS, end)
    return plan_from(workspace, subject, target, series, start, days, issued=issued)


def first_day(
    workspace: WorkspaceDir, at: date | None, now: pd.Timestamp | None
) -> tuple[int, pd.Timestamp]:
    """The first day of a plan, and the time up to which weather forecasts count for it."""
    now = now or pd.Timestamp.now("UTC")
    today = business_day(workspace, now)
    after_pos = end_of_pos(workspace) + delay_days(workspace)
    if at is None and today - after_pos <= LONGEST_PLAN_DAYS:
        return today, now
    start = after_pos if at is None else day_number(at)
    return start, start_of_day(workspace, start)


def check_days(days: int) -> None:
    """Raise unless a plan can have this many days."""
    if not 1 <= days <= LONGEST_PLAN_DAYS:
        raise MeshcastError(f"A plan covers 1 to {LONGEST_PLAN_DAYS} days, not {days}.")


def plan_from(
    workspace: WorkspaceDir,
    subject: ForecastSubject,
    target: str,
    series: Series,
    start: int,
    days: int,
    without: Collection[str] = (),
    issued: pd.Timestamp | None = None,
) -> Plan:
    """Train on `series` before day `start`, and plan. Later days serve only as actuals."""
    past = Past.before(workspace, series, start)
    check_history(past.series, target, start)
    planner = Planner(workspace, past, start, start + days, without)
    rows = np.flatnonzero(series_to_plan(past, subject, target, start))
    outlook = planner.outlook(
        past, rows, range(start, start + days), issued or start_of_day(workspace, start)
    )
    amounts = outlook.amounts
    return Plan(
        target=target,
        start=start,
        known_until=past.series.end,
        stored_until=series.end,
        features=outlook.features,
        correlations=planner.ranges.correlations,
        keys=past.series.keys.iloc[rows].reset_index(drop=True),
        forecast=amounts.forecast,
        lower=amounts.lower,
        upper=amounts.upper,
        mean=amounts.mean,
        deviation=amounts.high - amounts.mean,
        chance_open=outlook.chance_open,
        actual=series.at(past.rows[rows], start + np.arange(-PAST_DAYS, days)[None]),
        earlier=np.full((len(rows), PAST_DAYS), np.nan, np.float32),
        importance=outlook.importance,
    )


def check_history(past: Series, target: str, start: int) -> None:
    """Raise `TooLittleHistoryError` unless a model can be trained to plan from `start`."""
    count = past.end - past.first if len(past) else 0
    if count < FEWEST_DAYS - 2:  # four weeks may begin or end with closed days
        raise TooLittleHistoryError(
            f"A daily plan needs {FEWEST_DAYS} days of {target} before {day_date(start)}, and "
            f"there are {count}. Add older POS with `meshcast import pos FILE`, or start later."
        )
    if start - past.end > LONGEST_GAP_DAYS:
        raise TooLittleHistoryError(
            f"POS ends on {day_date(past.end - 1)}, too long before {day_date(start)}. Import "
            f"newer POS, or start by {day_date(past.end + LONGEST_GAP_DAYS)}."
        )


def series_to_plan(past: Past, subject: ForecastSubject, target: str, start: int) -> Bools:
    """(series,): those of the subject that sold anything in the last year."""
    wanted = past.has_recent_days()
    if subject.site is not None:
        wanted &= (past.series.keys["site"] == subject.site).to_numpy()
    if not wanted.any():
        what = " at ".join(filter(None, (subject.item, subject.site))) or "any item"
        raise TooLittleHistoryError(
            f"There are no {target} of {what} in the year before {day_date(start)}. "
            "A plan needs at least one trading day: `meshcast import pos FILE`."
        )
    return np.asarray(wanted)
