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

from meshcast.features.core.arrival import hours_of
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client.records import (
    CompleteUntil,
    HourOfReadings,
    Readings,
    Record,
    RestatedHour,
)
from meshcast.stream.kafka.worker.backfill import BackfillWindow
from meshcast.stream.kafka.worker.grid_rows import GridRows
from meshcast.stream.kafka.worker.pos_buffer import (
    VersionIndex,
    markers,
    merged_pos,
    totals_with_erasures,
    without_parts_of,
    without_replaced,
    without_sales_of,
)
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.merging import deduplicate
from meshcast.workspace.schema import KINDS
from meshcast.workspace.storage.packing import (
    concat_to_pandas,
    pack,
    pack_table,
    unpack_table,
)

OPEN_POS_HOURS = 24  # after its last receipt, an hour can take more for this long
# An engine keeps single steps for a little longer. Of older hours it has only the means, which a
# late reading cannot be worked into.
_OPEN_POPULATION_HOURS = 24
# Per feed: the last hour that the engine is given, counted from the hour of its next tick.
_HOURS_AHEAD_NEEDED = {"population": 1, "pos": 0, "weather": HOURS_AHEAD + 2}
_MOST_PIECES = 200  # an hour with more is merged into one, so that repeats cannot grow it for ever

_COMPLETE_UNTIL_KEY = "complete_until"  # stored in the state topic

_FeedHour = tuple[str, int]


class ShardState:
    """A shard's engine and buffered readings, with a record of what changed since the last save."""

    def __init__(self, workspace: WorkspaceDir, late_hours: set[int]) -> None:
        """It adds to `late_hours` each hour of population that only the keeper can get right."""
        self._late_hours = late_hours
        self._clock = workspace.clock
        self.grid_rows = GridRows(workspace.settings.population_step_minutes)
        self.engine: Engine | None = None  # None if the partition has no places
        self._hours: dict[_FeedHour, list[bytes]] = {}  # packed tables; later ones correct earlier
        self._undelivered: set[_FeedHour] = set()  # changed since the engine was given them
        self._unsaved: set[_FeedHour] = set()  # changed or dropped since the last save
        self._saved: set[_FeedHour] = set()  # present in the state topic
        self._open_until: dict[int, int] = {}  # per POS hour: the last hour that it is kept for
        self._versions = VersionIndex()
        # Per site, in microseconds since 1970. Sites that the engine lacks so far are kept too.
        self._complete_until: dict[str, int] = {}
        self._undelivered_sites: set[str] = set()
        self._is_complete_until_saved = True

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

    def take_complete_until(self, record: CompleteUntil) -> None:
        for site, micros in record.micros.items():
            if micros > self._complete_until.get(site, 0):
                self._complete_until[site] = micros
                self._undelivered_sites.add(site)
                self._is_complete_until_saved = False

    def restate(self, record: RestatedHour) -> None:
        """Replace some sites' POS of one hour by the keeper's."""
        key = "pos", record.hour
        kept = (without_sales_of(record.sites, piece) for piece in self._hours.get(key, ()))
        time = self._clock.timestamp(record.hour * 60)
        erasures = pack_table(markers([time] * len(record.sites), record.sites))
        self._replace(key, [*filter(None, kept), erasures])
        self._append(key, record.rows)

    def restore(self, saved: Record) -> None:
        """Take a record of the state topic, other than a grid row."""
        if isinstance(saved, CompleteUntil):
            self._complete_until = saved.micros
        elif isinstance(saved, HourOfReadings):
            self._hours[saved.feed, saved.hour] = saved.pieces
            self._saved.add((saved.feed, saved.hour))
            for piece in saved.pieces if saved.feed == "pos" else ():
                self._versions.add(saved.hour, piece)

    def attach(
        self, engine: Engine | None, *, outdated: BackfillWindow | None, same_target: bool
    ) -> None:
        """Switch to a new engine, which gets all that the old one had but for an `outdated` window.

        That is dropped and not just overwritten, as readings may have been removed from it.
        """
        if outdated is not None:
            self._forget_readings(outdated)
        self.engine = engine
        self.grid_rows.attach(engine, outdated=outdated, same_target=same_target)
        self._undelivered.update(self._hours)
        self._undelivered_sites.update(self._complete_until)

    def changed_readings(self) -> Iterator[tuple[str, HourOfReadings | CompleteUntil | None]]:
        """The readings changed since the last call, by key in the state topic. None: delete it."""
        if not self._is_complete_until_saved:
            yield _COMPLETE_UNTIL_KEY, CompleteUntil(self._complete_until)
            self._is_complete_until_saved = True
        for feed, hour in sorted(self._unsaved):
            key = f"{feed}/{hour}"
            if (feed, hour) in self._hours:
                self._saved.add((feed, hour))
                yield key, HourOfReadings(feed, hour, self._hours[feed, hour])
            elif (feed, hour) in self._saved:
                self._saved.remove((feed, hour))
                yield key, None
        self._unsaved.clear()

    def deliver(self, *, with_running_hour: bool = False) -> None:
        """Give the engine all the buffered readings that its next tick can use.

        The POS of the tick's own hour changes with every batch, so it is summed only on request.
        """
        if (engine := self.engine) is None:
            return
        now = engine.hour
        due = sorted(
            (feed, hour)
            for feed, hour in self._undelivered
            if hour <= now + _HOURS_AHEAD_NEEDED[feed]
            and (with_running_hour or (feed, hour) != ("pos", now))
        )
        self._undelivered.difference_update(due)
        for feed, keys in groupby(due, itemgetter(0)):
            hours = {hour: self._hours[feed, hour] for _, hour in keys}
            if feed == "population":
                for hour, pieces in hours.items():
                    engine.take(feed, concat_to_pandas(map(unpack_table, pieces)))
                    self._drop((feed, hour))  # the grids hold it now
                    if hour < now - _OPEN_POPULATION_HOURS:
                        self._late_hours.add(hour)
            elif feed == "weather":
                engine.take(feed, concat_to_pandas(map(unpack_table, chain(*hours.values()))))
            else:
                self._open_until |= dict.fromkeys(hours, now + OPEN_POS_HOURS)
                rows = merged_pos(chain(*hours.values()))
                target = engine.forecaster.model.target
                engine.take(feed, totals_with_erasures(rows, self._clock, target))
        if self._undelivered_sites:
            sites = self._undelivered_sites & self._complete_until.keys()
            micros = {site: self._complete_until[site] for site in sites}
            engine.mark_complete(CompleteUntil(micros).times())
            self._undelivered_sites = set()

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

    def _forget_readings(self, window: BackfillWindow) -> None:
        end = self._clock.timestamp(window.until)
        for (feed, hour), pieces in list(self._hours.items()):
            has_begun = feed == "weather" or hour <= window.until // 60 + 1
            if has_begun and window.covers(feed, np.array([hour]))[0]:
                rows = _merged(feed, pieces)
                times = rows["issued"].fillna(rows["time"]) if feed == "weather" else rows["time"]
                later = rows[times >= end if feed == "pos" else times > end]
                if later.empty:
                    self._drop((feed, hour))
                else:
                    self._replace((feed, hour), [pack(later)])
        self._complete_until = {}
        self._is_complete_until_saved = False

    def _buffer(self, feed: str, hour: int, piece: bytes) -> None:
        if feed == "pos":
            piece = self._without_late_receipts(piece, hour, self._hours.get((feed, hour), []))
        self._append((feed, hour), piece)

    def _append(self, key: _FeedHour, piece: bytes) -> None:
        feed, hour = key
        pieces = [*self._hours.get(key, ()), piece]
        self._replace(key, [pack(_merged(feed, pieces))] if len(pieces) > _MOST_PIECES else pieces)
        if feed == "pos":
            self._resolve_versions(hour, piece)

    def _resolve_versions(self, hour: int, piece: bytes) -> None:
        """If a receipt of a piece just buffered is in other hours too, leave it in only one."""
        if not (others := self._versions.add(hour, piece)):
            return
        hours = sorted({hour, *others})
        rows = merged_pos(chain(*(self._hours["pos", one] for one in hours)))
        rows = without_replaced(rows)
        hour_of_row = hours_of("pos", rows["time"], self._clock)
        for one in hours:
            self._replace(("pos", one), [pack(rows[hour_of_row == one])])

    def _replace(self, key: _FeedHour, pieces: list[bytes]) -> None:
        self._hours[key] = pieces
        self._undelivered.add(key)
        self._unsaved.add(key)

    def _without_late_receipts(self, piece: bytes, hour: int, buffered: list[bytes]) -> bytes:
        """Leave out partial POS rows for sites that have only their total left for this hour.

        A new receipt could not be told from a repeated one, so the keeper restates the hour. A
        whole total can still replace it.
        """
        if self.engine is None or hour >= self.engine.hour - OPEN_POS_HOURS:
            return piece
        sales = self.engine.forecaster.panel.sales
        total_only = set(sales.sites[~np.isnan(sales.reported.take(np.array(hour)))])
        for earlier in buffered:
            total_only.difference_update(unpack_table(earlier)["site"].unique().to_pylist())
        return without_parts_of(total_only, piece)

    def _drop(self, key: _FeedHour) -> None:
        del self._hours[key]
        if key[0] == "pos":
            self._versions.drop(key[1])
        self._undelivered.discard(key)
        self._unsaved.add(key)


def _merged(feed: str, pieces: Iterable[bytes]) -> pd.DataFrame:
    """Packed tables as one, without repeats. Later tables correct earlier ones."""
    if feed == "pos":
        return merged_pos(pieces)
    tables = [unpack_table(piece) for piece in pieces]
    return deduplicate(KINDS[feed], concat_to_pandas(tables), [len(table) for table in tables])
