"""An engine's window on the feeds, in a form that the state topic can store and give back.

The engine's grids are saved by the row. Readings are saved by the hour for as long as the grids
cannot replace them: population that is still early, POS that may get more receipts, and weather.
Hours are numbered on the workspace's `Clock`.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import itemgetter

import numpy as np
import pandas as pd

from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.records import GridRow, HourOfReadings, Readings
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import hourly_totals
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.schema import KINDS
from meshcast.workspace.storage.packing import (
    concat_to_pandas,
    pack,
    pack_table,
    unpack,
    unpack_table,
)

OPEN_POS_HOURS = 24  # after its last receipt, an hour can take more for this long
POPULATION_GRIDS = ("steps", "hours")  # their columns are cells; those of other grids are sites
# Per feed: the last hour that the engine is given, counted from the hour of its next tick.
_HOURS_AHEAD_NEEDED = {"population": 1, "pos": -1, "weather": HOURS_AHEAD + 2}
_MOST_PIECES = 200  # an hour with more is merged into one, so that repeats cannot grow it for ever

_FeedHour = tuple[str, int]


class ShardState:
    """A shard's engine and buffered readings, with a record of what changed since the last save."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._clock = workspace.clock
        self._step = workspace.settings.population_step_minutes
        self.engine: Engine | None = None  # None if the partition has no places
        self._packed_ids: dict[str, bytes] = {}  # per grid: the ids of its columns
        self._hours: dict[_FeedHour, list[bytes]] = {}  # packed tables; later ones correct earlier
        self._undelivered: set[_FeedHour] = set()  # changed since the engine was given them
        self._unsaved: set[_FeedHour] = set()  # changed or dropped since the last save
        self._saved: set[_FeedHour] = set()  # present in the state topic
        self._open_until: dict[int, int] = {}  # per POS hour: the last hour that it is kept for

    def take(self, readings: Readings) -> None:
        """Buffer readings by their hour. `deliver` passes them to the engine."""
        feed = readings.feed
        table = unpack_table(readings.rows)
        times = table["time"].combine_chunks().dictionary_encode()
        hour_of_time = hours_of(feed, times.dictionary.to_pandas(), self._clock)
        hour_of_row = hour_of_time[times.indices.to_numpy()]
        hours = np.unique(hour_of_time).tolist()
        for hour in hours:
            if len(hours) == 1:
                self._buffer(feed, hour, readings.rows)
            else:
                self._buffer(feed, hour, pack_table(table.filter(hour_of_row == hour)))

    def restore(self, saved: HourOfReadings) -> None:
        self._hours[saved.feed, saved.hour] = saved.pieces
        self._saved.add((saved.feed, saved.hour))

    def attach(self, engine: Engine | None, rows: Iterable[GridRow]) -> None:
        """Switch to a new engine, and fill its grids. Later rows correct earlier ones."""
        self.engine = engine
        self._undelivered.update(self._hours)
        if engine is None:
            return
        grids = engine.grids()
        cells, sites = (records.pack_ids(grids[name][1]) for name in ("steps", "sales"))
        self._packed_ids = {name: cells if name in POPULATION_GRIDS else sites for name in grids}
        # A row may have been saved with other columns. Rows share a few layouts, each matched once.
        columns: dict[tuple[bool, bytes], np.ndarray] = {}
        for row in rows:
            hour = row.slot * self._step // 60 if row.grid == "steps" else row.slot
            grid, ids = grids[row.grid]
            if hour > engine.hour + HOURS_AHEAD or ids.empty:
                continue
            saved_ids = records.unpack_ids(row.ids)
            layout = row.grid in POPULATION_GRIDS, row.ids
            if layout not in columns:
                columns[layout] = saved_ids.get_indexer(ids.astype(object))
            slots = np.array([row.slot])
            present = grid.take(slots)
            values = row.values_at(columns[layout], len(saved_ids)).reshape(present.shape)
            grid.put_rows(slots, nanstats.first_known(values, present))

    def rows(self, *, changed_only: bool = False) -> Iterator[tuple[str, GridRow]]:
        """The engine's grid rows, each with its key in the state topic.

        The key is the row's place in its ring, so compaction drops a row when the engine does.
        """
        if self.engine is None:
            return
        for name, (grid, ids) in self.engine.grids().items():
            slots = grid.take_changes() if changed_only else grid.slots
            if ids.empty:
                continue
            for slot in slots.tolist():
                row = GridRow.of(name, slot, self._packed_ids[name], grid.take(np.array(slot)))
                yield f"{name}/{slot % grid.capacity}", row

    def mark_rows_saved(self) -> None:
        if self.engine is not None:
            for grid, _ in self.engine.grids().values():
                grid.take_changes()

    def changed_hours(self) -> Iterator[tuple[str, HourOfReadings | None]]:
        """The hours changed since the last call, by key in the state topic. None: delete it."""
        for feed, hour in sorted(self._unsaved):
            key = f"{feed}/{hour}"
            if (feed, hour) in self._hours:
                self._saved.add((feed, hour))
                yield key, HourOfReadings(feed, hour, self._hours[feed, hour])
            elif (feed, hour) in self._saved:
                self._saved.remove((feed, hour))
                yield key, None
        self._unsaved.clear()

    def deliver(self) -> None:
        """Give the engine all the buffered readings that its next tick can use."""
        if (engine := self.engine) is None:
            return
        now = engine.hour
        due = sorted(
            (feed, hour)
            for feed, hour in self._undelivered
            if hour <= now + _HOURS_AHEAD_NEEDED[feed]
        )
        self._undelivered.difference_update(due)
        for feed, keys in groupby(due, itemgetter(0)):
            hours = {hour: self._hours[feed, hour] for _, hour in keys}
            if feed == "population":
                for hour, pieces in hours.items():
                    engine.take(feed, concat_to_pandas(map(unpack_table, pieces)))
                    self._drop((feed, hour))  # the grids hold it now
            elif feed == "weather":
                engine.take(feed, concat_to_pandas(map(unpack_table, chain(*hours.values()))))
            else:
                self._open_until |= dict.fromkeys(hours, now + OPEN_POS_HOURS)
                totals = hourly_totals(_merged(feed, chain(*hours.values())), self._clock)
                amount = totals[engine.forecaster.model.target]
                engine.take(feed, totals.assign(amount=amount).dropna(subset="amount"))

    def expire(self, now: int) -> None:
        """Drop the delivered hours that are no longer needed in the hour `now`."""
        weather_hours = self.engine.forecaster.panel.weather.lookback_hours if self.engine else 0
        for feed, hour in list(self._hours):
            if feed == "pos":
                needed_until = self._open_until.get(hour, hour + OPEN_POS_HOURS)
            else:
                needed_until = hour + weather_hours
            awaits_delivery = self.engine is not None and (feed, hour) in self._undelivered
            if needed_until < now and not awaits_delivery:
                self._drop((feed, hour))
        self._open_until = {hour: end for hour, end in self._open_until.items() if end >= now}

    def _buffer(self, feed: str, hour: int, piece: bytes) -> None:
        pieces = self._hours.setdefault((feed, hour), [])
        if feed == "pos":
            piece = self._without_late_receipts(piece, hour, pieces)
        pieces.append(piece)
        if len(pieces) > _MOST_PIECES:
            pieces[:] = [pack(_merged(feed, pieces))]
        self._undelivered.add((feed, hour))
        self._unsaved.add((feed, hour))

    def _without_late_receipts(self, piece: bytes, hour: int, buffered: list[bytes]) -> bytes:
        """Leave out partial POS rows for sites that have only their total left for this hour.

        A new receipt could not be told from a repeated one. A whole total can still replace it.
        """
        if self.engine is None or hour >= self.engine.hour - OPEN_POS_HOURS:
            return piece
        sales = self.engine.forecaster.panel.sales
        total_only = set(sales.sites[~np.isnan(sales.reported.take(np.array(hour)))])
        total_only.difference_update(*(unpack(earlier)["site"] for earlier in buffered))
        rows = unpack(piece)
        is_total = (rows["grain"] == "hour") & rows["item"].isna() & rows["payment"].isna()
        return pack(rows[is_total | ~rows["site"].isin(total_only)])

    def _drop(self, key: _FeedHour) -> None:
        del self._hours[key]
        self._undelivered.discard(key)
        self._unsaved.add(key)


def _merged(feed: str, pieces: Iterable[bytes]) -> pd.DataFrame:
    """Packed tables as one, without repeats. Later tables correct earlier ones."""
    tables = [unpack_table(piece) for piece in pieces]
    return deduplicate(KINDS[feed], concat_to_pandas(tables), [len(table) for table in tables])
