"""The keeper's side of a backfill: grid rows and readings from the stored history."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.features.core.arrival import hours_of
from meshcast.features.panel.receipts import grids_of_totals
from meshcast.features.panel.totals import panel_totals
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.records import CompleteUntil, GridRow, Record
from meshcast.stream.kafka.config.regions import weather_near
from meshcast.stream.kafka.keeper.population_rows import PopulationReader, period_of
from meshcast.stream.kafka.worker.backfill import BackfillRequest, BackfillWindow
from meshcast.stream.kafka.worker.state import OPEN_POS_HOURS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, WEATHER
from meshcast.workspace.storage.packing import unpack

_Answers = Iterator[tuple[BackfillRequest, Record]]


def answer_requests(
    workspace: WorkspaceDir, window: BackfillWindow, requests: Sequence[BackfillRequest]
) -> _Answers:
    """Each record with the request that it answers."""
    sites = [unpack(request.sites).set_index("site") for request in requests]
    yield from _population(workspace, window, requests)
    yield from _pos(workspace, window, requests, [table.index for table in sites])
    weather = _known_weather(workspace, window)
    for request, rows in zip(requests, weather_near(sites, weather), strict=True):
        for record in records.readings("weather", rows):
            yield request, record


def _known_weather(workspace: WorkspaceDir, window: BackfillWindow) -> pd.DataFrame:
    """The observations and forecasts that had been issued by the end of the window."""
    clock = workspace.clock
    if not (hours := window.hours("weather")):
        return WEATHER.empty()
    weather = workspace.history.read(
        WEATHER, *period_of(workspace, (hours[0] - 1) * 60, hours[-1] * 60)
    )
    is_known = weather["issued"].fillna(weather["time"]) <= clock.timestamp(window.until)
    return weather[is_known & np.isin(hours_of("weather", weather["time"], clock), hours)]


def _population(
    workspace: WorkspaceDir, window: BackfillWindow, requests: Sequence[BackfillRequest]
) -> _Answers:
    """Whole hours go as grid rows. The current hour goes as readings, since more will come."""
    if not (hours := window.hours("population")):
        return
    cells = [records.unpack_ids(request.cells) for request in requests]
    all_cells, columns = _union(cells)
    reader = PopulationReader(workspace, all_cells)
    running_hour = window.until // 60 + 1
    last_step = window.until // workspace.settings.population_step_minutes
    for run in _runs([hour for hour in hours if hour != running_hour]):
        for grid_name, slot, people in reader.rows(run, last_step - window.population_steps + 1):
            for request, own_columns in zip(requests, columns, strict=True):
                if not np.isnan(own := people[own_columns]).all():
                    yield request, GridRow.of(grid_name, slot, request.cells, own)
    if running_hour in hours:
        period = period_of(workspace, (running_hour - 1) * 60, window.until)
        rows = workspace.history.read(POPULATION, *period)
        column_of_row = all_cells.get_indexer(rows["cell"].cat.categories.astype(object))[
            rows["cell"].cat.codes.to_numpy()
        ]
        for request, own_columns in zip(requests, columns, strict=True):
            for record in records.readings("population", rows[np.isin(column_of_row, own_columns)]):
                yield request, record


def _pos(
    workspace: WorkspaceDir,
    window: BackfillWindow,
    requests: Sequence[BackfillRequest],
    site_ids: Sequence[pd.Index],
) -> _Answers:
    """Old hours go as grid rows of totals. Those that may still get receipts go as readings."""
    clock = workspace.clock
    open_from = window.until // 60 - OPEN_POS_HOURS
    all_sites, columns = _union(site_ids)
    packed_ids = [records.pack_ids(sites) for sites in site_ids]
    wanted = window.hours("pos")
    for start, end in _pos_periods(workspace, [hour for hour in wanted if hour < open_from]):
        totals = panel_totals(workspace.history.read(POS, start, end), clock, window.target)
        totals = totals.astype({"site": "category"})  # so that each id is looked up once
        for grid_name, grid in grids_of_totals(totals, all_sites, clock).items():
            for hour in grid.slots.tolist():
                values = grid.take(np.array(hour))
                for request, own_columns, ids in zip(requests, columns, packed_ids, strict=True):
                    if not np.isnan(own := values[..., own_columns]).all():
                        yield request, GridRow.of(grid_name, hour, ids, own)
    complete_until = workspace.history.complete_until()
    rows = workspace.history.read(POS, *clock.timestamps(np.array([open_from * 60, window.until])))
    rows = rows[(rows["grain"] != "day") & np.isin(hours_of("pos", rows["time"], clock), wanted)]
    for request, sites in zip(requests, site_ids, strict=True):
        for record in records.readings("pos", rows[rows["site"].isin(sites)]):
            yield request, record
        stated = {site: complete_until[site] for site in sites if site in complete_until}
        yield request, CompleteUntil.of(stated)


def _pos_periods(
    workspace: WorkspaceDir, hours: list[int]
) -> Iterator[tuple[pd.Timestamp, pd.Timestamp]]:
    """Ascending hours as periods of about a file each. No hour of the clock is cut in two."""
    clock = workspace.clock
    for run in _runs(hours):
        start, end = clock.timestamps(np.array([run.start, run.stop]) * 60)
        cuts = {
            clock.minute(first) // 60 for first, _ in workspace.history.periods(POS, start, end)
        }
        yield from pairwise(clock.timestamps(np.array(sorted({*cuts, run.stop})) * 60))


def _runs(hours: list[int]) -> list[range]:
    """Ascending hours as unbroken runs."""
    runs: list[range] = []
    for hour in hours:
        start = runs.pop().start if runs and runs[-1].stop == hour else hour
        runs.append(range(start, hour + 1))
    return runs


def _union(ids: Sequence[pd.Index]) -> tuple[pd.Index, list[Ints]]:
    """All the ids once, and where each list's are among them."""
    union = pd.Index(np.concatenate(ids), dtype=object).unique()
    return union, [union.get_indexer(some.astype(object)) for some in ids]
