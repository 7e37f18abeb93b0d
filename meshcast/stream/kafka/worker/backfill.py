"""Stored history for a partition that lacks it: at its start, after an import, for a new place.

A worker puts a `BackfillRequest` on the config topic. A keeper answers on the backfill topic, with
grid rows and readings that the worker loads in the same way as its own saved state.
"""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Floats, ceil_div
from meshcast.features.core.grid import Grid
from meshcast.features.panel.population import hour_means
from meshcast.features.panel.receipts import grids_of_totals
from meshcast.features.panel.totals import panel_totals
from meshcast.feeds.cleaning.validation import LONGEST_WEATHER_FORECAST
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.records import BackfillEnd, CompleteUntil, GridRow, Record
from meshcast.stream.kafka.config.regions import weather_near
from meshcast.stream.kafka.worker.state import OPEN_POS_HOURS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, WEATHER, Kind
from meshcast.workspace.storage.packing import pack, unpack

REQUEST_KEY_PREFIX = "want/"  # stored in the config topic, followed by the partition's number
_INSTANT = pd.Timedelta(microseconds=1)
_CHUNK_HOURS = {POPULATION: 24, POS: 7 * 24}  # the most that is read at once, to bound memory


class BackfillWindow(msgspec.Struct, frozen=True):
    """How much history is needed. Requests with equal windows are answered in one pass."""

    until: int  # the engine's next tick, in minutes on the workspace's `Clock`
    target: str
    population_hours: int  # of hourly means
    population_steps: int = msgspec.field(name="steps")  # of single steps
    pos_hours: int
    weather_hours: int


class BackfillRequest(msgspec.Struct):
    """A shard's request for the history of its places. Field names are stored."""

    id: str  # the key of the records that answer it
    window: BackfillWindow = msgspec.field(name="request")
    cells: bytes  # from `records.pack_ids`
    sites: bytes  # a packed table of site, lat, lon


_Answers = Iterator[tuple[BackfillRequest, Record]]


def request_for(engine: Engine, request_id: str) -> BackfillRequest:
    """The request that fills an engine's whole window."""
    panel = engine.forecaster.panel
    window = BackfillWindow(
        until=panel.clock.minute(engine.next_tick),
        target=engine.forecaster.model.target,
        population_hours=panel.population.lookback_hours,
        population_steps=panel.population.steps.capacity,
        pos_hours=panel.sales.lookback_hours,
        weather_hours=panel.weather.lookback_hours,
    )
    sites = panel.places.sites[["lat", "lon"]].reset_index()
    return BackfillRequest(request_id, window, records.pack_ids(panel.places.cells), pack(sites))


def answer_requests(
    workspace: WorkspaceDir, window: BackfillWindow, requests: Sequence[BackfillRequest]
) -> _Answers:
    """Each record with the request that it answers. A request's last is a `BackfillEnd`."""
    sites = [unpack(request.sites).set_index("site") for request in requests]
    yield from _population(workspace, window, requests)
    yield from _pos(workspace, window, requests, [table.index for table in sites])
    weather = _known_weather(workspace, window)
    for request, table in zip(requests, sites, strict=True):
        for record in records.readings("weather", weather_near(table, weather)):
            yield request, record
        yield request, BackfillEnd()


def _known_weather(workspace: WorkspaceDir, window: BackfillWindow) -> pd.DataFrame:
    """The observations and forecasts that had been issued by the end of the window."""
    until = workspace.clock.timestamp(window.until)
    first = until - pd.Timedelta(hours=window.weather_hours + 1)
    weather = workspace.history.read(WEATHER, first, until + LONGEST_WEATHER_FORECAST)
    return weather[weather["issued"].fillna(weather["time"]) <= until]


def _population(
    workspace: WorkspaceDir, window: BackfillWindow, requests: Sequence[BackfillRequest]
) -> _Answers:
    """Whole hours go as grid rows. The current hour goes as readings, since more will come."""
    cells = [records.unpack_ids(request.cells) for request in requests]
    all_cells = pd.Index(np.concatenate(cells), dtype=object).unique()
    columns = [all_cells.get_indexer(ids) for ids in cells]
    for chunk in _population_rows(workspace, window, all_cells):
        for request, own_columns in zip(requests, columns, strict=True):
            for grid_name, slot, values in chunk:
                people = values[own_columns]
                if not np.isnan(people).all():
                    yield request, GridRow.of(grid_name, slot, request.cells, people)
    rows = _read_population(workspace, window.until // 60 * 60, window.until)
    for request, ids in zip(requests, cells, strict=True):
        for record in records.readings("population", rows[rows["cell"].isin(ids)]):
            yield request, record


def _population_rows(
    workspace: WorkspaceDir, window: BackfillWindow, cells: pd.Index
) -> Iterator[list[tuple[str, int, Floats]]]:
    """For each chunk of whole hours, its rows as (grid name, slot, people in each of `cells`)."""
    step = workspace.settings.population_step_minutes
    per_hour = 60 // step
    last_hour = window.until // 60
    # Chunks mostly share their categories, so the columns of the last ones are kept.
    categories = pd.Index([])
    column_of_category = np.zeros(0, np.int64)
    for hours in _chunks(workspace, POPULATION, last_hour - window.population_hours, last_hour + 1):
        rows = _read_population(workspace, (hours[0] - 1) * 60, hours[-1] * 60)
        if rows.empty:
            continue
        if not rows["cell"].cat.categories.equals(categories):
            categories = rows["cell"].cat.categories
            column_of_category = cells.get_indexer(categories.astype(object))
        columns = column_of_category[rows["cell"].cat.codes.to_numpy()]
        steps = ceil_div(workspace.clock.minutes(rows["time"], round_up=True), step)
        wanted = columns >= 0
        grid = Grid(len(hours) * per_hour, len(cells))
        grid.put(steps[wanted], columns[wanted], rows["population"].to_numpy(np.float32)[wanted])
        chunk = [
            ("hours", hour, hour_means(grid, np.array([hour * per_hour]), per_hour)[0])
            for hour in np.unique(ceil_div(grid.slots, per_hour)).tolist()
        ]
        recent = grid.slots[grid.slots > window.until // step - window.population_steps].tolist()
        chunk += [("steps", slot, grid.take(np.array(slot))) for slot in recent]
        yield chunk


def _read_population(workspace: WorkspaceDir, after: int, until: int) -> pd.DataFrame:
    """The readings with after < time <= until, in minutes."""
    start, end = workspace.clock.timestamps(np.array([after, until])) + _INSTANT
    return workspace.history.read(POPULATION, start, end)


def _pos(
    workspace: WorkspaceDir,
    window: BackfillWindow,
    requests: Sequence[BackfillRequest],
    site_ids: Sequence[pd.Index],
) -> _Answers:
    """Old hours go as grid rows of totals. Those that may still get receipts go as readings."""
    clock = workspace.clock
    now = window.until // 60
    open_from = now - OPEN_POS_HOURS
    packed_ids = [records.pack_ids(sites) for sites in site_ids]
    for hours in _chunks(workspace, POS, now - window.pos_hours, open_from):
        start, end = clock.timestamps(np.array([hours.start, hours.stop]) * 60)
        totals = panel_totals(workspace.history.read(POS, start, end), clock, window.target)
        for request, sites, packed in zip(requests, site_ids, packed_ids, strict=True):
            for grid_name, grid in grids_of_totals(totals, sites, clock).items():
                for hour in grid.slots.tolist():
                    yield request, GridRow.of(grid_name, hour, packed, grid.take(np.array(hour)))
    complete_until = workspace.history.complete_until()
    rows = workspace.history.read(POS, *clock.timestamps(np.array([open_from * 60, window.until])))
    rows = rows[rows["grain"] != "day"]
    for request, sites in zip(requests, site_ids, strict=True):
        for record in records.readings("pos", rows[rows["site"].isin(sites)]):
            yield request, record
        stated = {site: complete_until[site] for site in sites if site in complete_until}
        yield request, CompleteUntil.of(stated)


def _chunks(workspace: WorkspaceDir, kind: Kind, start: int, stop: int) -> Iterator[range]:
    """The hours from `start` to before `stop`, in runs that are small enough to read at once."""
    size = workspace.history.hours_at_once(kind, _CHUNK_HOURS[kind])
    return (range(first, min(first + size, stop)) for first in range(start, stop, size))
