"""Forecasts past hours as they would have been forecast some days ahead."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.clock import HOUR
from meshcast.errors import MeshcastError
from meshcast.features.baseline import SURGE_SIGMAS
from meshcast.models.daily.loading import (
    HISTORY_DAYS,
    ForecastSubject,
    business_day,
    load_series,
    start_of_day,
)
from meshcast.models.daily.planner import Past
from meshcast.models.daily.planning import LONGEST_GAP_DAYS, check_history
from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.rush import chance_over, is_busy, rush_and_quiet_probabilities
from meshcast.models.week.hours import load_hours
from meshcast.models.week.planner import HOURLY_HISTORY_DAYS, WeekPlanner
from meshcast.models.week.week import LONGEST_WEEK_DAYS
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import REASONS
from meshcast.workspace.schema import POS

REFIT_DAYS = 28  # `serve` retrains daily, which would make a backtest many times slower
_LEAST_WIDTH = 1e-6  # of half a range, since probabilities divide by it


def week_backtest(
    workspace: WorkspaceDir,
    start: pd.Timestamp,
    end: pd.Timestamp | None,
    days_ahead: int,
    progress: Progress = quietly,
) -> pd.DataFrame:
    """Forecast each hour that has an actual, from business days at least `days_ahead` before it.

    The rows have the columns of a next-hour forecast, and those of `actuals`. An hour of a site
    that was not yet known, or had long been closed, is forecast as closed.
    """
    if not 1 <= days_ahead <= LONGEST_WEEK_DAYS:
        raise MeshcastError(f"Days ahead must be from 1 to {LONGEST_WEEK_DAYS}, not {days_ahead}.")
    extent = workspace.history.extent(POS)
    if extent is None:
        raise MeshcastError("There is no POS to test on. Add some with `meshcast import pos FILE`.")
    target = workspace.target()
    known = actuals(workspace, target, start, end or extent.last + HOUR)
    if known.empty:
        last = extent.last.tz_convert(workspace.clock.timezone)
        raise MeshcastError(
            f"There are no hourly sales to test on from {start.isoformat()}. "
            f"POS ends on {last:%Y-%m-%d}."
        )
    first_day, last_day = (
        business_day(workspace, time) for time in known["time"].agg(["min", "max"])
    )
    days = range(first_day, last_day + 1)
    forecasts = pd.concat(_forecasts(workspace, target, days, days_ahead, progress))
    known["time"] = known["time"].astype(forecasts["time"].dtype)
    rows = known.merge(_with_details(forecasts), "left", ["time", "site"])
    unknown = rows["forecast"].isna()
    numbers = ["forecast", "lower", "upper", "usual", "surge_probability", "rush_probability"]
    return rows.fillna(dict.fromkeys([*numbers, *REASONS], 0)).assign(
        closed=rows["closed"].ne(False),
        busy=rows["busy"].eq(True),
        degraded=unknown,
        missing=pd.array(np.where(unknown, "pos", ""), "str"),
        basis="model",
    )


def _forecasts(
    workspace: WorkspaceDir, target: str, days: range, days_ahead: int, progress: Progress
) -> Iterator[pd.DataFrame]:
    """`WeekPlanner.forecast` for each day. The day `days_ahead` before it is the last one known."""
    first_start = days.start - days_ahead + 1
    last_start = days.stop - days_ahead
    subject = ForecastSubject(target)
    _, series = load_series(workspace, subject, first_start - HISTORY_DAYS, last_start)
    check_history(Past.before(workspace, series, first_start).series, target, first_start)
    all_hours = load_hours(workspace, target, series, first_start - HOURLY_HISTORY_DAYS)
    planner = None
    fitted_at = first_start
    for day in progress(days, "Backtesting"):
        start = day - days_ahead + 1
        past = Past.before(workspace, series, start)
        if start - past.series.end > LONGEST_GAP_DAYS:
            continue
        hours = all_hours.known_in(past)
        if planner is None or start - fitted_at >= REFIT_DAYS or not planner.daily.suits(past):
            planner = WeekPlanner(workspace, past, hours, start, days.stop)
            fitted_at = start
        rows = np.flatnonzero(past.has_recent_days() & hours.has_recent_hours())
        if len(rows):
            issued = start_of_day(workspace, start)
            yield planner.forecast(past, hours, rows, range(day, day + 1), issued)


def _with_details(rows: pd.DataFrame) -> pd.DataFrame:
    """Add probabilities and reasons. Their thresholds are from the weeks known at the origin."""
    forecast = rows["forecast"].to_numpy()
    usual = rows["usual"].to_numpy()
    below = np.maximum(forecast - rows["lower"].to_numpy(), _LEAST_WIDTH)
    above = np.maximum(rows["upper"].to_numpy() - forecast, _LEAST_WIDTH)
    mean = rows["four_week_mean"].fillna(rows["forecast"])
    peak = mean.groupby([rows["site"], rows["date"]]).transform("max").to_numpy()
    rush, _ = rush_and_quiet_probabilities(forecast, below, above, mean.to_numpy(), peak)
    surge_above = (rows["mean"] + SURGE_SIGMAS * rows["deviation"]).fillna(rows["upper"])
    surge = chance_over(forecast, below, above, surge_above.to_numpy())
    is_open = ~rows["closed"].to_numpy()
    by_weather = forecast * -np.expm1(-rows["weather"].to_numpy())
    by_calendar = (forecast - by_weather) * -np.expm1(-rows["calendar"].to_numpy())
    return rows[["time", "site", "forecast", "lower", "upper", "usual", "closed"]].assign(
        surge_probability=surge * is_open,
        rush_probability=rush * is_open,
        busy=is_busy(rush, forecast, mean.to_numpy()) & is_open,
        why_crowd=0.0,
        why_pace=0.0,
        why_weather=by_weather,
        why_calendar=by_calendar,
        why_history=forecast - usual - by_weather - by_calendar,
    )
