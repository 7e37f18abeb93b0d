"""The rolling backtest: plans from several origins, each made from what was known before it."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.errors import MeshcastError
from meshcast.features.calendar import day_date, day_number
from meshcast.features.daily.series import mean_of
from meshcast.models.daily.fitted import LONGEST_DAYS
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    Subject,
    check_site,
    end_of_pos,
    load_series,
)
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.planning import check_days, plan_from
from meshcast.models.daily.totals import Grouping, totals
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir

REFERENCE = "four_week_mean"


@dataclass(frozen=True)
class DailyBacktest:
    rows: pd.DataFrame  # `totals` that have an actual, with their `origin` and the `REFERENCE`
    last_plan: Plan


def daily_backtest(
    workspace: WorkspaceDir,
    subject: Subject,
    origins: int = 3,
    at: date | None = None,
    days: int = LONGEST_DAYS,
    *,
    per: str = "day",
    chain: bool = False,
    without: Collection[str] = (),
    progress: Progress = quietly,
) -> DailyBacktest:
    """Origins are `days` apart. They begin `at` a day, or else end with the POS."""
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
    """By origin and for `all`, on the rows with a reference. Errors are shares of the total."""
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
    errors = sums[["error", "reference_error"]].div(sums["total"], axis=0)
    return errors.assign(
        ratio=sums["error"] / sums["reference_error"],
        coverage=sums["coverage"] / sums["rows"],
        rows=sums["rows"].astype(int),
    )


def _reference(plan: Plan, grouping: Grouping) -> Floats:
    """The mean of each group's last four known days of the same weekday, added up like the plan."""
    end = PAST_DAYS + plan.known_until - plan.start
    daily = Grouping(grouping.keys, grouping.members, "day").actuals(plan.actual[:, end - 28 : end])
    if grouping.per == "week":
        daily = np.nan_to_num(daily)  # a weekly sum has its closed days in it
    by_day = mean_of(daily.reshape(-1, 4, 7), axis=1)[:, (plan.days - plan.known_until) % 7]
    return Grouping(grouping.keys, np.arange(len(by_day)), grouping.per).actuals(by_day)
