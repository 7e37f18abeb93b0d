"""Whether the daily model's errors call for a retune."""

from contextlib import suppress

import numpy as np

from meshcast.arrays import Floats
from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.features.daily.series import mean_of
from meshcast.models.daily.loading import Subject, end_of_pos
from meshcast.models.daily.model import FEWEST_ROUNDS
from meshcast.models.daily.plan import PAST_DAYS
from meshcast.models.daily.plan_store import stored_plan
from meshcast.models.retune.candidates import find_candidates
from meshcast.models.retune.peaks import kept_windows
from meshcast.models.retune.rolling_forecasts import FEWEST_DAYS, RollingForecasts
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.store import Extent

RECENT_DAYS, LOOKBACK_DAYS = 42, 420
DRIFT = 1.6  # the ratio of recent errors to earlier ones
MOST_POS_ROWS = 3_000_000  # more take too long to read, and the stored plans' record is used


def drift_advice(workspace: WorkspaceDir, pos: Extent) -> list[str]:
    if pos.last - pos.first < FEWEST_DAYS * DAY:
        return []
    finding = None
    with suppress(MeshcastError):  # `daily` and `retune` explain what is lacking
        finding = _from_record(workspace) if pos.rows > MOST_POS_ROWS else _from_history(workspace)
    return [f"{finding}: `meshcast retune`."] if finding else []


def _from_history(workspace: WorkspaceDir) -> str | None:
    end = end_of_pos(workspace)
    study = RollingForecasts(workspace, Subject(), end - LOOKBACK_DAYS, end, rounds=FEWEST_ROUNDS)
    compared = study.as_it_stands
    if finding := _growth(compared.actual, compared.forecast):
        return finding
    candidates = find_candidates(study, kept_windows(study.days, compared))
    if any(candidate.confirmed for candidate in candidates):
        return "Daily errors have drifted on dates that recur"
    return None


def _from_record(workspace: WorkspaceDir) -> str | None:
    if (plan := stored_plan(workspace)) is None:
        return None
    actual = plan.actual[:, :PAST_DAYS] + 0 * plan.earlier
    return _growth(mean_of(actual, axis=0), mean_of(plan.earlier + 0 * actual, axis=0))


def _growth(actual: Floats, forecast: Floats) -> str | None:
    """Relative errors, with the worst day of each period left out: one spike is no drift."""
    known = actual + forecast > 0
    squares = np.full(len(actual), np.nan)
    squares[known] = ((actual - forecast)[known] / (actual + forecast)[known]) ** 2
    periods = [
        np.sort(part[~np.isnan(part)])[:-1]
        for part in (squares[-RECENT_DAYS:], squares[:-RECENT_DAYS])
    ]
    if min(map(len, periods)) < RECENT_DAYS // 2:
        return None
    recent, earlier = (np.sqrt(period.mean()) + 0.005 for period in periods)
    if recent < DRIFT * earlier:
        return None
    return (
        f"Daily errors have drifted, to {recent / earlier:.1f} times their earlier size "
        f"in the last {RECENT_DAYS // 7} weeks"
    )
