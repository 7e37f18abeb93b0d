"""Whether the daily model's errors call for a retune."""

from contextlib import suppress

import numpy as np

from meshcast.arrays import Floats
from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.features.daily.series import weighted_mean
from meshcast.models.daily.loading import ForecastSubject, end_of_pos
from meshcast.models.daily.model import MIN_ROUNDS
from meshcast.models.daily.plan import PAST_DAYS
from meshcast.models.daily.plan_store import stored_plan
from meshcast.models.retune.candidates import find_candidates
from meshcast.models.retune.peaks import error_windows
from meshcast.models.retune.rolling_forecasts import FEWEST_DAYS, RollingForecasts
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.reader import Extent

RECENT_DAYS = 42  # whose errors are compared with those of the days before
LOOKBACK_DAYS = 420  # of history that is read: a year and eight weeks
DRIFT = 1.6  # the ratio of recent errors to earlier ones at which a retune is advised
MOST_POS_ROWS = 3_000_000  # more take too long to read, so the stored plans' errors are used
_ERROR_FLOOR = 0.005  # added to both errors, so that the ratio of two tiny ones is not drift


def drift_advice(workspace: WorkspaceDir, pos: Extent) -> list[str]:
    """A line for `meshcast status` if a retune is advised, and otherwise none."""
    if pos.last - pos.first < FEWEST_DAYS * DAY:
        return []
    finding = None
    with suppress(MeshcastError):  # `daily` and `retune` explain what is lacking
        finding = (
            _from_stored_plans(workspace) if pos.rows > MOST_POS_ROWS else _from_history(workspace)
        )
    return [f"{finding}: `meshcast retune`."] if finding else []


def _from_history(workspace: WorkspaceDir) -> str | None:
    """Retrain on recent history, and look for growing errors and for missed recurring dates."""
    end = end_of_pos(workspace)
    forecasts = RollingForecasts(
        workspace, ForecastSubject(), end - LOOKBACK_DAYS, end, rounds=MIN_ROUNDS
    )
    compared = forecasts.current
    if finding := _error_growth(compared.actual, compared.forecast):
        return finding
    candidates = find_candidates(forecasts, error_windows(forecasts.days, compared))
    if any(candidate.confirmed for candidate in candidates):
        return "Daily errors have drifted on dates that recur"
    return None


def _from_stored_plans(workspace: WorkspaceDir) -> str | None:
    plan = stored_plan(workspace)
    if plan is None:
        return None
    actual = plan.actual[:, :PAST_DAYS]
    missing = np.isnan(actual) | np.isnan(plan.earlier)
    return _error_growth(
        weighted_mean(np.where(missing, np.nan, actual), axis=0),
        weighted_mean(np.where(missing, np.nan, plan.earlier), axis=0),
    )


def _error_growth(actual: Floats, forecast: Floats) -> str | None:
    """A finding if the relative errors of these (day,) arrays have grown lately.

    The worst day of each period is left out, so that one spike is not taken for drift.
    """
    known = actual + forecast > 0
    squares = np.full(len(actual), np.nan)
    squares[known] = ((actual - forecast)[known] / (actual + forecast)[known]) ** 2
    periods = [
        np.sort(part[~np.isnan(part)])[:-1]
        for part in (squares[-RECENT_DAYS:], squares[:-RECENT_DAYS])
    ]
    if min(map(len, periods)) < RECENT_DAYS // 2:
        return None
    recent, earlier = (np.sqrt(period.mean()) + _ERROR_FLOOR for period in periods)
    if recent < DRIFT * earlier:
        return None
    return (
        f"Daily errors have drifted, to {recent / earlier:.1f} times their earlier size "
        f"in the last {RECENT_DAYS // 7} weeks"
    )
