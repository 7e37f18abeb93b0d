"""Sends workers the hours of POS that only the whole history can get right.

A worker keeps receipts for a day, and of older hours only the totals. So it cannot add a later
receipt to one, take a voided one out, or know that a version has long been superseded. The keeper
can, and sends such an hour of a site whole. That replaces what the worker has.

The keeper reads the same readings as the workers, a moment later. An hour that it sends may thus
lack the newest ones, so readings for that hour are sent again once they are stored.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.clock import HOUR
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.memo import Memo
from meshcast.stream.kafka.client import records, topics
from meshcast.stream.kafka.client.records import RestatedHour
from meshcast.stream.kafka.client.topics import OutgoingRecord
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.router.routing import routed_readings
from meshcast.stream.kafka.worker.state import OPEN_POS_HOURS
from meshcast.stream.runtime.playback import CLOCK_FEEDS, is_recent
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.versions import SAME_RECEIPT_WITHIN
from meshcast.workspace.schema import CELLS, KINDS, POS, SITES
from meshcast.workspace.storage.packing import pack_table

# In the history's metadata, while corrections are owed that only this process's memory lists.
UNSENT_KEY = "corrections_unsent"
_CLOCK_MARGIN_HOURS = 2  # by which a worker's next tick may be ahead of the keeper's idea of it
_IN_FLIGHT_SECONDS = 120  # a router's transaction has long committed or timed out by then
_REACH_HOURS = SAME_RECEIPT_WITHIN // HOUR
_HOURS_PER_READ = 24  # bounds memory

SiteHour = tuple[str, int]  # hours are numbered on the workspace's `Clock`
# Stores a batch along with some more metadata. Returns the times that it may have changed.
Append = Callable[[dict[str, int | None]], pd.DatetimeIndex]


class Corrections:
    """Collects the hours that workers need whole, and sends them. Any thread may call it."""

    def __init__(
        self, workspace: WorkspaceDir, send: Callable[[Iterable[OutgoingRecord]], None]
    ) -> None:
        """`send` returns once the brokers have the records."""
        self._workspace = workspace
        self._send = send
        self._lock = threading.Lock()
        self._memo = Memo()
        self._owed_hours: set[SiteHour] = set()
        self._owed_rows: list[pd.DataFrame] = []
        self._sent_at: dict[SiteHour, float] = {}  # monotonic
        self._is_marked = False  # this object has set `UNSENT_KEY`

    def follow_append(self, rows: pd.DataFrame, append: Append, snapshot: ClusterSnapshot) -> None:
        """Store a batch of POS through `append`, and note what the workers need because of it."""
        history = self._workspace.history
        rows = rows[rows["grain"] != "day"]
        versions = rows[rows["updated"].notna()]
        with self._lock:
            now = self._workers_hour(snapshot)
            open_from = now - OPEN_POS_HOURS + _CLOCK_MARGIN_HOURS
            late = rows[self._hours(rows) < open_from]
            outdated = self._replaced_already(rows)
            if late.empty and versions.empty and outdated.empty and not self._sent_at:
                append({})
                return
            before = history.stored_versions(versions)
            replaced = self._about_to_be_replaced(versions, before, open_from)
            self._is_marked = True
            changed = set(self._workspace.clock.minutes(append({UNSENT_KEY: 1})) // 60)
            after = history.stored_versions(versions)
            owed = {(site, hour) for site, hour in self._site_hours(late) if hour in changed}
            owed |= self._left_hours([before, versions], after)
            owed.update(self._site_hours(outdated), self._site_hours(replaced))
            owed |= {(site, hour) for site in _with_untimed_voids(versions) for hour in changed}
            self._owe(owed, now, snapshot)
            if len(overtaken := self._within(rows, self._sent_at)):
                self._owed_rows.append(overtaken)

    def follow_import(self, rows: pd.DataFrame, snapshot: ClusterSnapshot) -> None:
        """Send the hours of POS rows that have just been imported."""
        with self._lock:
            self._is_marked = True
            self._workspace.history.append({}, {UNSENT_KEY: 1})
            imported = self._site_hours(rows[rows["grain"] != "day"])
            self._owe(set(imported), self._workers_hour(snapshot), snapshot)
        self.send(snapshot, caught_up=False)

    def send(self, snapshot: ClusterSnapshot, *, caught_up: bool) -> None:
        """Send what is owed. `caught_up` says that all of the `history` topic is stored."""
        with self._lock:
            if self._owed_rows or self._owed_hours:
                self._send(self._records(snapshot))
                self._sent_at |= dict.fromkeys(self._owed_hours, time.monotonic())
                self._owed_hours = set()
                self._owed_rows = []
            if caught_up and self._is_marked:
                oldest = time.monotonic() - _IN_FLIGHT_SECONDS
                self._sent_at = {key: at for key, at in self._sent_at.items() if at > oldest}
                if not self._sent_at:
                    self._workspace.history.append({}, {UNSENT_KEY: None})
                    self._is_marked = False

    def _owe(self, site_hours: set[SiteHour], now: int, snapshot: ClusterSnapshot) -> None:
        """Leave out the hours that are older than an engine's window."""
        model = snapshot.model
        lookback = self._memo.get("lookback", model.panel_kind, lambda: self._lookback(snapshot))
        oldest = now - lookback - _CLOCK_MARGIN_HOURS
        self._owed_hours |= {(site, int(hour)) for site, hour in site_hours if hour >= oldest}

    def _lookback(self, snapshot: ClusterSnapshot) -> int:
        nowhere = Neighbourhoods.build(SITES.empty(), CELLS.empty().astype({"cell": "str"}), None)
        panel = snapshot.model.recipe.panel(self._workspace.settings, nowhere, 1)
        return panel.sales.lookback_hours

    def _workers_hour(self, snapshot: ClusterSnapshot) -> int:
        """The hour that workers have reached: the wall clock's, or in playback the readings'."""
        workspace = self._workspace
        times = [pd.Timestamp.now("UTC")]
        if snapshot.may_play_back:
            extents = (workspace.history.extent(KINDS[feed]) for feed in CLOCK_FEEDS)
            newest = max((extent.last for extent in extents if extent), default=None)
            if newest is not None and not is_recent(newest.timestamp(), time.time()):
                last_tick = workspace.results.last_tick
                times = [newest]
                if last_tick is not None and not is_recent(last_tick.timestamp(), time.time()):
                    times.append(last_tick)
        return workspace.clock.minute(max(times)) // 60

    def _replaced_already(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows without `updated` whose receipt is stored with it."""
        plain = rows[rows["updated"].isna() & rows["receipt"].notna()]
        if plain.empty:
            return plain
        stored = self._workspace.history.stored_versions(plain.assign(updated=plain["time"]))
        return plain.merge(stored[["site", "receipt"]].drop_duplicates())

    def _about_to_be_replaced(
        self, versions: pd.DataFrame, stored: pd.DataFrame, open_from: int
    ) -> pd.DataFrame:
        """Stored rows without `updated` that a new version replaces, near or in closed hours."""
        keys = ["site", "receipt", "updated"]
        known = set(stored[keys].itertuples(index=False))
        sent = versions[keys].itertuples(index=False)
        is_new = np.array([key not in known for key in sent], bool)
        old = versions[is_new & (self._hours(versions) - _REACH_HOURS < open_from)]
        found = [versions.head(0)]
        for _, some in old.groupby(self._hours(old) // _HOURS_PER_READ):
            start = some["time"].min() - SAME_RECEIPT_WITHIN
            end = some["time"].max() + SAME_RECEIPT_WITHIN + HOUR
            rows = self._workspace.history.read(POS, start, end)
            plain = rows[rows["updated"].isna()]
            found.append(plain.merge(some[["site", "receipt"]].drop_duplicates()))
        return pd.concat(found)

    def _left_hours(self, seen: list[pd.DataFrame], winners: pd.DataFrame) -> set[SiteHour]:
        """Where some version of a receipt had sales, and the winning one has none."""

        def places(rows: pd.DataFrame) -> set[tuple[str, str, int]]:
            sales = rows[rows["void"].isna()]
            return set(zip(sales["site"], sales["receipt"], self._hours(sales), strict=True))

        left = set().union(*map(places, seen)) - places(winners)
        return {(site, hour) for site, _, hour in left}

    def _records(self, snapshot: ClusterSnapshot) -> Iterator[OutgoingRecord]:
        """Rows go first, since they may hold a superseded version that an hour then replaces."""
        for rows in self._owed_rows:
            yield from routed_readings("pos", rows.sort_values("time", kind="stable"), snapshot)
        owed = pd.DataFrame(sorted(self._owed_hours), columns=["site", "hour"])
        for _, some in owed.groupby(owed["hour"] // _HOURS_PER_READ):
            first, last = self._workspace.clock.timestamps(
                np.array([some["hour"].min(), some["hour"].max()]) * 60
            )
            rows = self._workspace.history.read(POS, first, last + HOUR)
            rows = rows[rows["grain"] != "day"]
            hours = self._hours(rows)
            table = pa.Table.from_pandas(rows, preserve_index=False)
            for partition, share in snapshot.regions.route("pos", some):
                sites_by_hour = defaultdict(list)
                for site, hour in share.to_numpy().tolist():
                    sites_by_hour[hour].append(site)
                for hour, sites in sites_by_hour.items():
                    of_hour = table.filter(hours == hour)
                    wanted = pc.is_in(of_hour["site"], pa.array(sites, of_hour["site"].type))
                    record = RestatedHour(hour, sites, pack_table(of_hour.filter(wanted)))
                    yield OutgoingRecord(topics.REGIONS, records.encode(record), None, partition)

    def _within(self, rows: pd.DataFrame, site_hours: dict[SiteHour, float]) -> pd.DataFrame:
        return rows[np.array([key in site_hours for key in self._site_hours(rows)], bool)]

    def _site_hours(self, rows: pd.DataFrame) -> list[SiteHour]:
        return list(zip(rows["site"].tolist(), self._hours(rows).tolist(), strict=True))

    def _hours(self, rows: pd.DataFrame) -> np.ndarray:
        return self._workspace.clock.minutes(rows["time"]) // 60


def _with_untimed_voids(versions: pd.DataFrame) -> set[str]:
    """The sites that void a receipt by its id alone. Only the history knows its hour."""
    is_untimed = versions["void"].notna() & (versions["time"] == versions["updated"])
    return set(versions.loc[is_untimed & versions["connector"].isna(), "site"])
