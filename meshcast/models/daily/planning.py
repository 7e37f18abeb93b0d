"""Makes a plan from what was known before its first day."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.history import WINDOW
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.daily.closures import chance_open
from meshcast.models.daily.fitted import LONGEST_DAYS, Fitted
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    Subject,
    business_day,
    check_site,
    end_of_pos,
    load_series,
)
from meshcast.models.daily.plan import EVENT, PAST_DAYS, Plan
from meshcast.models.daily.ranges import Ranges
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import markings_in_force
from meshcast.workspace.schema import SITES

FEWEST_DAYS = 28
LONGEST_GAP_DAYS = 63  # between the last POS and the first day of a plan
_SERIES_AT_ONCE = 2000


def make_plan(
    workspace: WorkspaceDir,
    subject: Subject,
    at: date | None = None,
    days: int = LONGEST_DAYS,
    *,
    now: pd.Timestamp | None = None,
) -> Plan:
    """Without `at` it starts today or, if the POS is weeks old, where that ends."""
    check_days(days)
    today, end = business_day(workspace, now or pd.Timestamp.now("UTC")), end_of_pos(workspace)
    due = end + delay_days(workspace)
    start = today if today - due <= LONGEST_DAYS else due
    start = start if at is None else day_number(at)
    check_site(workspace, subject.site)
    target, series = load_series(
        workspace, subject, start - HISTORY_DAYS, min(start + days, end, max(today, start))
    )
    return plan_from(workspace, subject, target, series, start, days)


def check_days(days: int) -> None:
    if not 1 <= days <= LONGEST_DAYS:
        raise MeshcastError(f"A plan covers 1 to {LONGEST_DAYS} days, not {days}.")


def delay_days(workspace: WorkspaceDir) -> int:
    return workspace.settings.delays.pos_minutes // 1440


def plan_from(
    workspace: WorkspaceDir,
    subject: Subject,
    target: str,
    series: Series,
    start: int,
    days: int,
    without: Collection[str] = (),
) -> Plan:
    """`series` may run past `start`. Those days are the plan's actuals, and nothing else."""
    past, kept = series.known_before(start - delay_days(workspace))
    _check_history(past, target, start)
    gap = start - past.end
    table = DayTable(Calendar(workspace.settings), past.first - WINDOW, start + LONGEST_DAYS)
    fitted = Fitted(
        past, table, markings_in_force(workspace), leads=LONGEST_DAYS + gap, without=without
    )
    ranges = Ranges.fit(fitted.examples, fitted.errors)

    rows = np.flatnonzero(_wanted(past, subject, target, start))
    parts = []
    for some in np.array_split(rows, -(-len(rows) // _SERIES_AT_ONCE)):
        ahead = fitted.features.table(some, np.full(len(some), past.end))
        ahead = ahead.where((ahead.day >= start) & (ahead.day < start + days))
        amounts = [
            fitted.with_events(ahead, values).reshape(-1, days).astype(np.float32)
            for values in ranges.around(ahead, fitted.model.departures(ahead))
        ]
        names, sizes = _contributions(fitted, ahead)
        parts.append([*amounts, sizes.reshape(len(some), days, -1).mean(axis=1)])
    forecast, lower, upper, mean, high, importance = map(np.concatenate, zip(*parts, strict=True))
    return Plan(
        target,
        start,
        past.end,
        series.end,
        names,
        ranges.correlations,
        past.keys.iloc[rows].reset_index(drop=True),
        forecast,
        lower,
        upper,
        mean,
        high - mean,
        chance_open(past, table, start + np.arange(days), workspace.history.read(SITES))[rows],
        series.at(np.flatnonzero(kept)[rows], start + np.arange(-PAST_DAYS, days)[None]),
        np.full((len(rows), PAST_DAYS), np.nan, np.float32),
        importance,
    )


def _check_history(past: Series, target: str, start: int) -> None:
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


def _wanted(past: Series, subject: Subject, target: str, start: int) -> Bools:
    wanted = (past.amounts[:, -365:] > 0).any(axis=1)
    if subject.site is not None:
        wanted &= (past.keys["site"] == subject.site).to_numpy()
    if not wanted.any():
        what = " at ".join(filter(None, (subject.item, subject.site))) or "any item"
        raise TooLittleHistoryError(
            f"There are no {target} of {what} in the year before {day_date(start)}. "
            "A plan needs at least one trading day: `meshcast import pos FILE`."
        )
    return np.asarray(wanted)


def _contributions(fitted: Fitted, table: DailyFeatureTable) -> tuple[list[str], Floats]:
    """Names, and absolute contributions as (row, name). What is absent is no reason."""
    parts = fitted.model.contributions(table)
    flags = np.array([name.startswith(("flag_", "holiday_")) for name in table.names])
    parts[np.isnan(table.matrix) | (flags & (table.matrix == 0))] = 0
    events = fitted.events.on(table.series, table.day[:, None])
    names = [*table.names, "weekday", *(EVENT + name for name in events)]
    return names, np.abs(np.hstack([parts, table.weekday_effect[:, None], *events.values()]))
