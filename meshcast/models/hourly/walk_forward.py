"""Forecasts from stored history, computed many hours at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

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
    step = workspace.settings.population_step_minutes
    return workspace.clock.timestamp(workspace.clock.minute(pd.Timestamp.now("UTC")) // step * step)


def forecast_at(workspace: WorkspaceDir, model: HourlyModel, issued: pd.Timestamp) -> pd.DataFrame:
    """The next three hours, from what had arrived by a time."""
    forecaster = Forecaster(model, workspace.settings, workspace.neighbourhoods())
    minute = workspace.clock.minute(issued)
    forecaster.record.restore(workspace.results, minute // 60)
    HistoryLoader(workspace, model.target, forecaster.panel, minute // 60, forecaster.add).advance(
        minute // 60
    )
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
    """Each site and hour with start <= time < end, as an engine started at `start` gives it."""
    settings, places = settings or workspace.settings, workspace.neighbourhoods()
    batch = batch_hours(settings, places)
    forecaster = Forecaster(model, settings, places, span_hours(batch))
    panel, first_issue = forecaster.panel, workspace.clock.minute(start, round_up=True)
    first, stop = -(-first_issue // 60), -(-workspace.clock.minute(end, round_up=True) // 60)
    loader = HistoryLoader(workspace, model.target, panel, first, forecaster.add, cutoffs)
    parts = []
    for begin in progress(range(first, stop, batch), "Forecasting"):
        hours = np.arange(begin, min(begin + batch, stop))
        loader.advance(int(hours[-1]))
        panel.weather.forget_before(begin - panel.weather.lookback_hours)
        # Ranges are calibrated on the forecasts issued on the hour, so those are made in any case.
        for lead in sorted({lead_minutes // 60 * 60, lead_minutes}):
            requests = ForecastRequests.of(hours * 60 - lead, hours)
            forecasts = forecaster.forecast(requests, noted=requests.issued >= first_issue)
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
    """The three hours of every step, many steps at a time. Their ranges are not calibrated."""
    places = workspace.neighbourhoods()
    batch = batch_hours(settings, places)
    forecaster = Forecaster(model, settings, places, span_hours(batch))
    loader = HistoryLoader(
        workspace, model.target, forecaster.panel, steps.start // 60, forecaster.add, cutoffs
    )
    count = max(1, batch // HOURS_AHEAD)
    for first in progress(range(0, len(steps), count), "Trying the alerts"):
        issued = np.array(steps[first : first + count]).repeat(HOURS_AHEAD)
        loader.advance(int(issued[-1]) // 60)
        requests = ForecastRequests.of(
            issued, -(-issued // 60) + np.arange(len(issued)) % HOURS_AHEAD
        )
        yield forecaster.forecast(requests, noted=np.zeros(len(issued), bool))
