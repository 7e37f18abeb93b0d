"""The rolling backtest: plans from several origins, each made from what was known before it."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.errors import MeshcastError
from meshcast.features.calendar import day_date, day_number
from meshcast.features.daily.series import weighted_mean
from meshcast.models.daily.fitted import LONGEST_PLAN_DAYS
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    ForecastSubject,
    check_site,
    end_of_pos,
    load_series,
)
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.planning import check_days, plan_from
from meshcast.models.daily.totals import Grouping, totals
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir

REFERENCE = "four_week_mean"  # the column of the baseline forecast


@dataclass(frozen=True)
class DailyBacktest:
    """The rows that a backtest scores, and the plan from its last origin."""

    rows: pd.DataFrame  # `totals` that have an actual, with their `origin` and the `REFERENCE`
    last_plan: Plan


def daily_backtest(
    workspace: WorkspaceDir,
    subject: ForecastSubject,
    origins: int = 3,
    at: date | None = None,
    days: int = LONGEST_PLAN_DAYS,
    *,
    per: str = "day",
    chain: bool = False,
    without: Collection[str] = (),
    progress: Progress = quietly,
) -> DailyBacktest:
    """Make `origins` plans, `days` apart, and put them beside the actuals.

    The first starts on `at`; without it, the last ends with the POS. `without` names feature
    families to leave out.
    """
    check_days(days)
    check_site(workspace, subject.site)
    end = end_of_pos(workspace)
    first = end - origins * days if at is None else day_number(at)
    starts = range(first, min(end, first + origins * days), days)
    if not starts:
        raise MeshcastError(
            f"A backtest needs actuals, and POS ends on {day_date(end - 1)}. Start it earlier."
        )
    target, series = load_series(
        workspace, subject, first - HISTORY_DAYS, min(end, starts[-1] + days)
    )
    parts = []
    for start in progress(starts, "Backtesting"):
        plan = plan_from(workspace, subject, target, series, start, days, without)
        grouping = Grouping.of(plan.keys, per, chain=chain)
        table = totals(plan, grouping).assign(**{REFERENCE: _reference(plan, grouping).ravel()})
        table.insert(0, "origin", table["date"].min())
        parts.append(table[table["actual"].notna()])
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise MeshcastError(f"There are no actuals from {day_date(first)} on to test against.")
    return DailyBacktest(rows, plan)


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Score the backtest rows that have a baseline, by origin and for `all`.

    `error` and `reference_error` are absolute errors as shares of the total actual, and `ratio` is
    the first over the second. `coverage` is the share of the `rows` that fell inside their range.
    A figure that would divide by zero is missing.
    """
    rows = rows[rows[REFERENCE].notna()]
    parts = pd.DataFrame(
        {
            "rows": 1,
            "total": rows["actual"],
            "error": (rows["forecast"] - rows["actual"]).abs(),
            "reference_error": (rows[REFERENCE] - rows["actual"]).abs(),
            "coverage": rows["actual"].between(rows["lower"], rows["upper"]),
        }
    )
    sums = parts.groupby(rows["origin"].dt.strftime("%F")).sum()
    sums.loc["all"] = sums.sum()
    errors = sums[["error", "reference_error"]].div(sums["total"].replace(0, np.nan), axis=0)
    return errors.assign(
        ratio=sums["error"] / sums["reference_error"].replace(0, np.nan),
        coverage=sums["coverage"] / sums["rows"],
        rows=sums["rows"].astype(int),
    )


def _reference(plan: Plan, grouping: Grouping) -> Floats:
    """(group, period): the mean of the last four same weekdays, added up like the plan."""
    end = PAST_DAYS + plan.known_until - plan.start
    by_day = Grouping(grouping.keys, grouping.members, "day")
    four_weeks = by_day.actuals(plan.actual[:, end - 28 : end])
    if grouping.per == "week":
        four_weeks = np.nan_to_num(four_weeks)  # in a weekly sum, a closed day counts as zero
    by_weekday = weighted_mean(four_weeks.reshape(-1, 4, 7), axis=1)
    ahead = by_weekday[:, (plan.days - plan.known_until) % 7]
    return Grouping(grouping.keys, np.arange(len(ahead)), grouping.per).actuals(ahead)
