"""Fits on what had arrived before a time, then walks forward through the rest."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from meshcast.clock import HOUR, Clock
from meshcast.errors import MeshcastError
from meshcast.features.core.requests import FEEDS, HOURS_AHEAD
from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.metrics import scored_rows
from meshcast.models.hourly.evaluation.noise_floor import noise_floor
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.models.hourly.training import OPTIONAL_FEEDS, train
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from meshcast.workspace.settings import Settings

MAX_LEAD_MINUTES = HOURS_AHEAD * 60 - 1
MAX_POS_DELAY_HOURS = 60 * 24


@dataclass(frozen=True)
class Scenario:
    """The period of a backtest, and the conditions to simulate in it."""

    start: pd.Timestamp
    end: pd.Timestamp | None = None  # by default, the end of the POS
    lead_minutes: int = 0
    pos_delay_hours: float | None = None  # by default, the workspace's setting
    without: Collection[str] = ()  # feeds that the model never has
    cut: Collection[str] = ()  # feeds that it is trained with and that fall silent at the start

    def __post_init__(self) -> None:
        if not 0 <= self.lead_minutes <= MAX_LEAD_MINUTES:
            raise MeshcastError(f"The lead must be from 0 to {MAX_LEAD_MINUTES} minutes.")
        if not 0 <= (self.pos_delay_hours or 0) <= MAX_POS_DELAY_HOURS:
            raise MeshcastError(f"The POS delay must be from 0 to {MAX_POS_DELAY_HOURS} hours.")
        for feed in (*self.without, *self.cut):
            if feed not in FEEDS:
                raise MeshcastError(f'"{feed}" is not a feed; use {", ".join(FEEDS)}.')

    @property
    def silent_from_start(self) -> list[str]:
        """The feeds that are trained on, and silent during the test.

        Training needs POS, so POS in `without` is treated as if it were in `cut`.
        """
        return [
            feed for feed in FEEDS if feed in self.cut or (feed == "pos" and feed in self.without)
        ]

    @property
    def never_seen(self) -> list[str]:
        """The feeds that neither training nor the test gets."""
        return [feed for feed in OPTIONAL_FEEDS if feed in self.without]

    def settings_for(self, workspace: WorkspaceDir) -> Settings:
        """The workspace's settings, with the scenario's POS delay."""
        if self.pos_delay_hours is None:
            return workspace.settings
        return workspace.settings.with_pos_delay(round(self.pos_delay_hours * 60))

    def cutoffs(self, clock: Clock) -> dict[str, int]:
        """The minute after which each feed delivers nothing."""
        silent = dict.fromkeys(self.silent_from_start, clock.minute(self.start))
        return silent | dict.fromkeys(self.never_seen, 0)


@dataclass(frozen=True)
class Backtest:
    """The result of a backtest: the fitted model, and its forecasts beside the actuals."""

    scenario: Scenario
    model: HourlyModel
    rows: pd.DataFrame  # the forecaster's columns and those of `actuals`
    noise_floor: float | None = None  # as a share of sales, if it can be estimated

    @property
    def description(self) -> str:
        """One sentence that says what was tested, for headings."""
        scenario = self.scenario
        times = self.rows["time"]
        parts = [
            f"{self.model.target.title()} from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}",
            f"{self.model.recipe.recipe} recipe",
            f"lead {scenario.lead_minutes} minutes",
            *(f"without {feed}" for feed in scenario.never_seen),
            *(f"{feed} silent throughout" for feed in scenario.silent_from_start),
        ]
        if scenario.pos_delay_hours:
            parts.append(f"POS {scenario.pos_delay_hours:g} hours late")
        return f"{', '.join(parts)}."


def backtest(
    workspace: WorkspaceDir,
    recipe: type[Ensemble],
    scenario: Scenario,
    progress: Progress = quietly,
) -> Backtest:
    """Train once, on what had arrived by the start, and forecast each hour. Nothing is stored."""
    extent = workspace.history.extent(POS)
    if extent is None:
        raise MeshcastError("There is no POS to test on. Add some with `meshcast import pos FILE`.")
    start = scenario.start
    end = scenario.end or extent.last + HOUR
    actual_sales = actuals(workspace, workspace.target(), start, end)
    if actual_sales.empty:
        first, last = (
            time.tz_convert(workspace.clock.timezone) for time in (extent.first, extent.last)
        )
        raise MeshcastError(
            f"There are no hourly sales to test on from {start.isoformat()}. "
            f"POS runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}."
        )
    settings = scenario.settings_for(workspace)
    model = train(
        workspace, recipe, start, settings=settings, without=scenario.never_seen, progress=progress
    )
    forecasts = walk_forward(
        workspace,
        model,
        start,
        actual_sales["time"].max() + HOUR,
        lead_minutes=scenario.lead_minutes,
        settings=settings,
        cutoffs=scenario.cutoffs(workspace.clock),
        progress=progress,
    )
    rows = forecasts.merge(actual_sales, on=["time", "site"])
    return Backtest(scenario, model, rows, noise_floor(workspace, model.target, scored_rows(rows)))
