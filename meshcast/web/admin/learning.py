"""The slow tasks behind the pages: fetching a source's history, training, and testing."""

from collections.abc import Iterator

import msgspec
import pandas as pd

from meshcast.alerts.trials.sites import run_site_trial
from meshcast.clock import DAY
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.i18n import Locale
from meshcast.models.hourly.evaluation.backtest import Backtest, Scenario, backtest
from meshcast.models.hourly.evaluation.metrics import relative_error, scored_rows
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import put_in_use
from meshcast.models.hourly.training import train
from meshcast.models.week.store import refresh_week
from meshcast.progress import Progress
from meshcast.sources.running.runner import Outcome
from meshcast.sources.running.sync import sync
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS

_ACCURACY_DAYS = 28  # four of each weekday
_TRIAL_DAYS = 84  # longer, since a month may have no rush at all
_SHARE_FOR_TESTING = 1 / 3  # of a short history, so that most of it is left to learn from


class BacktestAccuracy(msgspec.Struct):
    """How a backtest of the last days went. Errors are shares of those days' sales."""

    days: int
    error: float
    usual_error: float  # of the mean of the same hour in the four weeks before

    def sentence(self, locale: Locale) -> str:
        """For an owner, who wants to know whether to trust it."""
        return locale(
            "Tested on your own last {} days, the next hour's forecast was off by {:.0%} of sales "
            "on average. Going by the four weeks before would have been off by {:.0%}.",
            "直近{}日間の実績で試したところ、1時間先の予測の誤差は平均で売上の{:.0%}でした。"
            "過去4週間の平均で見込んだ場合の誤差は{:.0%}です。",
            self.days,
            self.error,
            self.usual_error,
        )


def fetch_history(name: str, workspace: WorkspaceDir, progress: Progress) -> list[str]:
    """Sync a source, or wait for the service to finish doing so. Returns the notes."""
    percents: Iterator[int] = iter(progress(range(100), "Fetching"))
    reached = next(percents)

    def show(outcome: Outcome) -> None:
        nonlocal reached
        while reached < int(99 * (outcome.share_done or 0)):
            reached = next(percents)

    outcome = sync(workspace, name, show)
    if outcome.failure is not None:
        raise MeshcastError(f"{outcome.failure.problem} {outcome.failure.remedy}".strip())
    return outcome.notes


def learn(workspace: WorkspaceDir, progress: Progress) -> BacktestAccuracy | None:
    """Train, make the week, and test. None if there is too little history for a test."""
    try:
        refresh_week(workspace, pd.Timestamp.now("UTC"))
        put_in_use(workspace, train(workspace, Live, progress=progress))
        result = _recent_backtest(workspace, _ACCURACY_DAYS, progress)
    except TooLittleHistoryError:
        return None
    rows = scored_rows(result.rows)
    errors = [relative_error(rows, column) for column in ("forecast", "four_week_mean")]
    if pd.isna(errors).any():
        return None
    return BacktestAccuracy(rows["time"].dt.date.nunique(), *errors)


def try_sensitivities(workspace: WorkspaceDir, progress: Progress) -> dict[str, object]:
    """What each sensitivity would have sent lately: `days`, and a `SiteTrial`'s rows by level."""
    trial = run_site_trial(workspace, _recent_backtest(workspace, _TRIAL_DAYS, progress), progress)
    return {"days": trial.days, "levels": trial.levels.to_dict("index")}


def _recent_backtest(workspace: WorkspaceDir, days: int, progress: Progress) -> Backtest:
    extent = workspace.history.extent(POS)
    if extent is None:
        raise TooLittleHistoryError("There are no sales to test on yet.")
    span = min(days * DAY, (extent.last - extent.first) * _SHARE_FOR_TESTING)
    start = (extent.last - span).ceil("h").tz_convert(workspace.settings.timezone)
    return backtest(workspace, Live, Scenario(start), progress)
