"""Forecasts from stored history, computed many hours at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.feeder import Feeder
from meshcast.features.moments import HOURS_AHEAD, Moments
from meshcast.models.examples import batch_hours, span_hours
from meshcast.models.forecaster import Forecaster
from meshcast.models.hourly import HourlyModel
from meshcast.progress import Progress, quietly
from meshcast.workspace.settings import Settings
from meshcast.workspace.store import Store


def current_step(store: Store) -> pd.Timestamp:
    step = store.settings.population_step_minutes
    return store.clock.timestamp(store.clock.minute(pd.Timestamp.now("UTC")) // step * step)


def forecast_at(store: Store, model: HourlyModel, issued: pd.Timestamp) -> pd.DataFrame:
    """The next three hours, from what had arrived by a time."""
    forecaster = Forecaster(model, store.settings, store.neighbourhoods())
    minute = store.clock.minute(issued)
    forecaster.record.restore(store.served, minute // 60)
    Feeder(store, model.target, forecaster.panel, minute // 60, forecaster.add).advance(
        minute // 60
    )
    forecasts = forecaster.forecast(Moments.at_tick(minute))
    if forecasts.empty:
        raise MeshcastError(
            f"No hourly POS had arrived by {issued.isoformat()}, so there is nothing to forecast "
            "from. Add some with `meshcast import pos FILE`."
        )
    return forecasts


def walk_forward(
    store: Store,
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
    settings, places = settings or store.settings, store.neighbourhoods()
    batch = batch_hours(settings, places)
    forecaster = Forecaster(model, settings, places, span_hours(batch))
    panel, first_issue = forecaster.panel, store.clock.minute(start, round_up=True)
    first, stop = -(-first_issue // 60), -(-store.clock.minute(end, round_up=True) // 60)
    feeder = Feeder(store, model.target, panel, first, forecaster.add, cutoffs)
    parts = []
    for begin in progress(range(first, stop, batch), "Forecasting"):
        hours = np.arange(begin, min(begin + batch, stop))
        feeder.advance(int(hours[-1]))
        panel.weather.forget_before(begin - panel.weather.lookback_hours)
        # Ranges are calibrated on the forecasts issued on the hour, so those are made in any case.
        for lead in sorted({lead_minutes // 60 * 60, lead_minutes}):
            moments = Moments.of(hours * 60 - lead, hours)
            forecasts = forecaster.forecast(moments, noted=moments.issued >= first_issue)
        parts.append(forecasts)
    return pd.concat(parts, ignore_index=True)


def walk_ticks(
    store: Store,
    model: HourlyModel,
    steps: range,
    settings: Settings,
    cutoffs: Mapping[str, int],
    progress: Progress = quietly,
) -> Iterator[pd.DataFrame]:
    """The three hours of every step, many steps at a time. Their ranges are not calibrated."""
    places = store.neighbourhoods()
    batch = batch_hours(settings, places)
    forecaster = Forecaster(model, settings, places, span_hours(batch))
    feeder = Feeder(
        store, model.target, forecaster.panel, steps.start // 60, forecaster.add, cutoffs
    )
    count = max(1, batch // HOURS_AHEAD)
    for first in progress(range(0, len(steps), count), "Trying the alerts"):
        issued = np.array(steps[first : first + count]).repeat(HOURS_AHEAD)
        feeder.advance(int(issued[-1]) // 60)
        moments = Moments.of(issued, -(-issued // 60) + np.arange(len(issued)) % HOURS_AHEAD)
        yield forecaster.forecast(moments, noted=np.zeros(len(issued), bool))
