"""Forecasts from stored history, computed many hours at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.errors import MeshcastError
from meshcast.features.core.requests import HOURS_AHEAD, ForecastRequests
from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.hourly.forecaster import Forecaster
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.training_set import batch_hours, span_hours
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import Settings


def current_step(workspace: WorkspaceDir) -> pd.Timestamp:
    """The present time, rounded down to a population step."""
    step = workspace.settings.population_step_minutes
    return workspace.clock.timestamp(workspace.clock.minute(pd.Timestamp.now("UTC")) // step * step)


def forecast_at(workspace: WorkspaceDir, model: HourlyModel, issued: pd.Timestamp) -> pd.DataFrame:
    """Forecasts of the next three hours, from what had arrived by `issued`."""
    forecaster = Forecaster(model, workspace.settings, workspace.neighbourhoods())
    minute = workspace.clock.minute(issued)
    hour = minute // 60
    forecaster.calibrator.restore(workspace.results, hour)
    loader = HistoryLoader(workspace, model.target, forecaster.panel, hour, forecaster.add)
    loader.advance(hour)
    forecasts = forecaster.forecast(ForecastRequests.at_tick(minute))
    if forecasts.empty:
        raise MeshcastError(
            f"No hourly POS had arrived by {issued.isoformat()}, so there is nothing to forecast "
            "from. Add some with `meshcast import pos FILE`."
        )
    return forecasts


def walk_forward(
    workspace: WorkspaceDir,
    model: HourlyModel,
    start: pd.Timestamp,
    end: pd.Timestamp,
    *,
    lead_minutes: int = 0,
    settings: Settings | None = None,
    cutoffs: Mapping[str, int] | None = None,
    progress: Progress = quietly,
) -> pd.DataFrame:
    """Forecasts for each site and hour with start <= time < end, at one lead.

    They equal those of an engine started at `start`, and have the columns of `Forecaster.forecast`.
    `cutoffs` simulates outages: it gives the minute after which a feed delivers nothing.
    """
    settings = settings or workspace.settings
    places = workspace.neighbourhoods()
    batch = batch_hours(settings, places)
    forecaster = Forecaster(model, settings, places, span_hours(batch))
    panel = forecaster.panel
    first_issue = workspace.clock.minute(start, round_up=True)
    first_hour = ceil_div(first_issue, 60)
    end_hour = ceil_div(workspace.clock.minute(end, round_up=True), 60)
    loader = HistoryLoader(workspace, model.target, panel, first_hour, forecaster.add, cutoffs)
    parts = []
    for begin in progress(range(first_hour, end_hour, batch), "Forecasting"):
        hours = np.arange(begin, min(begin + batch, end_hour))
        loader.advance(int(hours[-1]))
        panel.weather.forget_before(begin - panel.weather.lookback_hours)
        # Ranges are calibrated on the forecasts issued on the hour, so those are made first. The
        # requested lead comes last, and only its forecasts are kept.
        for lead in sorted({lead_minutes // 60 * 60, lead_minutes}):
            requests = ForecastRequests.of(hours * 60 - lead, hours)
            forecasts = forecaster.forecast(requests, recorded=requests.issued >= first_issue)
        parts.append(forecasts)
    return pd.concat(parts, ignore_index=True)


def walk_ticks(
    workspace: WorkspaceDir,
    model: HourlyModel,
    steps: range,
    settings: Settings,
    cutoffs: Mapping[str, int],
    progress: Progress = quietly,
) -> Iterator[pd.DataFrame]:
    """The three forecast hours of every tick, in batches. Their ranges are not calibrated.

    `steps` holds the ticks' issue times, in minutes.
    """
    places = workspace.neighbourhoods()
    batch = batch_hours(settings, places)
    forecaster = Forecaster(model, settings, places, span_hours(batch))
    loader = HistoryLoader(
        workspace, model.target, forecaster.panel, steps.start // 60, forecaster.add, cutoffs
    )
    ticks_per_batch = max(1, batch // HOURS_AHEAD)
    for first in progress(range(0, len(steps), ticks_per_batch), "Trying the alerts"):
        issued = np.array(steps[first : first + ticks_per_batch]).repeat(HOURS_AHEAD)
        loader.advance(int(issued[-1]) // 60)
        targets = ceil_div(issued, 60) + np.arange(len(issued)) % HOURS_AHEAD
        requests = ForecastRequests.of(issued, targets)
        yield forecaster.forecast(requests, recorded=np.zeros(len(issued), bool))
