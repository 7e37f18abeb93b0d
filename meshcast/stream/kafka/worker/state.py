"""An engine's window on the feeds, in a form that Kafka can hold and give back.

The engine's grids are saved by the row. Readings are saved by the hour for as long as the grids
cannot stand in for them: population that is still early, POS that may get more receipts, weather.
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
from meshcast.workspace.storage.packing import joined, pack, pack_table, unpack, unpack_table

OPEN_POS_HOURS = 24  # after its last receipt, an hour can take more for this long
_HOURS_AHEAD_NEEDED = {"population": 1, "pos": -1, "weather": HOURS_AHEAD + 2}
OF_POPULATION = ("steps", "hours")
_MOST_PIECES = 200
_Hour = tuple[str, int]


class ShardState:
    def __init__(self, workspace: WorkspaceDir) -> None:
        self._clock, self._step = workspace.clock, workspace.settings.population_step_minutes
        self.engine: Engine | None = None
        self._ids: dict[str, bytes] = {}
        self._hours: dict[_Hour, list[bytes]] = {}  # packed tables, later ones correcting earlier
        self._undelivered: set[_Hour] = set()
        self._unsaved: set[_Hour] = set()
        self._saved: set[_Hour] = set()
        self._open_until: dict[int, int] = {}

    def take(self, readings: Readings) -> None:
        feed, table = readings.feed, unpack_table(readings.rows)
        times = table["time"].combine_chunks().dictionary_encode()
        of_times = hours_of(feed, times.dictionary.to_pandas(), self._clock)
        hours, distinct = of_times[times.indices.to_numpy()], np.unique(of_times).tolist()
        for hour in distinct:
            piece = readings.rows if len(distinct) == 1 else pack_table(table.filter(hours == hour))
            key = feed, hour
            pieces = self._hours.setdefault(key, [])
            pieces.append(self._addable(piece, hour, pieces) if feed == "pos" else piece)
            if len(pieces) > _MOST_PIECES:
                pieces[:] = [pack(_settled(feed, pieces))]
            self._undelivered.add(key)
            self._unsaved.add(key)

    def restore(self, saved: HourOfReadings) -> None:
        self._hours[saved.feed, saved.hour] = saved.pieces
        self._saved.add((saved.feed, saved.hour))

    def start(self, engine: Engine | None, rows: Iterable[GridRow]) -> None:
        """Carry on in a new engine. Later rows correct earlier ones."""
        self.engine = engine
        self._undelivered.update(self._hours)
        if engine is None:
            return
        grids = engine.grids()
        cells, sites = (records.pack_ids(grids[name][1]) for name in ("steps", "sales"))
        self._ids = {name: cells if name in OF_POPULATION else sites for name in grids}
        columns: dict[tuple[bool, bytes], np.ndarray] = {}
        for row in rows:
            of_population = row.grid in OF_POPULATION
            hour = row.slot * self._step // 60 if row.grid == "steps" else row.slot
            grid, ids = grids[row.grid]
            if hour > engine.hour + HOURS_AHEAD or ids.empty:
                continue
            theirs = records.unpack_ids(row.ids)
            if (layout := (of_population, row.ids)) not in columns:
                columns[layout] = theirs.get_indexer(ids.astype(object))
            slots = np.array([row.slot])
            held = grid.take(slots)
            values = row.picked(columns[layout], len(theirs)).reshape(held.shape)
            grid.put_rows(slots, nanstats.first_known(values, held))

    def rows(self, *, changed_only: bool = False) -> Iterator[tuple[str, GridRow]]:
        """Keyed by their place in the ring, so that compaction drops a row when the engine does."""
        for name, (grid, ids) in self.engine.grids().items() if self.engine else ():
            for slot in (grid.take_changes() if changed_only else grid.slots).tolist() * bool(
                len(ids)
            ):
                row = GridRow.of(name, slot, self._ids[name], grid.take(np.array(slot)))
                yield f"{name}/{slot % grid.capacity}", row

    def mark_saved(self) -> None:
        for grid, _ in self.engine.grids().values() if self.engine else ():
            grid.take_changes()

    def changed_hours(self) -> Iterator[tuple[str, HourOfReadings | None]]:
        for key in sorted(self._unsaved):
            if key in self._hours:
                self._saved.add(key)
                yield "{}/{}".format(*key), HourOfReadings(*key, self._hours[key])
            elif key in self._saved:
                self._saved.remove(key)
                yield "{}/{}".format(*key), None
        self._unsaved.clear()

    def deliver(self) -> None:
        """Hand the engine all that its next tick can use."""
        if (engine := self.engine) is None:
            return
        now = engine.hour
        due = sorted(
            key for key in self._undelivered if key[1] <= now + _HOURS_AHEAD_NEEDED[key[0]]
        )
        self._undelivered.difference_update(due)
        for feed, keys in groupby(due, itemgetter(0)):
            hours = {hour: self._hours[feed, hour] for _, hour in keys}
            if feed == "population":
                for hour, pieces in hours.items():
                    engine.take(feed, joined(map(unpack_table, pieces)))
                    self._drop((feed, hour))
            elif feed == "weather":
                engine.take(feed, joined(map(unpack_table, chain(*hours.values()))))
            else:
                self._open_until |= dict.fromkeys(hours, now + OPEN_POS_HOURS)
                totals = hourly_totals(_settled(feed, chain(*hours.values())), self._clock)
                amount = totals[engine.forecaster.model.target]
                engine.take(feed, totals.assign(amount=amount).dropna(subset="amount"))

    def expire(self, now: int) -> None:
        """Let go of hours that have been delivered and are over."""
        weather_hours = self.engine.forecaster.panel.weather.lookback_hours if self.engine else 0
        for key in list(self._hours):
            feed, hour = key
            last = (
                self._open_until.get(hour, hour + OPEN_POS_HOURS)
                if feed == "pos"
                else hour + weather_hours
            )
            if last < now and not (self.engine and key in self._undelivered):
                self._drop(key)
        self._open_until = {hour: end for hour, end in self._open_until.items() if end >= now}

    def _addable(self, piece: bytes, hour: int, kept: list[bytes]) -> bytes:
        """With only an hour's total left, a new part of it cannot be told from a repeat."""
        if self.engine is None or hour >= self.engine.hour - OPEN_POS_HOURS:
            return piece
        sales, rows = self.engine.forecaster.panel.sales, unpack(piece)
        closed = set(sales.sites[~np.isnan(sales.reported.take(np.array(hour)))])
        closed.difference_update(*(unpack(earlier)["site"] for earlier in kept))
        whole = (rows["grain"] == "hour") & rows["item"].isna() & rows["payment"].isna()
        return pack(rows[whole | ~rows["site"].isin(closed)])

    def _drop(self, key: _Hour) -> None:
        del self._hours[key]
        self._undelivered.discard(key)
        self._unsaved.add(key)


def _settled(feed: str, pieces: Iterable[bytes]) -> pd.DataFrame:
    tables = [unpack_table(piece) for piece in pieces]
    return deduplicate(KINDS[feed], joined(tables), [len(table) for table in tables])
