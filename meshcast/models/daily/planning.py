"""Makes a plan from what was known before its first day."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.features.calendar import Calendar, day_date, day_number
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.daily.closures import chance_open
from meshcast.models.daily.fitted import LONGEST_PLAN_DAYS, FittedDailyModel
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    ForecastSubject,
    business_day,
    check_site,
    end_of_pos,
    load_series,
)
from meshcast.models.daily.plan import EVENT_PREFIX, PAST_DAYS, Plan
from meshcast.models.daily.ranges import Amounts, Ranges
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.schema import SITES

FEWEST_DAYS = 28  # of history
LONGEST_GAP_DAYS = 63  # between the last POS and the first day of a plan
_SERIES_AT_ONCE = 2000  # bounds the memory of the feature table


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
    today = business_day(workspace, now or pd.Timestamp.now("UTC"))
    end = end_of_pos(workspace)
    after_pos = end + delay_days(workspace)
    if at is not None:
        start = day_number(at)
    elif today - after_pos <= LONGEST_PLAN_DAYS:
        start = today
    else:
        start = after_pos
    check_site(workspace, subject.site)
    target, series = load_series(
        workspace, subject, start - HISTORY_DAYS, min(start + days, end, max(today, start))
    )
    return plan_from(workspace, subject, target, series, start, days)


def check_days(days: int) -> None:
    """Raise unless a plan can have this many days."""
    if not 1 <= days <= LONGEST_PLAN_DAYS:
        raise MeshcastError(f"A plan covers 1 to {LONGEST_PLAN_DAYS} days, not {days}.")


def delay_days(workspace: WorkspaceDir) -> int:
    """The whole days by which POS arrives late."""
    return workspace.settings.delays.pos_minutes // 1440


def plan_from(
    workspace: WorkspaceDir,
    subject: ForecastSubject,
    target: str,
    series: Series,
    start: int,
    days: int,
    without: Collection[str] = (),
) -> Plan:
    """Train on `series` before day `start`, and plan. Later days serve only as actuals."""
    past, kept = series.known_before(start - delay_days(workspace))
    _check_history(past, target, start)
    gap = start - past.end
    table = DayTable(
        Calendar(workspace.settings), past.first - WINDOW_DAYS, start + LONGEST_PLAN_DAYS
    )
    fitted = FittedDailyModel(
        past, table, event_rules_in_force(workspace), leads=LONGEST_PLAN_DAYS + gap, without=without
    )
    ranges = Ranges.fit(fitted.examples, fitted.errors)

    rows = np.flatnonzero(_series_to_plan(past, subject, target, start))
    amounts, features, importance = _forecast(fitted, ranges, rows, range(start, start + days))
    sites = workspace.history.read(SITES)
    return Plan(
        target=target,
        start=start,
        known_until=past.end,
        stored_until=series.end,
        features=features,
        correlations=ranges.correlations,
        keys=past.keys.iloc[rows].reset_index(drop=True),
        forecast=amounts.forecast,
        lower=amounts.lower,
        upper=amounts.upper,
        mean=amounts.mean,
        deviation=amounts.high - amounts.mean,
        chance_open=chance_open(past, table, start + np.arange(days), sites)[rows],
        actual=series.at(np.flatnonzero(kept)[rows], start + np.arange(-PAST_DAYS, days)[None]),
        earlier=np.full((len(rows), PAST_DAYS), np.nan, np.float32),
        importance=importance,
    )


def _forecast(
    fitted: FittedDailyModel, ranges: Ranges, rows: Ints, days: range
) -> tuple[Amounts, list[str], Floats]:
    """The (series, day) amounts, feature names and (series, feature) importance of `rows`."""
    origin = fitted.features.series.end
    amounts = []
    importance = []
    for batch in np.array_split(rows, ceil_div(len(rows), _SERIES_AT_ONCE)):
        table = fitted.features.table(batch, np.full(len(batch), origin))
        table = table.where((table.day >= days.start) & (table.day < days.stop))
        amounts.append(
            [
                fitted.with_events(table, values).reshape(-1, len(days)).astype(np.float32)
                for values in ranges.around(table, fitted.model.departures(table))
            ]
        )
        features, contributions = _contributions(fitted, table)
        importance.append(contributions.reshape(len(batch), len(days), -1).mean(axis=1))
    joined = Amounts(*map(np.concatenate, zip(*amounts, strict=True)))
    return joined, features, np.concatenate(importance)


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


def _series_to_plan(past: Series, subject: ForecastSubject, target: str, start: int) -> Bools:
    """(series,): those of the subject that sold anything in the last year."""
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


def _contributions(fitted: FittedDailyModel, table: DailyFeatureTable) -> tuple[list[str], Floats]:
    """Feature names, and their absolute contributions as (row, feature).

    A missing value or a flag that is off contributes nothing: "not a holiday" is no reason to show.
    """
    parts = fitted.model.contributions(table)
    flags = np.array([name.startswith(("flag_", "holiday_")) for name in table.names])
    parts[np.isnan(table.matrix) | (flags & (table.matrix == 0))] = 0
    events = fitted.events.effects_on(table.series, table.day[:, None])
    names = [*table.names, "weekday", *(EVENT_PREFIX + name for name in events)]
    return names, np.abs(np.hstack([parts, table.weekday_effect[:, None], *events.values()]))
