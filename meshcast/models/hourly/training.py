"""Fits an hourly model on what had arrived by a given time."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from meshcast.errors import TooLittleHistoryError
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.hourly.events import HourlyEvents
from meshcast.features.panel.loader import HistoryLoader
from meshcast.models.common.trees import Parameters
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.profiles import site_profiles
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.search import best_parameters
from meshcast.models.hourly.training_set import batch_hours, collect, draw_moments, span_hours
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import markings_in_force
from meshcast.workspace.schema import POS
from meshcast.workspace.settings import Settings

FEWEST_DAYS = 7
FEWEST_ROWS = 50
EXTRA_FEEDS = ("population", "weather")


def train(
    workspace: WorkspaceDir,
    recipe: type[Ensemble],
    until: pd.Timestamp | None = None,
    *,
    settings: Settings | None = None,
    without: Collection[str] = (),
    parameters: Parameters | None = None,
    search: int = 0,
    progress: Progress = quietly,
) -> HourlyModel:
    """The same history and arguments give the same model. Nothing is stored."""
    settings, clock, target = settings or workspace.settings, workspace.clock, workspace.target()
    places, extent = workspace.neighbourhoods(), workspace.history.extent(POS)
    if extent is None or target not in extent.filled:
        raise TooLittleHistoryError(
            f"There is no POS with {target} to train on. Add some with `meshcast import pos FILE`."
        )
    batch = batch_hours(settings, places)
    panel = recipe.panel(settings, places, span_hours(batch))
    delay, end = panel.sales.delay_minutes, clock.minute(extent.last) // 60 + 1
    cutoff = end * 60 + delay if until is None else min(clock.minute(until), end * 60 + delay)
    end = (cutoff - delay) // 60
    first = clock.minute(extent.first) // 60 + 24 * panel.sales.gap_days
    # Years without a single row, as after one mistyped date, are not walked through.
    stored = clock.minutes(pd.DatetimeIndex(extent.hours.astype("datetime64[h]"), tz="UTC")) // 60
    hours = np.arange(first, max(first, end))
    hours = hours[np.isin(hours // 24, np.concatenate([stored, stored + 1]) // 24)]

    parts = []
    if len(hours) >= 24 * FEWEST_DAYS:
        requests = draw_moments(
            hours, len(places.sites), recipe.draws, settings.population_step_minutes
        )
        cutoffs = {feed: 0 if feed in without else cutoff for feed in panel.feeds}
        loader = HistoryLoader(workspace, target, panel, int(hours[0]), panel.add, cutoffs)
        parts = collect(recipe, panel, loader, requests, batch, progress)
    if sum(map(len, parts)) < FEWEST_ROWS:
        needed = FEWEST_DAYS + panel.sales.gap_days + -(-delay // 1440) * (until is not None)
        raise TooLittleHistoryError(
            f"The {recipe.recipe} recipe needs {needed} days of hourly totals or receipts"
            + ("" if until is None else f" before {until.isoformat()}")
            + f". POS runs from {clock.timestamp(clock.minute(extent.first)):%Y-%m-%d} to "
            f"{clock.timestamp(clock.minute(extent.last)):%Y-%m-%d}; daily totals do not count."
        )
    markings = (
        markings_in_force(workspace) if recipe is Live else []
    )  # the paper's features are fixed
    events = HourlyEvents(markings, settings)
    if markings:
        parts = [events.added_to(part) for part in parts if len(part)]
    rows = FeatureTable.joined(parts)
    del parts, panel, loader

    parameters = {**recipe.defaults, **(parameters or {})}
    facts: dict[str, object] = {
        "rows": len(rows),
        "first_hour": clock.timestamp(int(rows.target.min()) * 60).isoformat(),
        "delays": settings.delays.model_dump(),
        "population_step_minutes": settings.population_step_minutes,
    }
    if search:
        parameters, facts["search"] = best_parameters(recipe, rows, parameters, search, progress)
    ensemble = recipe.fit(rows, parameters, progress)
    if markings:
        ensemble.tables["events"] = events.to_json()
    seen_until = clock.timestamp(end * 60) if until is None else clock.timestamp(cutoff)
    return HourlyModel(
        f"{recipe.recipe}-{seen_until:%Y%m%dT%H%M}",
        target,
        site_profiles(workspace, target, clock.timestamp(end * 60)),
        {f: list(rows.sites[np.unique(rows.site[rows[f"silent_{f}"] == 0])]) for f in EXTRA_FEEDS},
        ensemble,
        seen_until,
        parameters,
        facts,
    )
