"""Fits an hourly model on what had arrived by a given time."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from meshcast.arrays import Ints, ceil_div
from meshcast.clock import Clock
from meshcast.errors import TooLittleHistoryError
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.hourly.events import HourlyEvents
from meshcast.features.panel.loader import HistoryLoader
from meshcast.features.panel.panel import Panel
from meshcast.models.common.trees import Parameters
from meshcast.models.events.sites import learn_sites
from meshcast.models.hourly import event_correction
from meshcast.models.hourly.holdout import against_usual_level
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.profiles import site_profiles
from meshcast.models.hourly.recipes.base import Ensemble
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.search import best_parameters
from meshcast.models.hourly.training_set import (
    batch_hours,
    draw_requests,
    labelled_features,
    span_hours,
)
from meshcast.progress import Progress, quietly
from meshcast.workspace.adjustments import kept_out
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.history.reader import Extent
from meshcast.workspace.schema import POS
from meshcast.workspace.settings import Settings

MIN_DAYS = 7  # of target hours, so that training sees every weekday
MIN_ROWS = 50
OPTIONAL_FEEDS = ("population", "weather")


def train(
    workspace: WorkspaceDir,
    recipe: type[Ensemble],
    until: pd.Timestamp | None = None,
    *,
    settings: Settings | None = None,
    without: Collection[str] = (),
    parameters: Parameters | None = None,
    search: int = 0,
    check: bool = False,
    progress: Progress = quietly,
) -> HourlyModel:
    """Fit a model on what had arrived by `until`, or on everything. Nothing is stored.

    `without` names feeds to ignore, `parameters` overrides the recipe's defaults, and `search` is
    the number of random parameter sets to try. `check` adds a comparison with the usual level, for
    `usual_level_warning`. The same history and arguments give the same model.
    """
    settings = settings or workspace.settings
    clock = workspace.clock
    target = workspace.target()
    places = workspace.neighbourhoods()
    extent = workspace.history.extent(POS)
    if extent is None or target not in extent.filled:
        raise TooLittleHistoryError(
            f"There is no POS with {target} to train on. Add some with `meshcast import pos FILE`."
        )
    batch = batch_hours(settings, places)
    panel = recipe.panel(settings, places, span_hours(batch))
    cutoff = _cutoff_minute(panel, extent, until)
    end_hour = (cutoff - panel.sales.delay_minutes) // 60
    hours = _target_hours(panel, extent, end_hour)

    parts = []
    if len(hours) >= 24 * MIN_DAYS:
        requests = draw_requests(
            hours, len(places.sites), recipe.draws, settings.population_step_minutes
        )
        cutoffs = {feed: 0 if feed in without else cutoff for feed in panel.feeds}
        loader = HistoryLoader(workspace, target, panel, int(hours[0]), panel.add, cutoffs)
        parts = labelled_features(recipe, panel, loader, requests, batch, progress)
        parts = [_without_kept_out(workspace, part) for part in parts]
    if sum(map(len, parts)) < MIN_ROWS:
        raise _too_little_history(recipe, panel, extent, until)

    # The paper's features are fixed, so only the live recipe takes event days.
    event_rules = event_rules_in_force(workspace) if recipe is Live else []
    events = HourlyEvents(event_rules, settings)
    if event_rules:
        parts = [events.add_features(part) for part in parts if len(part)]
    table = FeatureTable.concat(parts)
    del parts, panel, loader  # free their memory before fitting

    parameters = {**recipe.defaults, **(parameters or {})}
    metadata = _metadata(table, settings, clock)
    if search:
        parameters, metadata["search"] = best_parameters(
            recipe, table, parameters, search, progress
        )
    if check:
        metadata["holdout"] = against_usual_level(recipe, table, parameters)
    ensemble = recipe.fit(table, parameters, progress)
    if event_rules:
        ensemble.tables["events"] = events.to_json()
    if recipe is Live and (learnt := learn_sites(workspace, target, end_hour)):
        correction = event_correction.EventCorrection.fit(ensemble, table, learnt, clock)
        ensemble.tables[event_correction.TABLE] = correction.to_json()
    end = clock.timestamp(end_hour * 60)
    seen_until = end if until is None else clock.timestamp(cutoff)
    return HourlyModel(
        f"{recipe.recipe}-{seen_until:%Y%m%dT%H%M}",
        target,
        site_profiles(workspace, target, end),
        {feed: _sites_with_feed(table, feed) for feed in OPTIONAL_FEEDS},
        ensemble,
        seen_until,
        parameters,
        metadata,
    )


def _cutoff_minute(panel: Panel, pos: Extent, until: pd.Timestamp | None) -> int:
    """The last arrival time that training may see: `until`, or when the last POS hour was due."""
    last_due = (panel.clock.minute(pos.last) // 60 + 1) * 60 + panel.sales.delay_minutes
    return last_due if until is None else min(panel.clock.minute(until), last_due)


def _target_hours(panel: Panel, pos: Extent, end_hour: int) -> Ints:
    """The hours to train on: from the first that can have a usual level, up to `end_hour`."""
    clock = panel.clock
    first = clock.minute(pos.first) // 60 + 24 * panel.sales.gap_days
    hours = np.arange(first, max(first, end_hour))
    # Days without POS are skipped. One mistyped date could otherwise add years of empty hours.
    stored = clock.minutes(pd.DatetimeIndex(pos.hours.astype("datetime64[h]"), tz="UTC")) // 60
    days_with_pos = np.concatenate([stored, stored + 1]) // 24
    return hours[np.isin(hours // 24, days_with_pos)]


def _without_kept_out(workspace: WorkspaceDir, table: FeatureTable) -> FeatureTable:
    """Leave out the hours that a manager has marked as not to be trained on."""
    times = workspace.clock.timestamps(table.target * 60)
    rows = pd.DataFrame({"time": times, "site": table.sites.take(table.site)})
    return table.where(~kept_out(workspace, rows))


def _too_little_history(
    recipe: type[Ensemble], panel: Panel, pos: Extent, until: pd.Timestamp | None
) -> TooLittleHistoryError:
    days_needed = MIN_DAYS + panel.sales.gap_days
    before = ""
    if until is not None:
        days_needed += ceil_div(panel.sales.delay_minutes, 24 * 60)
        before = f" before {until.isoformat()}"
    first, last = (
        panel.clock.timestamp(panel.clock.minute(time)) for time in (pos.first, pos.last)
    )
    return TooLittleHistoryError(
        f"The {recipe.recipe} recipe needs {days_needed} days of hourly totals or receipts{before}."
        f" POS runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}; daily totals do not count."
    )


def _metadata(table: FeatureTable, settings: Settings, clock: Clock) -> dict[str, object]:
    return {
        "rows": len(table),
        "first_hour": clock.timestamp(int(table.target.min()) * 60).isoformat(),
        "delays": settings.delays.model_dump(),
        "population_step_minutes": settings.population_step_minutes,
    }


def _sites_with_feed(table: FeatureTable, feed: str) -> list[str]:
    """The ids of the sites that had data from a feed in any training row."""
    return list(table.sites[np.unique(table.site[table[f"silent_{feed}"] == 0])])
