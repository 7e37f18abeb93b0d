"""Stored history for a partition that lacks it: at its start, after an import, for a new place.

A worker puts a `BackfillRequest` on the config topic. A keeper answers it on the `seeds` topic, in
rows and readings that the worker takes as it takes its own state.
"""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
import pandas as pd

from meshcast.features.core.arrival import hours_of
from meshcast.features.core.grid import Grid
from meshcast.features.panel.population import hour_means
from meshcast.feeds.cleaning.validation import LONGEST_WEATHER_FORECAST
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.records import BackfillEnd, GridRow, Record
from meshcast.stream.kafka.config.regions import weather_near
from meshcast.stream.kafka.worker.state import OPEN_POS_HOURS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, WEATHER, Kind
from meshcast.workspace.storage.packing import pack, unpack

WANT = "want/"
_INSTANT = pd.Timedelta(microseconds=1)
_PIECE_HOURS = {POPULATION: 24, POS: 7 * 24}


class Request(msgspec.Struct, frozen=True):
    """What is wanted of any place. Wants that agree on it are answered in one pass."""

    until: int  # minutes
    target: str
    population_hours: int
    steps: int
    pos_hours: int
    weather_hours: int


class BackfillRequest(msgspec.Struct):
    id: str
    request: Request
    cells: bytes
    sites: bytes  # a table of site, lat, lon


def want_of(engine: Engine, want_id: str) -> BackfillRequest:
    panel = engine.forecaster.panel
    request = Request(
        panel.clock.minute(engine.next_tick),
        engine.forecaster.model.target,
        panel.population.lookback_hours,
        panel.population.steps.capacity,
        panel.sales.lookback_hours,
        panel.weather.lookback_hours,
    )
    sites = panel.places.sites[["lat", "lon"]].reset_index()
    return BackfillRequest(want_id, request, records.pack_ids(panel.places.cells), pack(sites))


def seeds(
    workspace: WorkspaceDir, request: Request, wants: Sequence[BackfillRequest]
) -> Iterator[tuple[BackfillRequest, Record]]:
    sites = [unpack(want.sites).set_index("site") for want in wants]
    yield from _population(workspace, request, wants)
    yield from _pos(workspace, request, wants, [table.index for table in sites])
    until = workspace.clock.timestamp(request.until)
    first = until - pd.Timedelta(hours=request.weather_hours + 1)
    weather = workspace.history.read(WEATHER, first, until + LONGEST_WEATHER_FORECAST)
    weather = weather[weather["issued"].fillna(weather["time"]) <= until]
    for want, table in zip(wants, sites, strict=True):
        for piece in records.readings("weather", weather_near(table, weather)):
            yield want, piece
        yield want, BackfillEnd()


def _population(
    workspace: WorkspaceDir, request: Request, wants: Sequence[BackfillRequest]
) -> Iterator[tuple[BackfillRequest, Record]]:
    """Whole hours go as rows. The hour that is under way goes as readings, since more will come."""
    clock, step, last = (
        workspace.clock,
        workspace.settings.population_step_minutes,
        request.until // 60,
    )
    per_hour, ids = 60 // step, [records.unpack_ids(want.cells) for want in wants]

    def read(after: int, until: int) -> pd.DataFrame:
        return workspace.history.read(
            POPULATION, *clock.timestamps(np.array([after, until])) + _INSTANT
        )

    wanted = pd.Index(np.concatenate(ids), dtype=object).unique()
    own_columns = [wanted.get_indexer(cells) for cells in ids]
    names, found = pd.Index([]), np.zeros(0, np.int64)
    for hours in _pieces(workspace, POPULATION, last - request.population_hours, last + 1):
        if (rows := read((hours[0] - 1) * 60, hours[-1] * 60)).empty:
            continue
        steps, cell = -(-clock.minutes(rows["time"], round_up=True) // step), rows["cell"].cat
        if not cell.categories.equals(names):
            names, found = cell.categories, wanted.get_indexer(cell.categories.astype(object))
        columns = found[cell.codes.to_numpy()]
        grid, ours = Grid(len(hours) * per_hour, len(wanted)), columns >= 0
        grid.put(steps[ours], columns[ours], rows["population"].to_numpy(np.float32)[ours])
        made = [
            ("hours", hour, hour_means(grid, np.array([hour * per_hour]), per_hour)[0])
            for hour in np.unique(-(-grid.slots // per_hour)).tolist()
        ]
        recent = grid.slots[grid.slots > request.until // step - request.steps].tolist()
        made += [("steps", slot, grid.take(np.array(slot))) for slot in recent]
        for want, own in zip(wants, own_columns, strict=True):
            for name, slot, values in made:
                if not np.isnan(people := values[own]).all():
                    yield want, GridRow.of(name, slot, want.cells, people)
    rows = read(last * 60, request.until)
    for want, cells in zip(wants, ids, strict=True):
        for piece in records.readings("population", rows[rows["cell"].isin(cells)]):
            yield want, piece


def _pos(
    workspace: WorkspaceDir,
    request: Request,
    wants: Sequence[BackfillRequest],
    ids: Sequence[pd.Index],
) -> Iterator[tuple[BackfillRequest, Record]]:
    """Old hours go as totals, and those that may still get receipts as they are stored."""
    clock, now = workspace.clock, request.until // 60
    open_from = now - OPEN_POS_HOURS
    packed = [records.pack_ids(sites) for sites in ids]
    for hours in _pieces(workspace, POS, now - request.pos_hours, open_from):
        totals = workspace.hourly(
            request.target, *clock.timestamps(np.array([hours[0], hours[-1] + 1]) * 60)
        )
        slots = hours_of("pos", totals["time"], clock)
        values = {"sales": totals["amount"].clip(lower=0), "receipts": totals["from_receipts"]}
        codes, seen = pd.factorize(totals["site"])
        for want, sites, names in zip(wants, ids, packed, strict=True):
            columns = sites.get_indexer(seen)[codes]
            for name, column in values.items():
                grid, ours = Grid(len(hours), len(sites)), columns >= 0
                grid.put(slots[ours], columns[ours], column.to_numpy(np.float32)[ours])
                for hour in grid.slots.tolist():
                    yield want, GridRow.of(name, hour, names, grid.take(np.array(hour)))
    rows = workspace.history.read(POS, *clock.timestamps(np.array([open_from * 60, request.until])))
    rows = rows[rows["grain"] != "day"]
    for want, sites in zip(wants, ids, strict=True):
        for piece in records.readings("pos", rows[rows["site"].isin(sites)]):
            yield want, piece


def _pieces(workspace: WorkspaceDir, kind: Kind, start: int, stop: int) -> Iterator[range]:
    size = workspace.history.hours_at_once(kind, _PIECE_HOURS[kind])
    return (range(first, min(first + size, stop)) for first in range(start, stop, size))
